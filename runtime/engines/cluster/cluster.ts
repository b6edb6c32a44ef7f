// What mlspec asks of a cluster engine. It hands out pieces of files, moves rows to their workers, and carries sums.
import type { OpenRunOptions, RunConfig } from "../../solvers/open.js";
import type { OpenRun } from "../environment.js";
import type { ClusterReader } from "./dataset.js";
import type { Layout } from "./pieces.js";
import type { Routing } from "./shuffle.js";

export interface Cluster extends ClusterReader {
  /** Sends the parcels that `route` makes to their holders, and opens a run on each. */
  open(
    layout: Layout,
    routing: Routing,
    brief: RunConfig,
    driver: Pick<OpenRunOptions, "located" | "signal">,
  ): Promise<OpenRun>;
  close(): Promise<void>;
}
