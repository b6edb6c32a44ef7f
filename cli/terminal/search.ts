// What `tune` says while it works, and its last table. A terminal gets a bar, and a log gets plain lines.
import { count } from "../../grammar/diagnostics/wording.js";
import { duration, figure } from "../../interop/report/rows.js";
import { stripControls } from "../../interop/report/text.js";
import { describeDimension, describeGoal, describeValues, rankTrials, trialRows } from "../../interop/report/trials.js";
import {
  DEFAULT_TRIALS,
  type Trial,
  type TuningOptions,
  type TuningReport,
  type TuningSetup,
} from "../../runtime/tuning/result.js";
import { isTerminal, note, status } from "./output.js";
import { bar, describeTimeLeft, LOGGED_LINES, LOGGED_SECONDS } from "./progress.js";
import { table } from "./tables.js";

/** The bar also moves between trials, which can be minutes apart. */
const TICK_MILLISECONDS = 250;
const SHOWN_TRIALS = 5;

export class SearchProgress {
  /** When the search's clock was at 0, which for a resumed search only its trials tell. */
  private began = performance.now();
  private readonly maxTrials: number | undefined;
  /** The numbers of the trials so far. A trial that gets more training is reported again. */
  private readonly seen = new Set<number>();
  private readonly reasons = new Set<string | undefined>();
  private setup?: TuningSetup;
  private best?: Trial;
  private timer?: NodeJS.Timeout;
  private searchBegan = 0;
  private lastLine = 0;
  private milestone = 0;

  constructor(private readonly options: Pick<TuningOptions, "trials" | "seconds" | "checkpoint" | "backend">) {
    this.maxTrials = options.trials ?? (options.seconds === undefined ? DEFAULT_TRIALS : undefined);
  }

  start(setup: TuningSetup): void {
    const { dimensions, backend, target, threads, resumed } = setup;
    const { seconds, checkpoint } = this.options;
    this.setup = setup;
    this.searchBegan = performance.now();
    const limits = [this.maxTrials && count(this.maxTrials, "trial"), seconds && duration(seconds)].filter(Boolean);
    const settings = dimensions.map((each, i) => [i === 0 ? "settings" : "", each.name, describeDimension(each)]);
    this.log(table(settings, "l").trimEnd());
    this.log(`goal      ${describeGoal(setup)}`);
    const native = `${this.options.backend === "native" ? "" : "wasm or "}native (${target})`;
    this.log(
      `search    ${limits.join(" or ")}, on ${backend === "wasm" ? backend : native} with ${count(threads, "thread")}`,
    );
    if (resumed > 0) this.log(`resuming ${checkpoint}, with ${count(resumed, "trial")} done`);
    this.milestone = Math.floor(this.measure().fraction * LOGGED_LINES);
    this.timer = setInterval(() => this.show(), TICK_MILLISECONDS).unref();
  }

  update(trial: Trial, best: Trial | undefined): void {
    this.seen.add(trial.number);
    this.began = Math.min(this.began, performance.now() - 1000 * trial.elapsed);
    // Each reason once, since a part of the space may fail again and again.
    if (trial.status === "failed" && !this.reasons.has(trial.reason)) {
      this.reasons.add(trial.reason);
      this.log(stripControls(`trial ${trial.number} failed: ${trial.reason}`));
    }
    const isNewBest =
      best?.status === "complete" && (best.number !== this.best?.number || best.score !== this.best.score);
    this.best = best;
    if (isNewBest) this.log(stripControls(`${this.describeBest()} by trial ${best.number}: ${describeValues(best)}`));
    this.show();
  }

  stop(): void {
    clearInterval(this.timer);
    status("");
  }

  private log(line: string): void {
    note(line);
    this.lastLine = performance.now();
  }

  private describeBest(): string {
    const score = this.best?.score;
    if (typeof score !== "number") return "";
    return `best ${this.setup?.metric} ${figure(score)}${this.best?.cut ? " of a short run" : ""}`;
  }

  /** By whichever limit is nearer. `secondsLeft` is infinite while nothing tells the pace. */
  private measure(): { done: number; fraction: number; secondsLeft: number } {
    const { maxTrials = Infinity, seen } = this;
    const { seconds = Infinity } = this.options;
    const resumed = this.setup?.resumed ?? 0;
    const done = Math.max(resumed, seen.size);
    const spent = (performance.now() - this.began) / 1000;
    const perTrial = (performance.now() - this.searchBegan) / 1000 / (done - resumed);
    return {
      done,
      fraction: Math.min(1, Math.max(done / maxTrials, spent / seconds)),
      secondsLeft: Math.min(seconds - spent, done > resumed ? (maxTrials - done) * perTrial : Infinity),
    };
  }

  private show(): void {
    const { done, fraction, secondsLeft } = this.measure();
    const left = fraction === 1 ? "finishing" : Number.isFinite(secondsLeft) && describeTimeLeft(secondsLeft);
    const trials = `trial ${done}${this.maxTrials ? `/${this.maxTrials}` : ""}`;
    const line = [trials, this.describeBest(), left].filter(Boolean).join("  ");
    if (isTerminal) return status(`${bar(fraction)} ${line}`);
    const reached = Math.floor(fraction * LOGGED_LINES);
    if (reached === this.milestone && performance.now() - this.lastLine < LOGGED_SECONDS * 1000) return;
    this.milestone = reached;
    this.log(line);
  }
}

/** A column for each of the best trials, as many as fit: settings have long names, and there may be dozens. */
export function bestTrialsTable(report: TuningReport, { columns }: { readonly columns?: number }): string {
  const ranked = rankTrials(report).filter(({ status }, i) => i === 0 || status === "complete");
  for (let shown = SHOWN_TRIALS; ; shown--) {
    const rows = trialRows(report, ranked.slice(0, shown));
    const text = table(
      rows[0].map((_, column) => rows.map((row) => row[column])),
      "lr",
    );
    if (shown === 1 || text.split("\n").every(({ length }) => length <= (columns || Infinity))) return text;
  }
}
