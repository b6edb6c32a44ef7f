// Keeps a run's history, reports its progress, saves its checkpoints, and lets the event loop run.
import type { MemberId } from "../../compiler/network/members.js";
import { setImmediate } from "node:timers/promises";
import type { Counts } from "../../data/features/prepare/split.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import { isDefinedCall, nameOf } from "../../grammar/schema/functions.js";
import { activationOf, MINIBATCH, type Spec } from "../../grammar/schema/vocabulary.js";
import { allLayers } from "../../grammar/schema/wiring.js";
import type { HistoryEntry, Snapshot } from "./snapshot.js";

export interface Progress {
  /** The epoch under way, from 1, and how many there will be. In a job with members, these count members. */
  readonly iteration: number;
  readonly iterations: number;
  /** Of the whole run, from 0 to 1. */
  readonly fraction: number;
  readonly loss: number;
  readonly rowsPerSecond: number;
  readonly secondsLeft: number;
}

export interface Listeners {
  /** Called several times a second. */
  readonly onProgress?: (progress: Progress) => void;
  /** Called after each epoch or iteration. In a job with members, `member` says whose. */
  readonly onIteration?: (entry: HistoryEntry, iterations: number, member?: MemberId) => void;
  /** @internal Called by L-BFGS with the objective before its first step. */
  readonly onFirstLoss?: (loss: number) => void;
  readonly signal?: AbortSignal;
}

export type IterationUnit = "epoch" | "iteration";

/** Takes any string, since that is the type of a report's `optimizer`. */
export const iterationUnit = (optimizer: string): IterationUnit =>
  MINIBATCH.some((name) => name === optimizer) ? "epoch" : "iteration";

export const maxIterations = ({ train }: Spec): number =>
  MINIBATCH.includes(train.optimizer.kind) ? train.epochs : train.iterations;

/** Progress is reported, and the event loop gets a turn, at most this often. */
const TURN_MILLISECONDS = 50;

export function divergenceError({ spec, at }: LocatedSpec, message: string): MlspecError {
  const { network, train, functions } = spec;
  const lowerRate = "rate" in train.optimizer ? "lower the rate, or " : "";
  const uses = [...allLayers(network).map(({ layer }) => activationOf(layer)), train.loss];
  const names = new Set(uses.flatMap((use) => (use && isDefinedCall(use, functions) ? nameOf(use) : [])));
  const notes = [...names].map((name) => ({
    message: `${quote(name)} may have no finite value or slope for some input`,
    place: at(["functions", name], "key"),
  }));
  const help = `${lowerRate}${notes.length > 0 ? "keep each function's input where it is defined, as in `log(max(x, 1e-6))`" : "scale the inputs with `features.scale = standard`"}`;
  return new MlspecError([diagnose("diverged", message, at(["train", "optimizer"]), help, notes)]);
}

export function failIfDiverged(located: LocatedSpec, loss: number, when: string): void {
  if (!Number.isFinite(loss)) throw divergenceError(located, `training diverged: the loss is ${loss} ${when}`);
}

export interface CheckpointWriter {
  readonly isDue: boolean;
  save(snapshot: Snapshot, history: readonly HistoryEntry[]): Promise<void>;
}

export class Monitor {
  /** Saves a checkpoint of the last resume point. */
  private latest?: () => Promise<void>;
  private readonly resumed: number;
  private readonly start = performance.now();
  private entryStart = this.start;
  private lastTurn = this.start;

  constructor(
    private readonly located: LocatedSpec,
    private readonly listeners: Listeners,
    private readonly iterations: number,
    readonly counts: Counts,
    private readonly checkpoints?: CheckpointWriter,
    readonly history: HistoryEntry[] = [],
  ) {
    this.resumed = history.length;
  }

  /**
   * Marks a point between rounds that the run could resume from, and stops the run if its signal has been aborted.
   * `snapshot` must describe this point until the next one is marked, even if it is called in the middle of a round.
   */
  async markResumePoint(snapshot: () => Snapshot | Promise<Snapshot>): Promise<void> {
    const { checkpoints, history } = this;
    const { length } = history;
    if (checkpoints) this.latest = async () => checkpoints.save(await snapshot(), history.slice(0, length));
    this.listeners.signal?.throwIfAborted();
    if (checkpoints?.isDue) await this.latest?.();
  }

  /** Saves the last resume point of a run that was stopped. */
  async saveLatest(): Promise<void> {
    await this.latest?.();
  }

  /** `part` is the fraction of the present epoch or iteration that is done. */
  async report(part: number, loss: number): Promise<void> {
    const { history, iterations, listeners } = this;
    failIfDiverged(
      this.located,
      loss,
      `in ${iterationUnit(this.located.spec.train.optimizer.kind)} ${history.length + 1}`,
    );
    if (history.length + part === 0) listeners.onFirstLoss?.(loss);
    const now = performance.now();
    if (now - this.lastTurn < TURN_MILLISECONDS || history.length + part === this.resumed) return;
    this.lastTurn = now;
    const done = history.length + part;
    const seconds = (now - this.start) / 1000;
    const each = seconds / (done - this.resumed);
    const pace = { rowsPerSecond: this.counts.train / each, secondsLeft: each * (iterations - done) };
    listeners.onProgress?.({ iteration: history.length + 1, iterations, fraction: done / iterations, loss, ...pace });
    await setImmediate();
  }

  record(figures: Omit<HistoryEntry, "iteration" | "seconds">): void {
    const entry = {
      iteration: this.history.length + 1,
      ...figures,
      seconds: (performance.now() - this.entryStart) / 1000,
    };
    this.history.push(entry);
    this.listeners.onIteration?.(entry, this.iterations);
    this.entryStart = performance.now();
  }
}
