// Keeps a sample of the rows that a run did not train on. It costs a copy; the report's page does the work on it.
import { countElements } from "../../compiler/graph/view.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import type { OpenRun } from "../engines/environment.js";
import { HELD_OUT_SAMPLE, type HeldOutSet } from "../engines/held-rows.js";
import type { SampledRow, SampleRequest } from "../inference/sample.js";
import type { Fitted } from "../storage/model.js";

/** It is plain data. */
export interface HeldOut {
  readonly set: HeldOutSet;
  readonly rows: readonly SampledRow[];
  /** Out of fold: for each fold, the blend of the members that were validated on it. */
  readonly folds?: readonly Pick<Fitted, "members" | "weights">[];
}

/** Enough for ten bins of a calibration plot. */
const MAX_ROWS = 5000;
/** 8 MiB in f32, which takes a few milliseconds to copy; but a sample always has room for `MIN_ROWS` dense rows. */
const MAX_VALUES = 2 ** 21;
const MIN_ROWS = 100;

/** `total` is how many rows there are to sample from. */
export function requestSample({ data, train }: Spec, { profile }: PreparedData, total: number): SampleRequest {
  const width = profile.sparse ? 1 : countElements(profile.shape);
  const values = Math.max(MAX_VALUES, MIN_ROWS * width);
  const rows = Math.min(MAX_ROWS, Math.floor(values / width));
  // Six standard deviations to spare. With weights, there are enough even if nine rows in ten weigh nothing.
  const cutoff = ((data.weight === undefined ? 1 : 10) * (rows + 6 * Math.sqrt(rows))) / total;
  return { seed: train.seed, rows, values, cutoff };
}

/** Samples the holdout, or else the rows of the folds, or else the validation rows. */
export async function sampleHeldRows(
  { engine }: OpenRun,
  spec: Spec,
  prepared: PreparedData,
  folds?: HeldOut["folds"],
): Promise<HeldOut | undefined> {
  const { counts, sparse, split } = prepared;
  const set = counts.test > 0 ? "test" : folds ? "out of fold" : "validation";
  const total =
    set === "out of fold" ? ((split.by === "time" ? split.out_of_fold_rows : undefined) ?? counts.train) : counts[set];
  if (total === 0) return undefined;
  const { rows } = await engine.ask(HELD_OUT_SAMPLE, { ...requestSample(spec, prepared, total), set });
  const widen = (row: SampledRow): SampledRow =>
    sparse ? { ...row, indices: row.indices?.map((slot) => sparse.active[slot]) } : row;
  return { set, rows: rows.map(widen), ...(set === "out of fold" && { folds }) };
}
