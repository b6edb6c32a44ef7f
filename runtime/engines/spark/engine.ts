// The Spark engine, in the driver's Node process. A lost worker is rebuilt from the shuffle blocks, which Spark keeps,
// and from a replay log of the operations that changed the worker's state.
import { resolve } from "node:path";
import { deserialize, serialize } from "node:v8";
import { listMatchedParts, listParts } from "../../../data/formats/folder/folder.js";
import { isKeyFolder } from "../../../data/formats/folder/hive.js";
import { CHUNK_BYTES } from "../../../data/io/bytes.js";
import { failOnFile } from "../../../data/io/disk.js";
import { originOf, type Entry, type FileSystem } from "../../../data/io/filesystem.js";
import { isUrl } from "../../../data/io/sources.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { openRun, type RunConfig } from "../../solvers/open.js";
import { READ_PARTITION_STATE, RESTORE_PARTITION_STATE } from "../../solvers/partition-state.js";
import type { Run } from "../../solvers/solver.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Orders, WorkerStatus } from "../cluster/member-messages.js";
import type { Layout } from "../cluster/pieces.js";
import { openRemoteMembers } from "../cluster/remote-members.js";
import type { PieceJob, Scanned } from "../cluster/scan.js";
import { ShuffleInbox, type Routing } from "../cluster/shuffle.js";
import { createEngine, findOperation, type Operation } from "../cluster/worker.js";
import type { EngineOptions } from "../environment.js";
import type { Bridge, BridgeRequest } from "./bridge.js";
import { createSparkLink } from "./members.js";
import { mergeContributions, POLL, type OperationMessage, type ReplayLog } from "./messages.js";
import { submit } from "./submit.js";

/** The replay log is replaced with a snapshot when it has this many rounds, or their states take this many bytes. */
const MAX_LOG_ROUNDS = 64;
const MAX_LOG_BYTES = 1 << 27;
/** How often lost workers are loaded again for one operation. Spark has tried each task several times by then. */
const MAX_RELOADS = 5;
/** The largest file that can be read whole, since Spark puts it in one Java array. */
const MAX_WHOLE_FILE_BYTES = 2 ** 31 - 16;

export interface Spark extends Cluster {
  exists(path: string): Promise<boolean>;
  write(job: PieceJob, folder: string): Promise<void>;
}

/** Without a scheme, Hadoop would look in its default file system. */
const toUrl = (path: string): string => (originOf(path) !== "" || isUrl(path) ? path : `file://${resolve(path)}`);

function describeInputs({ files }: Layout): object[] {
  return files.map(({ path, name, size, labels, lines }) => {
    if (!lines && size > MAX_WHOLE_FILE_BYTES) {
      const help = "save it in parts; only UTF-8 text without line ends inside quotes can be read in pieces";
      fail("tooLarge", "Spark would have to read this file whole, and it is larger than 2 GiB", { file: name }, help);
    }
    return { path, labels: labels?.path, pieces: lines?.pieces ?? 0 };
  });
}

type Perform = (name: string, request: unknown) => Promise<unknown>;

async function startRounds(
  bridge: Bridge,
  run: Run,
  config: RunConfig,
  { workers, tableBytes }: Routing,
): Promise<Perform> {
  // The operations that changed the workers' state: the queries that set them up, and the rounds since a snapshot.
  const setUp: OperationMessage[] = [];
  const rounds: OperationMessage[] = [];
  const none = run.parameters.subarray(0, 0);
  const withoutState: Omit<Operation, "run"> = { state: none, sum: none };
  let serial = 0;
  let after = 0;
  const loadWorkers = (): Promise<unknown> =>
    bridge.ask(
      { op: "load_workers" },
      serialize({ config, workers, tableBytes, operations: [...setUp, ...rounds], after, serial } satisfies ReplayLog),
    );

  async function perform(name: string, request: unknown): Promise<unknown> {
    const operation = name === POLL ? withoutState : findOperation(run, name);
    const message = {
      name,
      request,
      state: operation.changes ? operation.state.slice() : operation.state,
      serial: ++serial,
      after,
    };
    for (let reloads = 0; reloads <= MAX_RELOADS; reloads++) {
      if (reloads > 0) await loadWorkers();
      const merged = mergeContributions(await bridge.ask({ op: "perform" }, serialize(message)));
      if (!merged) continue;
      operation.sum.set(merged.sum);
      if (operation.changes) await record(message);
      return merged.reply;
    }
    return fail(
      "engine",
      "the executors keep losing their partitions",
      undefined,
      `they may be out of memory: raise \`spark.executor.memoryOverhead\`, or ${config.variants ? "leave out `train.folds` and `each`, so that they divide the rows" : "use more of them"}`,
    );
  }

  async function record(message: OperationMessage): Promise<void> {
    after = message.serial;
    (run.solver.rounds.some(({ name }) => name === message.name) ? rounds : setUp).push(message);
    if (rounds.length < MAX_LOG_ROUNDS && rounds.length * message.state.byteLength < MAX_LOG_BYTES) return;
    const request = await perform(READ_PARTITION_STATE.name, null);
    rounds.splice(0, Infinity, {
      ...message,
      name: RESTORE_PARTITION_STATE.name,
      request,
      state: message.state.subarray(0, 0),
    });
  }

  await loadWorkers();
  // Partition state can be checkpointed only between rounds, so a signal must not interrupt one.
  if (run.solver.partitionState) bridge.signal = undefined;
  return perform;
}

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
  return createSpark(await submit(master, options));
}

export function createSpark(bridge: Bridge): Spark {
  const json = async <T>(header: BridgeRequest): Promise<T> => JSON.parse(String((await bridge.ask(header))[0])) as T;
  const match = (path: string): Promise<Entry[]> => json({ op: "match", path: toUrl(path) });
  const hadoop: FileSystem = {
    find: async (path) => (await json<Entry[]>({ op: "find", path: toUrl(path) })).at(0),
    list: async (path, isWanted) =>
      (await json<Entry[]>({ op: "children", path: toUrl(path) })).filter(({ name }) => isWanted(name)),
    async *read(path, start = 0) {
      for (let offset = start; ; offset += CHUNK_BYTES) {
        const [chunk] = await bridge.ask({ op: "read", path, offset, length: CHUNK_BYTES });
        yield chunk;
        if (chunk.length < CHUNK_BYTES) return;
      }
    },
  };
  return {
    workers: () => json({ op: "workers" }),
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
    read: (path) => hadoop.read(path),
    scan: async (job) =>
      (await bridge.ask({ op: "scan", inputs: describeInputs(job.layout) }, serialize(job))).map(
        (bytes) => deserialize(bytes) as Scanned,
      ),
    write: async (job, folder) =>
      void (await bridge.ask(
        { op: "write", inputs: describeInputs(job.layout), folder: toUrl(folder) },
        serialize(job),
      )),
    async open(layout, request, config, driver) {
      const { workers } = request;
      await bridge.ask(
        { op: "shuffle", inputs: describeInputs(layout), workers },
        serialize({ name: "route", request, layout } satisfies PieceJob),
      );
      // The driver holds no rows, and its only work is on vectors.
      const run = await openRun(
        { ...config, flopsPerPass: config.plan.arena, threads: 1 },
        { ...driver, here: [], rows: new ShuffleInbox().rows(config.plan.profile) },
      );
      const perform = await startRounds(bridge, run, config, request);
      const link = config.variants && createSparkLink(workers, (orders) => pollWorkers(bridge, perform, orders));
      return { run, engine: createEngine(perform), members: link && (await openRemoteMembers(link, driver.located)) };
    },
    close: () => bridge.close(),
  };
}
