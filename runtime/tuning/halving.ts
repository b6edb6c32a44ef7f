// Asynchronous successive halving. A trial first gets a small share of its training, and the best third of those on a
// rung are trained again on the next, with three times as much. Each such run has a whole schedule of its own, so a
// trial is never judged at a rate that is still high, and one that waits holds no weights.
import type { Point } from "../../grammar/search/space.js";

const FACTOR = 3;

/** Each rung's share of a trial's full training. */
export const SHARES: readonly number[] = [FACTOR ** -2, FACTOR ** -1, 1];

/**
 * The rung on which each trial starts, in a cycle. Short runs favour high rates and little regularisation, so as in
 * Hyperband some trials skip them.
 */
const FIRST_RUNGS: readonly number[] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 0, 2];

/** At the end so many trials go up from each rung at least, so that a short search is not decided by short runs. */
const MIN_FINALISTS = 3;

/** It is plain data. */
export interface TrialState {
  readonly point: Point;
  /** The highest rung that it has been sent to. */
  rung: number;
  /** Its score on each rung, negated if more is better. Null on a rung that it skipped. */
  readonly losses: (number | null)[];
  /** The share of its full training that its last score is for. At 1, higher rungs would only repeat that run. */
  share: number;
  failure?: string;
  seconds: number;
  elapsed: number;
}

export const firstRung = (trial: number): number => FIRST_RUNGS[trial % FIRST_RUNGS.length];

const lastLoss = ({ losses }: TrialState): number => losses.at(-1) ?? Infinity;

export const hasScore = ({ losses, failure }: TrialState): boolean => losses.length > 0 && failure === undefined;

/** The trials that have a score, from the highest rung down, and on each the best first. */
export const rankTrials = (trials: readonly TrialState[]): TrialState[] =>
  trials.filter(hasScore).sort((a, b) => b.losses.length - a.losses.length || lastLoss(a) - lastLoss(b));

export function findBest(trials: readonly TrialState[]): TrialState | undefined {
  const complete = trials.filter((trial) => hasScore(trial) && trial.share === 1);
  if (complete.length === 0) return rankTrials(trials).at(0);
  return complete.reduce((best, trial) => (lastLoss(trial) < lastLoss(best) ? trial : best));
}

/** A trial that has earned its next rung, from the highest. `isClosed` says that no more trials will reach a rung. */
export function findPromotion(
  trials: readonly TrialState[],
  isClosed: (rung: number) => boolean,
): TrialState | undefined {
  for (let rung = SHARES.length - 2; rung >= 0; rung--) {
    const lossOf = ({ losses }: TrialState): number => losses.at(rung) ?? Infinity;
    const rivals = trials.filter((trial) => hasScore(trial) && lossOf(trial) < Infinity);
    const places = isClosed(rung)
      ? Math.max(MIN_FINALISTS, Math.ceil(rivals.length / FACTOR))
      : Math.floor(rivals.length / FACTOR);
    const leaders = rivals.sort((a, b) => lossOf(a) - lossOf(b)).slice(0, places);
    const waiting = leaders.find((trial) => trial.rung === rung);
    if (waiting) return waiting;
  }
  return undefined;
}
