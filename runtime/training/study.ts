// What the report's page shows of the held-out rows: importances and calibration, in bounded time.
import { MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { listFeatures } from "../inference/importance/features.js";
import { estimateCost, measureImportance, type Importance } from "../inference/importance/measure.js";
import { eachGroup, scoreRows, type RowGroup } from "../inference/importance/row-stage.js";
import { FittedModel } from "../inference/model.js";
import { calibrate, chooseSubject, readForecast, type Calibration, type Forecast } from "../metrics/calibration.js";
import type { RunOptions } from "../options.js";
import type { HeldOut } from "./held-out.js";

export interface Study {
  /** A text says why there is none. */
  readonly importance: Importance | string;
  readonly calibration?: Calibration;
}

/** A few seconds. Beyond it there are fewer rows, and then fewer repeats. */
const EFFORT = 2e11;
/** If even the least rows and repeats cost this much, the page goes without importances. */
const MAX_EFFORT = 1e12;
const MIN_ROWS = 100;
const MAX_REPEATS = 5;
const MIN_REPEATS = 2;

/** The sample's first `rows` rows, each with the model that may score it. */
function groupRows(models: readonly FittedModel[], heldOut: HeldOut, rows: number): RowGroup[] {
  const taken = heldOut.rows.slice(0, rows);
  return models
    .map((model, i) => ({ model, rows: taken.filter(({ fold = 0 }) => fold === i) }))
    .filter((group) => group.rows.length > 0);
}

async function studyImportance(
  models: readonly FittedModel[],
  heldOut: HeldOut,
  options: RunOptions,
): Promise<Study["importance"]> {
  // In time, the first fold's blend has every variant that a later one has.
  const [{ fitted, network }] = models;
  const features = listFeatures(fitted, heldOut.rows);
  const { flops, effort } = estimateCost(network, heldOut.rows, features.length);
  const rows = Math.min(heldOut.rows.length, Math.max(MIN_ROWS, Math.floor(EFFORT / (MAX_REPEATS * effort))));
  const repeats = Math.min(MAX_REPEATS, Math.max(MIN_REPEATS, Math.floor(EFFORT / (rows * effort))));
  if (rows * repeats * effort > MAX_EFFORT)
    return `shuffling ${count(features.length, "column")} would take too long for a report; mlspec importance can do it`;
  const groups = groupRows(models, heldOut, rows).filter((group) => group.rows.length > 1);
  if (groups.length === 0) return "too few rows were held out to shuffle them";
  // Sparse rows have features only for the inputs that occur in them.
  const shuffled = listFeatures(
    fitted,
    groups.flatMap((group) => group.rows),
  );
  const settings = { ...options, repeats, seed: fitted.spec.train.seed };
  return measureImportance(groups, shuffled, rows * repeats * flops, settings).catch((error: unknown) => {
    if (error instanceof MlspecError) return error.diagnostics[0].message;
    throw error;
  });
}

async function studyCalibration(
  models: readonly FittedModel[],
  heldOut: HeldOut,
  options: RunOptions,
): Promise<Calibration | undefined> {
  const { flops, effort } = estimateCost(models[0].network, heldOut.rows, 1);
  const rows = Math.min(heldOut.rows.length, Math.max(MIN_ROWS, Math.floor(EFFORT / effort)));
  const subject = chooseSubject(models[0].profile.classes.length, heldOut.rows);
  const forecasts: Forecast[] = [];
  await eachGroup(groupRows(models, heldOut, rows), rows * flops, options, (stage, group) =>
    scoreRows(stage, group.rows, (scores, scored) =>
      forecasts.push(...scored.map((row, i) => readForecast(scores, i, row, subject))),
    ),
  );
  const calibration = calibrate(forecasts);
  return calibration.rows > 0 ? { ...calibration, subject } : undefined;
}

export async function studyHeldOut(model: FittedModel, heldOut: HeldOut, options: RunOptions): Promise<Study> {
  const models = heldOut.folds?.map((fold) => new FittedModel({ ...model.fitted, ...fold })) ?? [model];
  const own = { ...options, threads: options.threads ?? model.spec.distribute.threads };
  return {
    importance: await studyImportance(models, heldOut, own),
    calibration: model.hasProbabilities ? await studyCalibration(models, heldOut, own) : undefined,
  };
}
