import type { Plan } from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import type { Reservations } from "../backends/kernel-instance.js";
import type { Engine, Round } from "./engine.js";
import type { Monitor } from "./monitor.js";
import type { Session } from "./session.js";
import type { Saved } from "./snapshot.js";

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

export interface Solver {
  /** The rounds that `run` asks for. */
  readonly rounds: readonly Round<never>[];
  /** What the partitions here keep between rounds. */
  readonly partitionState?: Floats;
  run(monitor: Monitor, engine: Engine, saved?: Saved): Promise<Outcome>;
}

/** Reserves a solver's memory; the solver itself is made once that exists. */
export type SolverFactory = (sizes: Sizes, memory: Reservations) => (session: Session) => Solver;

export const limitReached = (reason: "epochs" | "iterations", limit: number): Stop => ({
  reason,
  message: `reached the limit of ${limit} ${limit === 1 ? reason.slice(0, -1) : reason}`,
});

export interface Run extends Session {
  readonly solver: Solver;
}
