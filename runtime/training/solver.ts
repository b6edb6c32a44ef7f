import type { GenericSchema } from "valibot";
import type { Plan } from "../../compiler/plan/plan.js";
import type { Floats, Reservations } from "../backends/machine.js";
import type { Engine, Local } from "./engine.js";
import type { Monitor } from "./monitor.js";
import type { Session } from "./session.js";

/** Why training ended. */
export interface Stop {
  readonly reason: "epochs" | "iterations" | "patience" | "tolerance" | "gradient" | "gap" | "line_search";
  readonly message: string;
  /** With `patience`: the epoch whose weights were kept. */
  readonly best?: number;
}

export interface Outcome {
  readonly stopped: Stop;
  /** Where the solver's own objective is not the mean loss plus the weights' penalty. */
  readonly objective?: number;
}

/** What a solver's memory depends on. */
export interface Sizes {
  readonly plan: Plan;
  readonly inputs: number;
  readonly outputs: number;
  /** All rows in memory, and the training rows of each partition here. */
  readonly rows: number;
  readonly partitions: readonly number[];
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

export interface Solver {
  /** The rounds that `run` asks for. */
  readonly locals: readonly Local<never>[];
  /** What the partitions here keep between rounds. */
  readonly kept?: Floats;
  run(monitor: Monitor, engine: Engine, saved?: Saved): Promise<Outcome>;
}

/** Reserves a solver's memory; the solver itself is made once that exists. */
export type SolverFactory = (sizes: Sizes, memory: Reservations) => (session: Session) => Solver;

export const ranOut = (reason: "epochs" | "iterations", limit: number): Stop => ({
  reason,
  message: `reached the limit of ${limit} ${limit === 1 ? reason.slice(0, -1) : reason}`,
});
