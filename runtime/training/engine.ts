// A solver works in rounds, and an engine only places the partitions and carries their sum.
import type { Floats } from "../backends/machine.js";
import { askHere, type Ask } from "../query.js";
import type { Run } from "./open.js";

/** A solver's work on the partitions that are placed in this process. */
export interface Local<Request> {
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

export interface Engine {
  /** Afterwards `local.sum` and the figures are those of all partitions. */
  round<Request>(local: Local<Request>, request: Request): Promise<number[]>;
  readonly ask: Ask<Run>;
}

/** Every partition is here. */
export const localEngine = (run: Run): Engine => ({ round: (local, request) => local.run(request), ask: askHere(run) });
