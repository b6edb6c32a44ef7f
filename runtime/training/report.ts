// What a training run reports, and the measurement of its final metrics.
import type { MemberId } from "../../compiler/network/members.js";
import type { Explanation } from "../../compiler/plan/explain.js";
import type { DataSummary } from "../../data/features/prepare/prepared-data.js";
import type { Counts, SplitSummary } from "../../data/features/prepare/split.js";
import { isAllFinite } from "../../data/floats.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { TrainingPrecision } from "../../grammar/schema/vocabulary.js";
import type { BackendName } from "../backends/backend.js";
import type { OpenRun } from "../engines/environment.js";
import type { TrainedMember } from "../members/runner.js";
import { computeMetrics, type Metrics, type Pair, type Tally } from "../metrics/metrics.js";
import { measure } from "../solvers/measure.js";
import { failIfDiverged } from "../solvers/monitor.js";
import type { HistoryEntry } from "../solvers/snapshot.js";
import type { Outcome, Stop } from "../solvers/solver.js";
import type { HeldOut } from "./held-out.js";

/** What is known when the first step is about to run. */
export interface Setup {
  readonly backend: BackendName;
  /** The instruction set of the generated code. */
  readonly target: string;
  /** What training computes in: f32 where the spec asks for bf16 and the target has none. */
  readonly precision: TrainingPrecision;
  readonly threads: number;
  readonly engine: string;
  readonly partitions: number;
  /** The processes that hold partitions. */
  readonly workers: number;
  readonly optimizer: string;
  readonly features: number;
  /** With members: at the start, of all that might be kept; in a report, of those that were. */
  readonly parameters: number;
  readonly rows: { readonly train: number; readonly test: number; readonly validation?: number };
  readonly data: DataSummary;
  readonly split: SplitSummary;
  /** With `train.folds`. */
  readonly folds?: number;
  /** With `each`. */
  readonly variants?: number;
}

/** A warning, if the run cannot have the spec's bf16. */
export function checkPrecision({ spec, at }: LocatedSpec, { precision, backend, target }: Setup): Diagnostic[] {
  if (precision === spec.train.precision) return [];
  const [lacking, help] =
    backend === "wasm"
      ? ["WebAssembly has no bf16", "use `--backend native` on a CPU with AVX-512 BF16 or ARM's BF16"]
      : [`${target} has no bf16 here`, "it takes a CPU with AVX-512 BF16 or ARM's BF16, and GCC 10, Clang 11 or later"];
  return [diagnose("lacksPrecision", `${lacking}, so this run computes in f32`, at(["train", "precision"]), help)];
}

export interface MemberSummary extends MemberId {
  /** How many epochs or iterations it trained for. */
  readonly iterations: number;
  readonly stopped: Stop;
  /** The mean loss of the rows that it was validated on; NaN if it is `refitted`. */
  readonly validation_loss: number;
  /** With `data.time`: it was trained after the folds, on all training rows. Its `fold` is numbered on from theirs. */
  readonly refitted?: true;
  readonly seconds: number;
}

export interface VariantSummary {
  /** From 0. */
  readonly variant: number;
  /**
   * `unused`: it was trained on every fold, and got no weight. `dropped`: it was losing before the last fold. `absent`:
   * the model of a warm start does not have it.
   */
  readonly status: "kept" | "unused" | "dropped" | "diverged" | "absent";
  /** How many of its members were trained and compared. */
  readonly folds: number;
  /** The mean loss of the rows that those members were validated on. */
  readonly validation_loss?: number;
  /** The factor of the mean of its members' scores in the model's scores. */
  readonly weight: number;
}

export const describeMember = ({ variant, fold, history, stopped, loss, scores }: TrainedMember): MemberSummary => ({
  variant,
  fold,
  iterations: history.length,
  stopped,
  ...(scores.length > 0 ? { validation_loss: loss } : { validation_loss: NaN, refitted: true }),
  seconds: history.reduce((sum, { seconds }) => sum + seconds, 0),
});

/** The first member with the greatest weight. */
export const findLeader = <T extends { readonly weight: number }>(members: readonly T[]): T =>
  members.reduce((leader, member) => (member.weight > leader.weight ? member : leader));

export interface Report extends Setup {
  /** With members, this and `stopped` are those of the first member with the greatest weight. */
  readonly history: readonly HistoryEntry[];
  /** Set if the model is a blend. A member of weight 0 is not in the model. */
  readonly members?: readonly (MemberSummary & { readonly weight: number })[];
  /** Set with `members`: how each variant fared. A spec without `each` has one variant. */
  readonly blend?: readonly VariantSummary[];
  readonly stopped: Stop;
  /** The final mean training loss, plus the penalty. */
  readonly objective: number;
  readonly train: Metrics;
  /** With `train.folds`, of the training rows in a fold, each scored by the members that did not train on it. */
  readonly validation?: Metrics;
  readonly test?: Metrics;
}

export interface TrainingResult {
  readonly report: Report;
  readonly warnings: readonly Diagnostic[];
  /** The explanation of the plan that ran. With `each`, it is that of the variant with the greatest weight. */
  readonly explanation: Explanation;
  /** For a regression, an even sample of the test rows; without any, of the validation or the training rows. */
  readonly pairs: readonly Pair[];
  /** @internal For the importances and the calibration on the report's page. */
  readonly heldOut?: HeldOut;
}

/** The objective and metrics of a run that has ended. `measureTestSet` is given if there is separate test data. */
export async function measureRun(
  { run, engine }: OpenRun,
  outcome: Outcome,
  counts: Counts,
  measureTestSet?: () => Promise<Tally>,
): Promise<Pick<Report, "objective" | "train" | "validation" | "test"> & Pick<TrainingResult, "pairs">> {
  const { loss, tally } = await measure(engine, "train");
  const objective = outcome.objective ?? loss + run.penalty();
  // Behind a saturated unit, a weight can be infinite or NaN while the loss is still finite.
  failIfDiverged(run.located, isAllFinite(run.parameters) ? objective : NaN, "after the last step");
  const measured = async (which: keyof Counts): Promise<Tally | undefined> =>
    counts[which] > 0 ? (await measure(engine, which)).tally : undefined;
  const validation = await measured("validation");
  const test = await (measureTestSet?.() ?? measured("test"));
  return { objective, ...summarize({ train: tally, validation, test }) };
}

export function summarize({
  train,
  validation,
  test,
}: { readonly train: Tally } & Partial<Record<"validation" | "test", Tally>>): Pick<
  Report,
  "train" | "validation" | "test"
> &
  Pick<TrainingResult, "pairs"> {
  const last = test ?? validation ?? train;
  return {
    train: computeMetrics(train),
    ...(validation && { validation: computeMetrics(validation) }),
    ...(test && { test: computeMetrics(test) }),
    pairs: "pairs" in last ? last.pairs : [],
  };
}
