// What a run has done so far: its history, and the solver's state that a checkpoint holds.
import type { GenericSchema } from "valibot";
import type { Floats } from "../../data/floats.js";

/** One epoch or iteration. */
export interface HistoryEntry {
  readonly iteration: number;
  /** The mean loss of the training rows as the pass met them. For lbfgs and cocoa: the objective after it. */
  readonly loss: number;
  /** For lbfgs, the step that the line search took; for cocoa, the share of each partition's change that is kept. */
  readonly rate: number;
  /** For lbfgs: how many times it took the loss and its gradient. */
  readonly evaluations?: number;
  readonly validation_loss?: number;
  /** For cocoa: the duality gap, which bounds how far the objective is from its optimum. */
  readonly gap?: number;
  /** This entry's own time. */
  readonly seconds: number;
}

/** All that a solver needs, beside the history, to go on from between two rounds. */
export interface Snapshot {
  readonly figures: object;
  readonly vectors: ReadonlyMap<string, Floats>;
}

/** A snapshot from a file. Each of these refuses what does not fit. */
export interface Saved {
  /** @internal Users do not have valibot's types. */
  figures<T>(schema: GenericSchema<T>): T;
  vector(name: string, length: number): Floats;
}
