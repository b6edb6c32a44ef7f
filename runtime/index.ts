// The library. It never prints or ends the process, and no thread outlives the call that started it,
// but for a predictor's, which end when it is closed.
import type { Data } from "./data/read.js";
import type { Evaluation, Model, Predictions, PredictOptions } from "./model.js";

export type { Explanation } from "../compiler/explain.js";
export type { TargetName } from "../compiler/loops/target.js";
export type { Profile } from "../compiler/network/profile.js";
export { formatDiagnostic, MlspecError, type Diagnostic, type Place } from "../grammar/diagnostic.js";
export type { Spec } from "../grammar/vocabulary.js";
export type { BackendName } from "./backends/backend.js";
export { check, parse, type CheckOptions } from "./checking.js";
export type { Arrays, MemoryData } from "./data/arrays.js";
export type { Data } from "./data/read.js";
export { dump, explain, type Stage } from "./explain.js";
export type { DataSummary } from "./features/summary.js";
export type { CompiledPlan } from "./files/plan.js";
export type { ParsedSpec, ParseOptions } from "./files/spec.js";
export { load, type Evaluation, type Model, type Predictions, type PredictOptions } from "./model.js";
export type { RunOptions } from "./options.js";
export { compile, loadPlan, savePlan, type DataOptions, type Trainable } from "./planning.js";
export type { Predictor, PredictorOptions, RawScores } from "./predictor.js";
export type { ClassificationMetrics, Metrics, RegressionMetrics } from "./scoring/metrics.js";
export type { HistoryEntry, Progress } from "./training/monitor.js";
export type { Stop } from "./training/solver.js";
export { train, type Report, type Setup, type Trained, type TrainOptions } from "./training/train.js";

export const predict = (model: Model, data: Data, options?: PredictOptions): Promise<Predictions> =>
  model.predict(data, options);

export const evaluate = (model: Model, data: Data, options?: Omit<PredictOptions, "keep">): Promise<Evaluation> =>
  model.evaluate(data, options);
