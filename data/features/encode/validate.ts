// Encodes test or prediction data without running a model, to find the data's errors before the long work starts.
import type { Diagnostic, Place } from "../../../grammar/diagnostics/diagnostic.js";
import { readVerbatim, type Batch } from "../../batch.js";
import { isFormula } from "../../cells/values.js";
import { readBatches, type Readable } from "../../read.js";
import { Markers } from "../columns/markers.js";
import { findSplitSetting, SplitColumn, type SplitSurvey } from "../columns/split-column.js";
import type { DataWarnings } from "./data-warnings.js";
import { Encoder, type InputSchema, type ReadSettings } from "./encoder.js";

export interface ValidateOptions {
  /**
   * Set for rows to predict, which need no label: the user's settings for them, and the columns to copy to the output.
   */
  readonly predicting?: { readonly dialect: ReadSettings; readonly keep: readonly string[] };
  readonly mention?: Place;
}

export interface ValidatedData {
  readonly rows: number;
  /** The sum of the labelled rows' weights. */
  readonly weight: number;
  readonly dataWarnings: DataWarnings;
  /** The first kept cell that a spreadsheet would run as a formula. */
  readonly formula?: string;
  /** With `data.group` or `data.time`: those of the labelled rows, for each piece. The data need not have them. */
  readonly splitSurveys: readonly SplitSurvey[];
}

/** Reads a batch's inputs only for their errors and warnings. */
export function checkInputs(encoder: Encoder, { sparse }: InputSchema["profile"], batch: Batch): void {
  const step = Math.ceil(2 ** 20 / encoder.inputs);
  if (sparse) encoder.sparse(batch);
  else if (!encoder.readBytes(batch))
    for (let from = 0; from < batch.rows; from += step)
      encoder.unscaled(batch, from, Math.min(batch.rows, from + step));
}

export async function validateData(
  data: Readable,
  schema: InputSchema,
  warn: (warning: Diagnostic) => void,
  { predicting, mention }: ValidateOptions,
): Promise<ValidatedData> {
  const encoder = new Encoder(schema, warn, predicting?.dialect, predicting?.keep);
  let rows = 0;
  let weight = 0;
  let formula: string | undefined;
  const setting = predicting ? undefined : findSplitSetting(schema.spec);
  const splitColumn = setting && new SplitColumn(setting, new Markers(schema.spec.data.missing));
  for await (const batch of readBatches(data, encoder.readOptions(mention, setting?.name))) {
    if (batch.rows === 0) continue;
    checkInputs(encoder, schema.profile, batch);
    for (const name of predicting?.keep ?? []) {
      const column = encoder.mapping.find(batch, name);
      formula ??= Array.from({ length: batch.rows }, (_, row) => readVerbatim(batch, row, column)).find(isFormula);
    }
    const targets = predicting ? undefined : encoder.targets(batch);
    const counted = targets?.filter((target) => !Number.isNaN(target)).length ?? batch.rows;
    const position = setting && encoder.mapping.findOptional(batch, setting.name);
    if (targets && position !== undefined)
      splitColumn?.take(
        batch,
        position,
        Uint32Array.from(targets.keys()).filter((row) => !Number.isNaN(targets[row])),
      );
    rows += counted;
    weight += (targets && encoder.rowWeights(batch, targets))?.reduce((a, b) => a + b) ?? counted;
  }
  return {
    rows,
    weight,
    dataWarnings: encoder.dataWarnings,
    formula,
    splitSurveys: splitColumn ? [splitColumn.survey()] : [],
  };
}
