// Where a run's rows are read and held: in this process, or on a cluster.
import type { ReadOptions } from "../../data/batch.js";
import type { InputSchema } from "../../data/features/encode/encoder.js";
import type { PriorInputs } from "../../data/features/prepare/prepare.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import type { Data } from "../../data/read.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import type { Place } from "../../grammar/diagnostics/diagnostic.js";
import { FittedModel } from "../inference/model.js";
import type { Tally } from "../metrics/metrics.js";
import type { RunOptions } from "../options.js";
import type { Engine } from "../solvers/engine.js";
import type { RunConfig } from "../solvers/open.js";
import type { Run } from "../solvers/solver.js";

export interface EngineOptions extends Pick<RunOptions, "signal" | "onWarning"> {
  /** Further settings for spark-submit, each `key=value`. */
  readonly conf?: readonly string[];
}

export interface OpenRun {
  /** The solver's own. On a cluster it holds some of the rows, or none. */
  readonly run: Run;
  readonly engine: Engine;
}

export interface ReadData {
  readonly prepared: PreparedData;
  /** How many processes could hold partitions. */
  readonly workers: number;
  readonly open: (brief: RunConfig, located: LocatedSpec) => Promise<OpenRun>;
}

/** A test set of its own is read once before training, so that a fault in it costs nothing, and once after. */
export interface TestSet {
  /** Those with a label. */
  readonly rows: number;
  measure(model: FittedModel, run: Run, options: RunOptions): Promise<Tally>;
}

export interface ExecutionEnvironment {
  read(located: LocatedSpec, data: Data, options: ReadOptions, precedent: PriorInputs): Promise<ReadData>;
  validate(data: Data, known: InputSchema, warn: ReadOptions["warn"], mention?: Place): Promise<TestSet>;
  close(): Promise<void>;
}
