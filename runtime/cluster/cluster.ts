// What mlspec asks of a cluster engine. It hands out pieces of files, moves rows to their workers, and carries sums.
import type { Place } from "../../grammar/diagnostic.js";
import type { Part } from "../data/part.js";
import type { Brief, Ingredients } from "../training/open.js";
import type { Opening } from "../training/venue.js";
import type { Routing } from "./parcels.js";
import type { Layout } from "./pieces.js";
import type { PieceJob, Scanned } from "./scan.js";

export interface Storage {
  /** The file at a path, or the parts of the folder. */
  list(path: string, mention?: Place): Promise<Part[]>;
  read(path: string): AsyncIterable<Uint8Array>;
}

export interface Cluster extends Storage {
  /** How many processes can work at once. It may grow while the data is read. */
  workers(): Promise<number>;
  /** Runs a scan on every piece. The results are in the order of the rows. */
  scan(job: PieceJob): Promise<Scanned[]>;
  /** Sends the parcels that `route` makes to their holders, and opens a run on each. */
  open(
    layout: Layout,
    routing: Routing,
    brief: Brief,
    driver: Pick<Ingredients, "located" | "signal">,
  ): Promise<Opening>;
  close(): Promise<void>;
}
