// Runs a search: keeps some runs under way, and whenever one has ended, promotes a trial or proposes a new one.
//
// For a result that does not depend on the threads, runs are taken to end in the order that they would on an imaginary
// machine, whose cores and whose time for a run depend on the search alone. The real threads work through that machine's
// runs, and a run that ends early waits for its turn to be counted.
import { setImmediate } from "node:timers/promises";
import type { Point } from "../../grammar/search/space.js";
import type { Axes } from "./axes.js";
import { findPromotion, hasScore, rankTrials, SHARES, type TrialState } from "./halving.js";
import { propose } from "./tpe.js";

/** The imaginary machine's cores grow with the trials so far: each proposal is blind to that many results. */
const MIN_CORES = 8;
const TRIALS_PER_CORE = 4;

export type Outcome = { readonly seconds: number } & (
  { readonly loss: number; readonly share: number } | { readonly failure: string }
);

/** One trial on one rung, ready to run. */
export interface PlannedRun {
  /** The same for runs that share their code. */
  readonly shape: string;
  readonly flops: number;
  /** `spent` has the FLOPs of all runs of this shape so far, with this one. It must be called, and only once. */
  run(spent: number): Promise<Outcome>;
}

/** A run that has been started, and has not been counted. */
export interface PendingRun {
  readonly trial: number;
  /** When it ends on the imaginary machine, in FLOPs. */
  readonly end: number;
  readonly spent: number;
  outcome?: Outcome;
}

/** All that a search needs to go on. It is plain data. */
export interface SearchState {
  readonly trials: TrialState[];
  readonly pending: PendingRun[];
  /** The FLOPs of the runs of each shape. */
  readonly spent: Record<string, number>;
  /** The imaginary machine's time. */
  clock: number;
  /** The real time that the search has taken. */
  seconds: number;
}

export const createState = (): SearchState => ({ trials: [], pending: [], spent: {}, clock: 0, seconds: 0 });

export interface SearchOptions {
  readonly space: Axes;
  readonly seed: number;
  readonly trials: number;
  /** If it is set, so many runs are under way, and each counts as soon as it ends. */
  readonly cores?: number;
  readonly plan: (point: Point, share: number) => Promise<PlannedRun>;
  readonly elapsed: () => number;
  /** Called after a run has been counted, at a point that the search could resume from. */
  readonly onCounted: (trial: TrialState) => Promise<void>;
  /** Must also stop the runs, which then reject. */
  readonly stop: AbortController;
}

function record(trial: TrialState, outcome: Outcome, elapsed: number): void {
  trial.seconds += outcome.seconds;
  trial.elapsed = elapsed;
  if ("failure" in outcome) trial.failure = outcome.failure;
  else {
    trial.losses.push(outcome.loss);
    trial.share = outcome.share;
  }
}

/** The trials of a search that was stopped, with the runs that had ended and were waiting for their turn. */
export function countEnded({ trials, pending, seconds }: SearchState): TrialState[] {
  const copies = structuredClone(trials);
  for (const { trial, outcome } of pending) if (outcome) record(copies[trial], outcome, seconds);
  return copies;
}

export class Search {
  private readonly running = new Set<Promise<void>>();
  private isExhausted = false;

  constructor(
    private readonly state: SearchState,
    private readonly options: SearchOptions,
  ) {}

  private get hasRoom(): boolean {
    const { trials, pending } = this.state;
    return pending.length < (this.options.cores ?? Math.max(MIN_CORES, Math.ceil(trials.length / TRIALS_PER_CORE)));
  }

  private isClosed(rung: number): boolean {
    const { trials, pending } = this.state;
    if (trials.length < this.options.trials && !this.isExhausted) return false;
    if (pending.some(({ trial }) => trials[trial].rung <= rung)) return false;
    return rung === 0 || this.isClosed(rung - 1);
  }

  private proposeTrial(): TrialState | undefined {
    const { trials } = this.state;
    const { space, seed } = this.options;
    if (trials.length >= this.options.trials || this.isExhausted) return undefined;
    const pointsOf = (some: readonly TrialState[]): Point[] => some.map(({ point }) => point);
    const unscored = pointsOf(trials.filter((trial) => !hasScore(trial)));
    const point = propose(space, seed, { ranked: pointsOf(rankTrials(trials)), unscored });
    this.isExhausted = !point;
    return point && { point, rung: 0, losses: [], share: 0, seconds: 0, elapsed: 0 };
  }

  /** Starts the next run, if there is one. The state changes only once that is certain, so that it can always be saved. */
  private async startNext(): Promise<boolean> {
    const { state } = this;
    const { trials } = state;
    const promoted = findPromotion(trials, (rung) => this.isClosed(rung));
    if (promoted?.share === 1) {
      promoted.losses.push(promoted.losses[promoted.rung++]);
      return true;
    }
    const wasExhausted = this.isExhausted;
    const trial = promoted ?? this.proposeTrial();
    // Finding the space exhausted closes the rungs, which promotes more trials.
    if (!trial) return this.isExhausted !== wasExhausted;
    const rung = trial.rung + (promoted ? 1 : 0);
    const planned = await this.options.plan(trial.point, SHARES[rung]);
    trial.rung = rung;
    const spent = (state.spent[planned.shape] = (state.spent[planned.shape] ?? 0) + planned.flops);
    const pending = {
      trial: promoted ? trials.indexOf(trial) : trials.push(trial) - 1,
      end: state.clock + planned.flops,
      spent,
    };
    state.pending.push(pending);
    this.launch(pending, planned);
    return true;
  }

  private launch(pending: PendingRun, planned: PlannedRun): void {
    const running = planned
      .run(pending.spent)
      .then(
        (outcome) => void (pending.outcome = outcome),
        (error: unknown) => this.options.stop.abort(error),
      )
      .finally(() => this.running.delete(running));
    this.running.add(running);
  }

  /** Waits for the run that counts next. */
  private async awaitNext(): Promise<[PendingRun, Outcome]> {
    const { pending } = this.state;
    const first = pending.reduce((a, b) => (b.end < a.end ? b : a));
    for (;;) {
      this.options.stop.signal.throwIfAborted();
      const next = this.options.cores === undefined ? first : pending.find(({ outcome }) => outcome);
      if (next?.outcome) return [next, next.outcome];
      await Promise.race(this.running);
    }
  }

  private async work(): Promise<void> {
    const { state, options } = this;
    for (const pending of state.pending.filter(({ outcome }) => !outcome)) {
      const { point, rung } = state.trials[pending.trial];
      this.launch(pending, await options.plan(point, SHARES[rung]));
    }
    for (;;) {
      while (this.hasRoom && (await this.startNext())) {
        // Planning takes milliseconds, in which the threads run out of commands and a signal is not heard.
        await setImmediate();
        options.stop.signal.throwIfAborted();
      }
      if (state.pending.length === 0) return;
      const [next, outcome] = await this.awaitNext();
      state.pending.splice(state.pending.indexOf(next), 1);
      state.clock = Math.max(state.clock, next.end);
      record(state.trials[next.trial], outcome, options.elapsed());
      await options.onCounted(state.trials[next.trial]);
    }
  }

  /** Gives whether the space was exhausted. It rejects only once every run has stopped. */
  async run(): Promise<boolean> {
    try {
      await this.work();
      return this.isExhausted;
    } catch (error) {
      this.options.stop.abort(error);
      await Promise.all(this.running);
      throw error;
    }
  }
}
