// Scores the rows of one request at a time, with the readers, the encoder and the kernels of `predict`.
import { foldName, type Batch, type ExpectedField, type ReadOptions } from "../../data/batch.js";
import { Records } from "../../data/cells/records.js";
import { isRow, type Row } from "../../data/cells/values.js";
import { clearDataWarnings, reportDataWarnings } from "../../data/features/encode/data-warnings.js";
import { Encoder } from "../../data/features/encode/encoder.js";
import { memoryBatch } from "../../data/formats/memory.js";
import { readBatches, type Batches, type Data } from "../../data/read.js";
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { BatchScoring, FEW_ROWS, SOME_ROWS } from "../inference/batch-scoring.js";
import { placeOfRow } from "../inference/cell-rows.js";
import type { FittedModel } from "../inference/model.js";
import type { Overrides } from "../inference/overrides.js";
import type { Scorer } from "../inference/scorer.js";
import { isUnscored, UnscoredRows } from "../inference/unscored.js";
import type { Scores } from "../metrics/scores.js";
import type { RunOptions } from "../options.js";
import { refuse } from "./reply.js";

export type KernelOptions = Pick<RunOptions, "backend" | "target" | "threads">;

/** Rows in memory: objects of cells, or lists of numbers. */
export type Rows = readonly Row[] | readonly ArrayLike<number | null>[];

export interface Scored {
  readonly predictions: (string | number)[];
  /** These two go row after row. The second is empty if the model gives no probabilities. */
  readonly raw: number[];
  readonly probabilities: number[];
  readonly warnings: Diagnostic[];
}

/** Each of these stops a request by throwing. */
export interface Checks {
  /** Called with the number of rows read so far, before they are scored. */
  readonly rows: (rows: number) => void;
  /** Called before each call of the kernels. */
  readonly progress?: () => void;
}

/** A row that leaves a vector out still takes its memory, so a short body of such rows could ask for gigabytes. */
const MAX_BATCH_CELLS = 1 << 23;

function* splitRows(rows: readonly Row[], batchRows: number, { fields }: ReadOptions): Generator<Batch> {
  const records = new Records("records", fields);
  for (let first = 0; first < rows.length; first += batchRows)
    yield records.fromRows(rows.slice(first, first + batchRows), (row) => placeOfRow(first + row));
}

/** One batch of a heavy model may take minutes. Encoding is what happens between its calls. */
class CheckedEncoder extends Encoder {
  check?: () => void;

  override encode(...args: Parameters<Encoder["encode"]>): void {
    this.check?.();
    super.encode(...args);
  }
}

export class RequestScorer {
  /** Whether a prediction is a number, and not a class. */
  readonly givesValues: boolean;
  private readonly scoring: BatchScoring;
  /** The rest is what `scoreNow` keeps between requests: making it anew takes longer than scoring a row. */
  private scorers: Scorer[] = [];
  private warnings: Diagnostic[] = [];
  private readonly encoder: Encoder;
  private readonly fields?: readonly ExpectedField[];
  private readonly fieldNames: ReadonlySet<string>;
  private readonly records: Records;

  constructor(
    readonly model: FittedModel,
    private readonly overrides: Overrides,
    private readonly options: KernelOptions,
  ) {
    this.givesValues = model.profile.task === "regression" || overrides.predict.output === "decision";
    this.scoring = new BatchScoring(model.fitted, model.network);
    this.encoder = new Encoder(model.fitted, (warning) => this.warnings.push(warning), overrides.data, []);
    this.fields = this.encoder.readOptions().fields;
    const { columns, header } = model.profile;
    // A model of one vector may take other fields as that vector's numbers.
    const ignored = columns.some(({ width }) => width) ? [] : header;
    this.fieldNames = new Set([...columns.flatMap(({ name }) => [name, foldName(name)]), ...ignored]);
    this.records = new Records("records", this.fields);
  }

  /** Loads the kernels of `scoreNow`. */
  async load(): Promise<void> {
    const { scoring, overrides, options } = this;
    this.scorers = [
      await scoring.loadDirect(FEW_ROWS, overrides, options),
      await scoring.loadDirect(SOME_ROWS, overrides, options),
    ];
  }

  /**
   * Whether `records` can read this row and stay as it was. It remembers lists, new names and the order of a vector's
   * fields, and no request may change the answer to another.
   */
  private readonly isPlain = (row: unknown): row is Row => {
    if (!isRow(row)) return false;
    for (const name in row)
      if (!this.fieldNames.has(name) || (typeof row[name] === "object" && row[name] !== null)) return false;
    return true;
  };

  private append({ predictions, raw, probabilities }: Scored, scores: Scores): void {
    const { classes } = this.model.profile;
    const values = this.givesValues ? (scores.margins ?? scores.decisions) : undefined;
    for (let row = 0; row < scores.rows; row++)
      predictions.push(values ? values[row] : isUnscored(scores, row) ? "" : classes[scores.decisions[row]]);
    for (const value of scores.raw) raw.push(value);
    if (scores.probabilities) for (const value of scores.probabilities) probabilities.push(value);
  }

  private finish(scored: Scored, unscored: UnscoredRows, { dataWarnings }: Encoder): Scored {
    const { spec, profile } = this.model;
    scored.warnings.push(...unscored.report(spec, true), ...reportDataWarnings(dataWarnings, profile));
    return scored.predictions.length > 0 ? scored : refuse("the body has no rows");
  }

  /** As `score`, but at once, for up to `SOME_ROWS` rows. */
  scoreNow(rows: Rows): Scored {
    const { encoder } = this;
    const scored: Scored = { predictions: [], raw: [], probabilities: [], warnings: (this.warnings = []) };
    clearDataWarnings(encoder.dataWarnings);
    const list: readonly unknown[] = rows;
    const batch = list.every(this.isPlain) ? this.records.fromRows(list, placeOfRow) : memoryBatch(rows, this.fields);
    const unscored = new UnscoredRows();
    if (batch.rows > 0) {
      const scores = this.scorers[batch.rows <= FEW_ROWS ? 0 : 1].scoreBatch(batch, encoder);
      unscored.add(batch, scores);
      this.append(scored, scores);
    }
    return this.finish(scored, unscored, encoder);
  }

  async score(data: Data, checks: Checks): Promise<Scored> {
    const { model, overrides, options } = this;
    const scored: Scored = { predictions: [], raw: [], probabilities: [], warnings: [] };
    const encoder = new CheckedEncoder(model.fitted, (warning) => scored.warnings.push(warning), overrides.data, []);
    encoder.check = checks.progress;
    const width = model.profile.columns.reduce((sum, column) => sum + (column.width ?? 1), 0);
    const batchRows = Math.ceil(MAX_BATCH_CELLS / width);
    const counted: Batches = {
      name: "<body>",
      bytes: 0,
      async *batches(reading): AsyncGenerator<Batch, void, undefined> {
        let rows = 0;
        const isLongList = Array.isArray(data) && data.length > batchRows && data.every(isRow);
        for await (const batch of isLongList ? splitRows(data, batchRows, reading) : readBatches(data, reading)) {
          checks.progress?.();
          checks.rows((rows += batch.rows));
          yield batch;
        }
      },
    };
    const unscored = new UnscoredRows();
    for await (const { batch, scores } of this.scoring.score(counted, encoder, overrides, options, () => undefined)) {
      unscored.add(batch, scores);
      this.append(scored, scores);
    }
    return this.finish(scored, unscored, encoder);
  }
}
