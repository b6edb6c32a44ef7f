// A solver works in rounds, and an engine only places the partitions and carries their sum.
import type { Floats } from "../../data/floats.js";
import type { Ask } from "../../data/query.js";
import type { Session } from "./session.js";

/** A solver's work on the partitions that are placed in this process. */
export interface Round<Request> {
  readonly name: string;
  /** It changes what the partitions keep for themselves. */
  readonly changes?: true;
  /** What the partitions read. */
  readonly state: Floats;
  /** Zero before a round; the partitions add to it, in their order. */
  readonly sum: Floats;
  /** Also gives some figures, such as the loss, which add up like the sum. */
  run(request: Request): Promise<number[]>;
}

/** What a query can see in a process that holds partitions. */
export interface WorkerState extends Session {
  readonly solver: { readonly partitionState?: Floats };
}

export interface Engine {
  /** Afterwards `local.sum` and the figures are those of all partitions. */
  round<Request>(local: Round<Request>, request: Request): Promise<number[]>;
  readonly ask: Ask<WorkerState>;
}
