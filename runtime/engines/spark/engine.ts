// The Spark engine, as the driver's Node sees it. Spark keeps the parcels; a journal has all else that a worker holds.
import { resolve } from "node:path";
import { deserialize, serialize } from "node:v8";
import { listMatchedParts, listParts } from "../../../data/formats/folder/folder.js";
import { isKeyFolder } from "../../../data/formats/folder/hive.js";
import { CHUNK_BYTES } from "../../../data/io/bytes.js";
import { failOnFile } from "../../../data/io/disk.js";
import { originOf, type Entry, type FileSystem } from "../../../data/io/filesystem.js";
import { isUrl } from "../../../data/io/sources.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import type { Engine } from "../../solvers/engine.js";
import { openRun, type RunConfig } from "../../solvers/open.js";
import { READ_PARTITION_STATE, RESTORE_PARTITION_STATE } from "../../solvers/partition-state.js";
import type { Run } from "../../solvers/solver.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Layout } from "../cluster/pieces.js";
import type { PieceJob, Scanned } from "../cluster/scan.js";
import { ShuffleInbox } from "../cluster/shuffle.js";
import { createEngine, findStep } from "../cluster/worker.js";
import type { EngineOptions } from "../environment.js";
import { mergeContributions, type Journal, type StepMessage } from "./messages.js";
import { submit, type Bridge } from "./submit.js";

/** The journal is cut back to a snapshot when its rounds are this many, or their states this large. */
const MAX_ROUNDS = 64;
const MAX_BYTES = 1 << 27;
/** Spark has tried each task several times by then. */
const MAX_PLACINGS = 5;
/** Spark reads a file whole into one array. */
const MAX_WHOLE = 2 ** 31 - 16;

export interface Spark extends Cluster {
  exists(path: string): Promise<boolean>;
  write(job: PieceJob, folder: string): Promise<void>;
}

/** Without a scheme, Hadoop would look in its default file system. */
const urlOf = (path: string): string => (originOf(path) !== "" || isUrl(path) ? path : `file://${resolve(path)}`);

function inputsOf({ files }: Layout): object[] {
  return files.map(({ path, name, size, labels, lines }) => {
    if (!lines && size > MAX_WHOLE) {
      const help = "save it in parts; only UTF-8 text without line ends inside quotes can be read in pieces";
      fail("tooLarge", "Spark would have to read this file whole, and it is larger than 2 GiB", { file: name }, help);
    }
    return { path, labels: labels?.path, pieces: lines?.pieces ?? 0 };
  });
}

async function startRounds(bridge: Bridge, run: Run, brief: RunConfig, holders: number): Promise<Engine> {
  /** The steps that changed what workers hold: those that set them up, and then the rounds since a snapshot. */
  const [setUp, rounds]: StepMessage[][] = [[], []];
  let serial = 0;
  let after = 0;
  const place = (): Promise<unknown> =>
    bridge.ask(
      { op: "place" },
      serialize({ config: brief, holders, steps: [...setUp, ...rounds], after, serial } satisfies Journal),
    );

  async function perform(name: string, request: unknown): Promise<unknown> {
    const step = findStep(run, name);
    const message = { name, request, state: step.changes ? step.state.slice() : step.state, serial: ++serial, after };
    for (let placings = 0; placings <= MAX_PLACINGS; placings++) {
      if (placings > 0) await place();
      const merged = mergeContributions(await bridge.ask({ op: "step" }, serialize(message)));
      if (!merged) continue;
      step.sum.set(merged.sum);
      if (step.changes) await record(message);
      return merged.reply;
    }
    return fail(
      "engine",
      "the executors keep losing their partitions",
      undefined,
      "they may be out of memory: raise `spark.executor.memoryOverhead`, or use more of them",
    );
  }

  async function record(message: StepMessage): Promise<void> {
    after = message.serial;
    (run.solver.rounds.some(({ name }) => name === message.name) ? rounds : setUp).push(message);
    if (rounds.length < MAX_ROUNDS && rounds.length * message.state.byteLength < MAX_BYTES) return;
    const request = await perform(READ_PARTITION_STATE.name, null);
    rounds.splice(0, Infinity, {
      ...message,
      name: RESTORE_PARTITION_STATE.name,
      request,
      state: message.state.subarray(0, 0),
    });
  }

  await place();
  // What the workers keep can be saved only if their round is let finish.
  if (run.solver.partitionState) bridge.signal = undefined;
  return createEngine(perform);
}

export async function openSpark(master: string | undefined, options: EngineOptions): Promise<Spark> {
  const bridge = await submit(master, options);
  const json = async <T>(header: object): Promise<T> => JSON.parse(String((await bridge.ask(header))[0])) as T;
  const match = (path: string): Promise<Entry[]> => json({ op: "match", path: urlOf(path) });
  const hadoop: FileSystem = {
    find: async (path) => (await json<Entry[]>({ op: "find", path: urlOf(path) })).at(0),
    list: async (path, isWanted) =>
      (await json<Entry[]>({ op: "children", path: urlOf(path) })).filter(({ name }) => isWanted(name)),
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
      const isPattern = found.length > 1 || !urlOf(path).replace(/\/+$/, "").endsWith(first.name);
      // A pattern gives the same keys whether it matches one folder or several.
      if (isPattern && (found.length > 1 || !first.isFolder || isKeyFolder(first)))
        return listMatchedParts(hadoop, found);
      return first.isFolder ? listParts(hadoop, first) : found;
    },
    read: (path) => hadoop.read(path),
    scan: async (job) =>
      (await bridge.ask({ op: "scan", inputs: inputsOf(job.layout) }, serialize(job))).map(
        (bytes) => deserialize(bytes) as Scanned,
      ),
    write: async (job, folder) =>
      void (await bridge.ask({ op: "write", inputs: inputsOf(job.layout), folder: urlOf(folder) }, serialize(job))),
    async open(layout, request, brief, driver) {
      const { holders } = request;
      await bridge.ask(
        { op: "deal", inputs: inputsOf(layout), holders },
        serialize({ name: "route", request, layout } satisfies PieceJob),
      );
      // The driver holds no rows, and its only work is on vectors.
      const run = await openRun(
        { ...brief, pass: brief.plan.arena, threads: 1 },
        { ...driver, here: [], rows: new ShuffleInbox().rows(brief.plan.profile) },
      );
      return { run, engine: await startRounds(bridge, run, brief, holders) };
    },
    close: () => bridge.close(),
  };
}
