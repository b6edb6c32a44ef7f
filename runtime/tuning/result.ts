// What a search takes, and what it reports.
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { Dimension } from "../../grammar/search/space.js";
import type { BackendName } from "../backends/backend.js";
import type { RunOptions } from "../options.js";
import type { DataOptions } from "../training/data.js";

export const DEFAULT_TRIALS = 50;
/** Ranking the trials takes a few milliseconds by then, which is as long as a short trial does. */
export const MAX_TRIALS = 10_000;

export interface TuningOptions extends DataOptions, RunOptions {
  /** How many trials to make. The result then depends on the seed alone. Default: 50, unless `seconds` is given. */
  readonly trials?: number;
  /** How long to search, with the time before a resume. With `trials`, whichever ends first ends the search. */
  readonly seconds?: number;
  /** What to judge by: a metric's name, or `loss`. Default: `log_loss` or `rmse`, where the model has them. */
  readonly metric?: string;
  /** A file for the search's state, which is kept up to date and is not removed afterwards. */
  readonly checkpoint?: string;
  /** Goes on from the checkpoint, if there is one. */
  readonly resume?: boolean;
  /** Stops the search, which then gives the best so far. It rejects with the signal's reason if no trial has a score. */
  readonly signal?: AbortSignal;
  readonly onStart?: (setup: TuningSetup) => void;
  /** Called when a trial gets a score or fails, and again after more training. A resume begins with a call for each so far. */
  readonly onTrial?: (trial: Trial, best: Trial | undefined) => void;
}

type Unplaced<T> = T extends unknown ? Omit<T, "place"> : never;

/** What is known when the first trial is about to run. */
export interface TuningSetup {
  readonly metric: string;
  readonly goal: "min" | "max";
  /** The rows that trials are judged on, such as "5 folds of 1,200 rows". */
  readonly judged: string;
  readonly dimensions: readonly Unplaced<Dimension>[];
  /** The fastest that trials may get. With `auto`, a shape runs on WebAssembly until it has repaid a C compiler. */
  readonly backend: BackendName;
  readonly target: string;
  readonly threads: number;
  /** How many trials had ended when the checkpoint was written. */
  readonly resumed: number;
}

export interface Trial {
  /** From 1. */
  readonly number: number;
  /** By the dimensions' names. One that stands in a value which was not chosen is absent. */
  readonly values: Readonly<Record<string, string | number | boolean>>;
  /** The metric after the most training that the trial got. Null if it failed. */
  readonly score: number | null;
  readonly status: "complete" | "cut" | "failed";
  /** Whether it was cut short. */
  readonly cut: boolean;
  /** Why it failed. */
  readonly reason?: string;
  /** The share of its full training that `score` is for. */
  readonly share: number;
  /** The time that its own training took. */
  readonly seconds: number;
  /** When it last ended, from the start of the search. */
  readonly elapsed: number;
}

export interface TuningReport extends TuningSetup {
  /** The complete trial with the best score. Without any, the best of those that got the most training. */
  readonly best: Trial;
  readonly trials: readonly Trial[];
  /** `exhausted`: every combination of values has been tried. */
  readonly stopped: "trials" | "time" | "exhausted" | "signal";
  readonly seconds: number;
}

export interface TuningResult {
  readonly report: TuningReport;
  readonly warnings: readonly Diagnostic[];
}
