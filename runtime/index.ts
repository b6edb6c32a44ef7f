// The library. It never prints or ends the process, and no thread outlives the call that started it,
// but for a predictor's, which end when it is closed.
import type { FormatOptions } from "../grammar/format/format.js";
import type { DataSource } from "../grammar/vocabulary.js";
import type { Data } from "./data/read.js";
import type { InitOptions } from "./init.js";
import type { Evaluation, Model, Predictions, PredictOptions } from "./model.js";
import type { RunOptions } from "./options.js";
import type { ServeOptions, Service } from "./serve.js";
import type { Trained } from "./training/train.js";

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
export { checkPlan, compile, loadPlan, savePlan, type DataOptions, type Trainable } from "./planning.js";
export type { Predictor, PredictorOptions, RawScores } from "./predictor.js";
export type { ClassificationMetrics, Metrics, RegressionMetrics } from "./scoring/metrics.js";
export type { CheckpointOptions } from "./training/checkpoint.js";
export type { HistoryEntry, Progress } from "./training/monitor.js";
export type { Setup } from "./training/setup.js";
export type { Stop } from "./training/solver.js";
export { train, type Report, type Trained, type TrainOptions } from "./training/train.js";

export const predict = (model: Model, data: Data, options?: PredictOptions): Promise<Predictions> =>
  model.predict(data, options);

export const evaluate = (model: Model, data: Data, options?: Omit<PredictOptions, "keep">): Promise<Evaluation> =>
  model.evaluate(data, options);

// These are loaded when they are first called.

/** The canonical layout of a spec's text. */
export const format = async (text: string, options?: FormatOptions): Promise<string> =>
  (await import("../grammar/format/format.js")).formatSpec(text, options);

/** The text of a spec that is fitted to some data. */
export const init = async (data: DataSource, options?: InitOptions): Promise<string> =>
  (await import("./init.js")).init(data, options);

/** A saved Spark MultilayerPerceptronClassificationModel. */
export const importSpark = async (folder: string, options?: Pick<RunOptions, "onWarning">): Promise<Model> =>
  (await import("./files/spark-model.js")).importSpark(folder, options);

/** One self-contained page of HTML about a run. */
export const reportPage = async (trained: Trained): Promise<string> =>
  (await import("./report/page.js")).pageOf(trained);

export const serve = async (model: Model, options?: ServeOptions): Promise<Service> =>
  (await import("./serve.js")).serve(model, options);

export type { FormatOptions, InitOptions, ServeOptions, Service };
