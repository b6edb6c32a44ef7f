// The library. It never prints or ends the process. No thread outlives the call that started it, except those of a
// predictor or a server, which stop when it is closed.
import type { Data } from "../data/read.js";
import type { FormatOptions } from "../grammar/format/format.js";
import type { DataSource } from "../grammar/schema/vocabulary.js";
import type { ImportanceOptions } from "../runtime/inference/importance/importance.js";
import type { ColumnImportance, Importance } from "../runtime/inference/importance/measure.js";
import type { Evaluation, Predictions, PredictOptions } from "../runtime/inference/model.js";
import type { ServeOptions, Service } from "../runtime/serving/serve.js";
import type { RunOptions } from "../runtime/options.js";
import type { ParsedSpec } from "../runtime/storage/spec.js";
import type { InitOptions } from "./init/init.js";
import { Model } from "./model.js";
import type { Trained } from "./train.js";
import type { Tuned, TuneOptions } from "./tune.js";

export type { Member, MemberId } from "../compiler/network/members.js";
export type { Profile } from "../compiler/network/profile.js";
export type { Explanation, VariantExplanation } from "../compiler/plan/explain.js";
export type { TargetName } from "../compiler/schedule/target.js";
export type { DataSummary } from "../data/features/prepare/prepared-data.js";
export type { Arrays, MemoryData } from "../data/formats/memory.js";
export type { Data } from "../data/read.js";
export { formatDiagnostic, MlspecError, type Diagnostic, type Place } from "../grammar/diagnostics/diagnostic.js";
export type { Spec } from "../grammar/schema/vocabulary.js";
export type { BackendName } from "../runtime/backends/backend.js";
export type { Evaluation, Predictions, PredictOptions } from "../runtime/inference/model.js";
export type { Predictor, PredictorOptions, RawScores } from "../runtime/inference/predictor.js";
export type { ClassificationMetrics, Metrics, RegressionMetrics } from "../runtime/metrics/metrics.js";
export type { RunOptions } from "../runtime/options.js";
export type { Progress } from "../runtime/solvers/monitor.js";
export type { HistoryEntry } from "../runtime/solvers/snapshot.js";
export type { Stop } from "../runtime/solvers/solver.js";
export type { Trainable } from "../runtime/storage/open.js";
export type { CompiledPlan } from "../runtime/storage/plan.js";
export type { ParsedSpec, ParseOptions } from "../runtime/storage/spec.js";
export type { CheckpointOptions } from "../runtime/training/checkpoint.js";
export type { DataOptions } from "../runtime/training/data.js";
export type { MemberSummary, Report, Setup, VariantSummary } from "../runtime/training/report.js";
export type { Trial, TuningReport, TuningSetup } from "../runtime/tuning/result.js";
export { check, parse, type CheckOptions } from "./check.js";
export { dump, explain, type ExplainOptions, type Stage } from "./explain.js";
export { load, type Model } from "./model.js";
export { checkPlan, compile, loadPlan, savePlan } from "./plans.js";
export { train, type Trained, type TrainOptions } from "./train.js";

export const predict = (model: Model, data: Data, options?: PredictOptions): Promise<Predictions> =>
  model.predict(data, options);

export const evaluate = (model: Model, data: Data, options?: Omit<PredictOptions, "keep">): Promise<Evaluation> =>
  model.evaluate(data, options);

// The modules behind the functions below are loaded on the first call.

/** The canonical layout of a spec's text. */
export const format = async (text: string, options?: FormatOptions): Promise<string> =>
  (await import("../grammar/format/format.js")).formatSpec(text, options);

/** The text of a spec that is fitted to some data. */
export const init = async (data: DataSource, options?: InitOptions): Promise<string> =>
  (await import("./init/init.js")).init(data, options);

/** For each column, how much the model's error on some labelled data rises when the column is shuffled. */
export const importance = async (model: Model, data: Data, options?: ImportanceOptions): Promise<Importance> =>
  (await import("../runtime/inference/importance/importance.js")).importance(model, data, options);

/** A saved Spark MultilayerPerceptronClassificationModel. */
export const importSpark = async (folder: string, options?: Pick<RunOptions, "onWarning">): Promise<Model> =>
  new Model(await (await import("../interop/spark/import.js")).importSpark(folder, options));

/** One self-contained page of HTML about a run. The options are for measuring its importances and calibration. */
export const reportPage = async (trained: Trained, options?: RunOptions): Promise<string> =>
  (await import("../interop/report/page.js")).renderPage(trained, options);

/** Searches the values of a spec's `choice` and `range`, and gives its text with the best put in. */
export const tune = async (spec: string | ParsedSpec, options?: TuneOptions): Promise<Tuned> =>
  (await import("./tune.js")).tune(spec, options);

/** One self-contained page of HTML about a search. */
export const tuningPage = async ({ report }: Pick<Tuned, "report">): Promise<string> =>
  (await import("../interop/report/tuning.js")).renderTuningPage(report);

export const serve = async (model: Model, options?: ServeOptions): Promise<Service> =>
  (await import("../runtime/serving/serve.js")).serve(model, options);

export type {
  ColumnImportance,
  FormatOptions,
  Importance,
  ImportanceOptions,
  InitOptions,
  ServeOptions,
  Service,
  Tuned,
  TuneOptions,
};
