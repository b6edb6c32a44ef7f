// An execution environment is where a run's rows are read and held: in this process, or on a cluster.
import { listMembers } from "../../compiler/network/members.js";
import type { ReadOptions } from "../../data/batch.js";
import type { SplitKeys, SplitSurvey } from "../../data/features/columns/split-column.js";
import type { InputSchema } from "../../data/features/encode/encoder.js";
import type { BatchListener, PriorInputs } from "../../data/features/prepare/prepare.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import type { Data } from "../../data/read.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import type { Place } from "../../grammar/diagnostics/diagnostic.js";
import { hasMembers, type Spec } from "../../grammar/schema/vocabulary.js";
import type { FittedModel } from "../inference/model.js";
import type { SampledTally, SampleRequest } from "../inference/sample.js";
import type { MemberRunner } from "../members/runner.js";
import type { RunOptions } from "../options.js";
import type { Engine } from "../solvers/engine.js";
import type { RunConfig } from "../solvers/open.js";
import type { Run } from "../solvers/solver.js";

/** How many workers a spec has work for: one for each member, or else for each partition. */
export const maxWorkers = (spec: Spec): number =>
  hasMembers(spec) ? listMembers(spec).length : spec.distribute.partitions;

export interface EngineOptions extends Pick<RunOptions, "signal" | "onWarning"> {
  /** Further settings for spark-submit, each `key=value`. */
  readonly conf?: readonly string[];
}

export interface OpenRun {
  /** The run in the driver process. On a cluster, the workers hold most or all of the rows. */
  readonly run: Run;
  readonly engine: Engine;
  /** Set if the run configuration has `variants`. */
  readonly members?: MemberRunner;
  /** Set if the code may still be building. Queries that run no kernel can be asked before this has been awaited. */
  readonly awaitCode?: () => Promise<void>;
}

/** Training data that has been read, but is not yet in the kernels' memory. */
export interface ReadData {
  readonly prepared: PreparedData;
  /** With `data.group` or `data.time`: those of all rows. */
  readonly splitKeys?: SplitKeys;
  /** How many processes could hold partitions, or train members. */
  readonly workers: number;
  /** Moves the rows to their partitions, and opens a run in each process that holds any. */
  readonly open: (config: RunConfig, located: LocatedSpec) => Promise<OpenRun>;
}

/** Separate test data. It is read once before training, so that an error in it wastes no time, and once after. */
export interface TestSet {
  /** How many rows have a label. */
  readonly rows: number;
  /** The sum of those rows' weights. */
  readonly weight: number;
  readonly splitSurveys: readonly SplitSurvey[];
  /** With `sampling`, the same pass draws a sample of the rows. */
  measure(model: FittedModel, run: Run, options: RunOptions, sampling?: SampleRequest): Promise<SampledTally>;
}

export interface ExecutionEnvironment {
  /** Reads the training data. `onAdded` is called only if this process reads all of it. */
  read(
    located: LocatedSpec,
    data: Data,
    options: ReadOptions,
    prior: PriorInputs,
    onAdded?: BatchListener,
  ): Promise<ReadData>;
  /** Starts to build the code that a run of this configuration would need. Any error is left for `open` to find. */
  prebuild?(config: RunConfig): Promise<void>;
  /** Checks test data against the training data's columns and classes. */
  validate(data: Data, schema: InputSchema, warn: ReadOptions["warn"], mention?: Place): Promise<TestSet>;
  close(): Promise<void>;
}
