// A predictor's rows of cells. They go through the encoder of `predict`, so a cell means the same to both.
import type { Batch, ExpectedField } from "../../data/batch.js";
import { Records } from "../../data/cells/records.js";
import { isRow } from "../../data/cells/values.js";
import { clearDataWarnings, reportDataWarnings } from "../../data/features/encode/data-warnings.js";
import { Encoder } from "../../data/features/encode/encoder.js";
import type { Floats } from "../../data/floats.js";
import { fail, type Diagnostic, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import type { Fitted } from "../storage/model.js";

export const placeOfRow = (row: number): Place => ({ file: "<arrays>", line: row + 1 });

export class CellRows {
  private readonly encoder: Encoder;
  private readonly fields?: readonly ExpectedField[];
  /** It remembers each column's kind, so it is kept for the next call only if this one succeeds. */
  private records?: Records;
  private hasFailed = false;

  constructor(
    private readonly fitted: Fitted,
    private readonly warn?: (warning: Diagnostic) => void,
  ) {
    this.encoder = new Encoder(fitted, (warning) => warn?.(warning), {}, []);
    this.fields = this.encoder.readOptions().fields;
  }

  /** Starts a call. */
  read(cells: unknown, maxRows: number): Batch {
    const rows: unknown[] = Array.isArray(cells) ? cells : [cells];
    if (!rows.every(isRow))
      fail("badData", "these are not rows of cells", undefined, "give objects with the columns' names, or use `run`");
    if (rows.length > maxRows) fail("mismatch", `expected up to ${count(maxRows, "row")}, but got ${rows.length}`);
    clearDataWarnings(this.encoder.dataWarnings);
    if (!this.records || this.hasFailed) this.records = new Records("records", this.fields);
    this.hasFailed = true;
    return this.records.fromRows(rows, placeOfRow);
  }

  /** Writes rows `from` up to `to` as the network takes them. */
  scale(batch: Batch, from: number, to: number, into: Floats): void {
    this.encoder.encode(batch, from, to, this.fitted.scaling, into);
  }

  /** Ends a call, and gives its warnings. */
  finish(): void {
    this.hasFailed = false;
    if (!this.warn) return;
    for (const warning of reportDataWarnings(this.encoder.dataWarnings, this.fitted.profile)) this.warn(warning);
  }
}
