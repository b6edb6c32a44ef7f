// The results of the race of searches, as two Markdown tables: a row for each race, and the best scores over time.
import { formatRow, formatTime } from "./report.js";

/** A trial that got its full training. One that was cut short is no result, for either entrant. */
export interface CompleteTrial {
  /** When it ended, on the entrant's clock. */
  readonly seconds: number;
  /** RMSE or log loss on the validation rows. */
  readonly score: number;
  readonly values: Readonly<Record<string, unknown>>;
}

export interface Search {
  /** With those that were cut short. */
  readonly trials: number;
  readonly complete: readonly CompleteTrial[];
}

export interface TuningResult {
  readonly name: string;
  readonly rows: number;
  readonly metric: string;
  readonly seed: number;
  readonly peer: Search;
  /** With a tenth of the peer's time. */
  readonly ours: Search;
  /** With all of the peer's time, if a tenth was not enough. */
  readonly oursAtLength?: Search;
}

/** The target: the peer's final score in this share of its time. */
export const TARGET_SHARE = 1 / 10;

/** The shares of the peer's time at which the best scores are shown. */
const SHOWN_SHARES = [1 / 40, 1 / 20, TARGET_SHARE, 1 / 4, 1 / 2, 1];

/** Infinity if no trial was complete by then. */
export const bestScoreBy = ({ complete }: Search, seconds = Infinity): number =>
  Math.min(...complete.filter((trial) => trial.seconds <= seconds).map(({ score }) => score));

/** Infinity if the search never got there. */
export const secondsToReach = ({ complete }: Search, score: number): number =>
  Math.min(...complete.filter((trial) => trial.score <= score).map(({ seconds }) => seconds));

const formatScore = (score: number): string => (Number.isFinite(score) ? String(Number(score.toPrecision(5))) : "-");

export const formatTuningHeader = (seconds: number): string[] => [
  `| Table | Rows | Error | Seed | Optuna after ${formatTime(seconds)} | Its trials | It got there at | mlspec after ${formatTime(seconds * TARGET_SHARE)} | Its trials | It got to Optuna's at | Target |`,
  "|---|--:|---|--:|--:|--:|--:|--:|--:|--:|---|",
];

export function formatTuningRow(result: TuningResult, seconds: number): string {
  const { name, rows, metric, seed, peer, ours, oursAtLength } = result;
  const goal = bestScoreBy(peer);
  const reached = secondsToReach(oursAtLength ?? ours, goal);
  return formatRow(
    name,
    rows.toLocaleString("en-US"),
    metric,
    seed,
    formatScore(goal),
    peer.trials,
    formatTime(secondsToReach(peer, goal)),
    formatScore(bestScoreBy(ours, seconds * TARGET_SHARE)),
    ours.trials,
    Number.isFinite(reached) ? formatTime(reached) : `not in ${formatTime(seconds)}`,
    oursAtLength ? "missed" : "met",
  );
}

export function formatCurves(results: readonly TuningResult[], seconds: number): string[] {
  const times = SHOWN_SHARES.map((share) => share * seconds);
  const curve = (search: Search, end: number): string[] =>
    times.map((time) => (time <= end ? formatScore(bestScoreBy(search, time)) : ""));
  return [
    formatRow("Table", "Seed", "Best score of", ...times.map(formatTime)),
    `|---|--:|---|${"--:|".repeat(times.length)}`,
    ...results.flatMap(({ name, seed, peer, ours, oursAtLength }) => [
      formatRow(name, seed, "Optuna", ...curve(peer, seconds)),
      formatRow("", "", "mlspec", ...curve(ours, seconds * TARGET_SHARE)),
      ...(oursAtLength ? [formatRow("", "", "mlspec, a longer run", ...curve(oursAtLength, seconds))] : []),
    ]),
  ];
}
