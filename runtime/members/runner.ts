// The interface between the driver of a job with members, and whatever trains them: this process, or a cluster.
import type { MemberId } from "../../compiler/network/members.js";
import type { LocalRows } from "../../data/features/scaling/statistics.js";
import type { Floats } from "../../data/floats.js";
import type { CheckpointWriter, Listeners } from "../solvers/monitor.js";
import type { HistoryEntry, Saved, Snapshot } from "../solvers/snapshot.js";
import type { Stop } from "../solvers/solver.js";
import type { ActiveInputs, Weights } from "../weights/transfer.js";

/** What to train. It is plain data. */
export interface MemberTask extends MemberId {
  readonly sparse?: ActiveInputs;
  /** The weights that a warm start begins from. */
  readonly base?: Weights;
  /** In place of the spec's, for a member that has no validation rows to stop by. */
  readonly epochs?: number;
}

/** A member's state between two rounds. It is plain data. */
export interface ResumePoint extends Snapshot {
  readonly history: readonly HistoryEntry[];
}

export interface MemberHooks extends Listeners {
  readonly checkpoints?: CheckpointWriter;
  readonly saved?: Saved & { readonly history: HistoryEntry[] };
  /** What `saved` holds, for a runner that sends it elsewhere. */
  readonly resumePoint?: ResumePoint;
}

/** It is plain data. */
export interface TrainedMember extends MemberId {
  readonly weights: Weights;
  readonly history: readonly HistoryEntry[];
  readonly stopped: Stop;
  /** Set if the solver's objective is not the mean loss plus the weights' penalty. */
  readonly objective?: number;
  /** The scores of the rows that the member is validated on, in the rows' order, and their mean loss, or 0 for none. */
  readonly scores: Floats;
  readonly loss: number;
}

export interface MemberScores {
  /** By row, for the training and test rows, with the inputs that the finished model sees. */
  readonly scores: Floats;
  /** The mean loss of all training rows, plus the penalty. */
  readonly objective: number;
}

/** What the driver needs of the rows to blend members and to measure them. It is plain data. */
export interface Labels extends Pick<LocalRows, "targets" | "roles" | "folds" | "rowWeights"> {
  /** Each row's target and weight as the loss sees them. */
  readonly scaledTargets: Floats;
  readonly lossWeights?: Floats;
}

export interface MemberRunner {
  /** How many calls of `train` or `score` may be under way at once. */
  readonly slots: number;
  /** Precondition, for all three: the rows are scaled. */
  labels(): Promise<Labels>;
  train(task: MemberTask, hooks: MemberHooks): Promise<TrainedMember>;
  score(task: MemberTask, weights: Weights): Promise<MemberScores>;
}
