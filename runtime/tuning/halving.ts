// Asynchronous successive halving. A trial first gets a small share of its training, and the best third of those on a
// rung are trained again on the next, with three times as much. Each such run has a whole schedule of its own, so a
// trial is never judged at a rate that is still high, and one that waits holds no weights.
import type { Point } from "../../grammar/search/space.js";

const FACTOR = 3;

/** Each rung's share of a trial's full training. */
export const SHARES: readonly number[] = [FACTOR ** -2, FACTOR ** -1, 1];

/** At the end so many trials go up from each rung at least, so that a short search is not decided by short runs. */
const MIN_FINALISTS = 3;

/** It is plain data. */
export interface TrialState {
  readonly point: Point;
  /** The highest rung that it has been sent to. */
  rung: number;
  /** Its score on each rung, negated if more is better. */
  readonly losses: number[];
  /** The share of its full training that its last score is for. At 1, higher rungs would only repeat that run. */
  share: number;
  failure?: string;
  seconds: number;
  elapsed: number;
}

const lastLoss = ({ losses }: TrialState): number => losses.at(-1) ?? Infinity;

/** Whether it has been through its first run. */
export const hasEnded = ({ losses, failure }: TrialState): boolean => losses.length > 0 || failure !== undefined;

export const hasScore = ({ losses, failure }: TrialState): boolean => losses.length > 0 && failure === undefined;

/** The trials that have a score on a rung, the best first. */
const rankRung = (trials: readonly TrialState[], rung: number): TrialState[] =>
  trials
    .filter((trial) => hasScore(trial) && trial.losses.length > rung)
    .sort((a, b) => a.losses[rung] - b.losses[rung]);

/**
 * The trials that have a score, by their place on the highest rung that each has reached. So one that leads a low rung
 * guides proposals at once, and a poor one that went up early does not.
 */
export function rankTrials(trials: readonly TrialState[]): TrialState[] {
  const places = new Map(SHARES.flatMap((_, rung) => rankRung(trials, rung).map((trial, place) => [trial, place])));
  return [...places]
    .sort(([a, first], [b, second]) => first - second || b.losses.length - a.losses.length)
    .map(([trial]) => trial);
}

/** The best of the complete trials; without any, of those on the highest rung. */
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
    const rivals = rankRung(trials, rung);
    const places = isClosed(rung)
      ? Math.max(MIN_FINALISTS, Math.ceil(rivals.length / FACTOR))
      : Math.floor(rivals.length / FACTOR);
    const waiting = rivals.slice(0, places).find((trial) => trial.rung === rung);
    if (waiting) return waiting;
  }
  return undefined;
}
