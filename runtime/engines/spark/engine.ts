// The Spark engine, in the driver's Node process.
import { resolve } from "node:path";
import { deserialize, serialize } from "node:v8";
import { listMatchedParts, listParts } from "../../../data/formats/folder/folder.js";
import { isKeyFolder } from "../../../data/formats/folder/hive.js";
import { CHUNK_BYTES } from "../../../data/io/bytes.js";
import { failOnFile } from "../../../data/io/disk.js";
import { originOf, type Entry, type FileSystem } from "../../../data/io/filesystem.js";
import { isUrl } from "../../../data/io/sources.js";
import { openRun } from "../../solvers/open.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Orders, WorkerStatus } from "../cluster/member-messages.js";
import { openRemoteMembers } from "../cluster/remote-members.js";
import type { PieceJob, Scanned } from "../cluster/scan.js";
import { ShuffleInbox } from "../cluster/shuffle.js";
import { createEngine } from "../cluster/worker.js";
import type { EngineOptions } from "../environment.js";
import { askJson, type Bridge } from "./bridge.js";
import { withDirectRounds } from "./direct.js";
import { planTasks, toTask } from "./inputs.js";
import { planKeptRows } from "./kept-rows.js";
import { createSparkLink } from "./members.js";
import { POLL } from "./messages.js";
import { startRounds, type Perform } from "./rounds.js";
import { submit } from "./submit.js";

export interface Spark extends Cluster {
  exists(path: string): Promise<boolean>;
  write(job: PieceJob, folder: string): Promise<void>;
}

/** Without a scheme, Hadoop would look in its default file system. */
const toUrl = (path: string): string => (originOf(path) !== "" || isUrl(path) ? path : `file://${resolve(path)}`);

/** A signal does not interrupt a poll: it stops the members, whose last resume points come with the next one. */
async function pollWorkers(
  bridge: Bridge,
  perform: Perform,
  orders: ReadonlyMap<number, Orders>,
): Promise<Map<number, WorkerStatus>> {
  const { signal } = bridge;
  bridge.signal = undefined;
  try {
    return (await perform(POLL, orders)) as Map<number, WorkerStatus>;
  } finally {
    bridge.signal = signal;
  }
}

export async function openSpark(master: string | undefined, options: EngineOptions): Promise<Spark> {
  return createSpark(await withDirectRounds(await submit(master, options), false));
}

/** With `mayKeepRows`, the caller vouches that which worker has a row changes only the order of summation. */
export function createSpark(bridge: Bridge, mayKeepRows = false): Spark {
  const match = (path: string): Promise<Entry[]> => askJson(bridge, { op: "match", path: toUrl(path) });
  const hadoop: FileSystem = {
    find: async (path) => (await askJson<Entry[]>(bridge, { op: "find", path: toUrl(path) })).at(0),
    list: async (path, isWanted) =>
      (await askJson<Entry[]>(bridge, { op: "children", path: toUrl(path) })).filter(({ name }) => isWanted(name)),
    async *read(path, start = 0, end = Infinity) {
      for (let offset = start; offset < end; offset += CHUNK_BYTES) {
        const [chunk] = await bridge.ask({ op: "read", path, offset, length: Math.min(CHUNK_BYTES, end - offset) });
        yield chunk;
        if (chunk.length < CHUNK_BYTES) return;
      }
    },
  };
  return {
    workers: (bytes) => askJson(bridge, { op: "workers", bytes }),
    exists: async (path) => (await match(path)).length > 0,
    async list(path, mention) {
      const found = await match(path);
      if (found.length === 0) failOnFile({ code: "ENOENT" }, "read", path, mention);
      const [first] = found;
      const isPattern = found.length > 1 || !toUrl(path).replace(/\/+$/, "").endsWith(first.name);
      // A pattern gives the same partition keys whether it matches one folder or several.
      if (isPattern && (found.length > 1 || !first.isFolder || isKeyFolder(first)))
        return listMatchedParts(hadoop, found);
      return first.isFolder ? listParts(hadoop, first) : found;
    },
    read: (...range) => hadoop.read(...range),
    scan: async (job) =>
      (await bridge.ask({ op: "scan", name: job.name, tasks: planTasks(job) }, serialize(job))).map(
        (bytes) => deserialize(bytes) as Scanned,
      ),
    write: async (job, folder) =>
      void (await bridge.ask(
        { op: "write", name: job.name, tasks: planTasks(job), folder: toUrl(folder) },
        serialize(job),
      )),
    async open(layout, request, given, driver) {
      const { workers, tableBytes } = request;
      const { kept, sizes = given.sizes } = (mayKeepRows ? planKeptRows(layout, request) : undefined) ?? {};
      const config = { ...given, sizes };
      await (kept
        ? bridge.ask({ op: "keep", tasks: kept.shares.map((pieces) => toTask(layout, pieces)) })
        : bridge.ask(
            { op: "shuffle", tasks: planTasks({ layout }), workers },
            serialize({ name: "route", request, layout } satisfies PieceJob),
          ));
      // The driver holds no rows, and its only work is on vectors.
      const run = await openRun(
        { ...config, flopsPerPass: config.plan.arena, threads: 1 },
        { ...driver, here: [], rows: new ShuffleInbox().rows(config.plan.profile) },
      );
      const perform = await startRounds(bridge, run, config, { workers, tableBytes, kept }, driver.warn);
      const link = config.variants && createSparkLink(workers, (orders) => pollWorkers(bridge, perform, orders));
      const engine = createEngine(perform);
      Object.assign(engine.ask, { isBatched: true });
      return { run, engine, members: link && (await openRemoteMembers(link, driver.located)) };
    },
    close: () => bridge.close(),
  };
}
