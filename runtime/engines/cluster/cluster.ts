// What a cluster engine must provide: it hands out pieces of files, shuffles rows to their workers, and sums results.
import type { ReadOptions } from "../../../data/batch.js";
import type { OpenRunOptions, RunConfig } from "../../solvers/open.js";
import type { OpenRun } from "../environment.js";
import type { ClusterReader } from "./dataset.js";
import type { Layout } from "./pieces.js";
import type { Routing } from "./shuffle.js";

export interface Cluster extends ClusterReader {
  /** Sends the shuffle blocks that `route` makes to their workers, and opens a run on each worker. */
  open(
    layout: Layout,
    routing: Routing,
    config: RunConfig,
    driver: Pick<OpenRunOptions, "located" | "signal"> & Pick<ReadOptions, "warn">,
  ): Promise<OpenRun>;
  close(): Promise<void>;
}
