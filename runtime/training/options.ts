// The options of a training run.
import type { Data } from "../../data/read.js";
import type { EngineOptions } from "../engines/environment.js";
import type { FittedModel } from "../inference/model.js";
import type { RunOptions } from "../options.js";
import type { Listeners } from "../solvers/monitor.js";
import type { CheckpointOptions } from "./checkpoint.js";
import type { DataOptions } from "./data.js";
import type { MemberSummary, Setup } from "./report.js";

export interface TrainingOptions extends DataOptions, RunOptions, EngineOptions, Listeners, CheckpointOptions {
  /** The test data, in place of the spec's test data or holdout. */
  readonly test?: Data;
  /** A model, or its path, whose weights, classes and scaling to start from. */
  readonly from?: FittedModel | string;
  /** @internal If false, no held-out rows are kept for the report's page. */
  readonly keepsSample?: boolean;
  readonly onStart?: (setup: Setup) => void;
  /** Called when a member has been trained. */
  readonly onMember?: (member: MemberSummary) => void;
}
