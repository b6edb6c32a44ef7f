// The Node process on an executor. It outlives Spark's tasks, so its code and its partitions stay in memory between rounds.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { readdir, rmdir } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { hostname } from "node:os";
import { dirname } from "node:path";
import { deserialize, serialize } from "node:v8";
import { addressLimit } from "../../../data/io/memory.js";
import { bug, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { whyNotNative } from "../../backends/choose.js";
import { checkRoomForTable } from "../cluster/capacity.js";
import { toFailure } from "../cluster/failure.js";
import type { Orders } from "../cluster/member-messages.js";
import type { PieceId } from "../cluster/pieces.js";
import { createPieceContext, type PieceJob } from "../cluster/scan.js";
import { route, ShuffleInbox, type Routing } from "../cluster/shuffle.js";
import { relocateSpec } from "../cluster/survey.js";
import { openWorker, runScan, type Worker } from "../cluster/worker.js";
import { addressLimitError } from "./address-space.js";
import { Channel, encodeFailure } from "./channel.js";
import { answerDirectly } from "./direct.js";
import { receivePieces, type ReadingTask } from "./inputs.js";
import {
  LOST,
  mergeContributions,
  POLL,
  type Contribution,
  type OperationMessage,
  type ReplayLog,
  type Step,
  type StepResult,
} from "./messages.js";
import { predictPieces } from "./predict.js";

/** A process that holds no partitions ends after this long without work. */
const IDLE_MILLISECONDS = 20_000;

/** The first frame of a request. */
type Header = {
  readonly op: "scan" | "route" | "predict" | "load" | "perform" | "merge";
  readonly worker: number;
} & (Pick<ReadingTask, "pieces"> | PieceId);

type Incoming = AsyncIterator<Buffer, void> & AsyncIterable<Buffer>;

const take = async (frames: Incoming): Promise<Buffer> => (await frames.next()).value ?? bug("a request is cut short");

class Executor {
  private worker?: Worker;
  /** The serial number of the last operation that changed this worker's state. */
  private applied = NaN;
  /** The last operation's serial number and reply. A task is run again until all of its job's tasks have answered. */
  private last?: { readonly serial: number; readonly reply: Buffer };
  private queue: Promise<unknown> = Promise.resolve();

  /** `folder` has the sockets of all the Node processes of this executor. */
  constructor(
    private readonly cores: number,
    private readonly folder: string,
  ) {}

  async close(): Promise<void> {
    await this.worker?.close();
    this.worker = undefined;
    this.applied = NaN;
    this.last = undefined;
  }

  /** Runs `work` once all earlier work has ended. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }

  get isHolding(): boolean {
    return this.worker !== undefined;
  }

  private async load(
    index: number,
    { config, workers, tableBytes, operations, after, serial }: ReplayLog,
    blocks: Incoming,
  ): Promise<void> {
    if (this.applied === after || this.applied === serial) return;
    await this.close();
    if (tableBytes !== undefined)
      checkRoomForTable(tableBytes, (await readdir(this.folder)).filter((name) => name.startsWith("w")).length);
    const inbox = new ShuffleInbox();
    for await (const block of blocks) inbox.receive(new Uint8Array(block.buffer, block.byteOffset, block.length));
    const { spec, profile } = config.plan;
    const worker = await openWorker(config, {
      located: relocateSpec(spec),
      index,
      workers,
      rows: inbox.rows(profile),
      cores: this.cores,
    });
    this.worker = worker;
    for (const operation of operations) await this.apply(worker, operation);
    this.applied = after;
  }

  private async apply(worker: Worker, { name, request, state }: Step): Promise<StepResult> {
    const operation = worker.find(name);
    operation.state.set(state);
    operation.sum.fill(0);
    return { name, reply: await operation.run(request), sum: operation.sum };
  }

  private async poll({ host }: Worker, index: number, { name, request, state }: Step): Promise<StepResult> {
    const orders = (request as ReadonlyMap<number, Orders>).get(index);
    return { name, reply: new Map(orders && host ? [[index, await host.poll(orders)]] : []), sum: state };
  }

  private async perform(index: number, { steps, serial, after }: OperationMessage): Promise<Buffer> {
    const { worker } = this;
    if (this.last?.serial === serial) return this.last.reply;
    if (!worker || this.applied !== after) return LOST;
    const changes = steps.some(({ name }) => name !== POLL && worker.find(name).changes);
    // If the operation fails half-way, the state is unusable and the worker must be loaded again.
    if (changes) this.applied = NaN;
    const results: StepResult[] = [];
    for (const step of steps)
      results.push(await (step.name === POLL ? this.poll(worker, index, step) : this.apply(worker, step)));
    const lack = whyNotNative(worker.run.instance.backend);
    const reply = serialize({ results, fallbacks: lack ? [{ ...lack, host: hostname() }] : [] } satisfies Contribution);
    if (changes) this.applied = serial;
    this.last = { serial, reply };
    return reply;
  }

  async *answer(frames: Incoming): AsyncGenerator<Uint8Array, void, undefined> {
    const header = JSON.parse(String(await take(frames))) as Header;
    if (header.op === "merge") {
      const parts: Buffer[] = [];
      for await (const frame of frames) parts.push(frame);
      const merged = mergeContributions(parts);
      return yield merged ? serialize(merged) : LOST;
    }
    const message: unknown = deserialize(await take(frames));
    if (header.op === "perform") return yield await this.perform(header.worker, message as OperationMessage);
    if (header.op === "load") {
      await this.load(header.worker, message as ReplayLog, frames);
      const { direct } = message as ReplayLog;
      const perform = (bytes: Buffer): Promise<Buffer> =>
        this.inTurn(() => this.perform(header.worker, deserialize(bytes) as OperationMessage));
      return direct && answerDirectly(direct, header.worker, perform);
    }
    const job = message as PieceJob;
    const pieces = receivePieces(header, job.layout, frames);
    if (header.op === "predict")
      return yield* predictPieces(job.layout, pieces, job.request as Parameters<typeof predictPieces>[2]);
    if (header.op === "scan") {
      for await (const piece of pieces) yield serialize(await runScan(job, piece));
      return;
    }
    const routing = job.request as Routing;
    if (routing.tableBytes !== undefined) checkRoomForTable(routing.tableBytes, 1);
    for await (const piece of pieces)
      for await (const blocks of route(createPieceContext(job.layout, piece), routing))
        for (const [worker, block] of blocks) yield* [Buffer.from(String(worker)), block];
  }
}

/** A failed allocation is put down to the limit on the address space, if there is one. */
function explain(error: unknown): unknown {
  const isAllocation =
    (error instanceof RangeError || error instanceof MlspecError) && /allocat|address space/i.test(error.message);
  const limit = isAllocation && addressLimit();
  return limit ? addressLimitError(hostname(), limit) : error;
}

async function serve(executor: Executor, socket: Socket): Promise<void> {
  const channel = new Channel(socket);
  const frames = channel.frames();
  async function* reply(): AsyncGenerator<Uint8Array> {
    yield* executor.answer(frames);
    while (!(await frames.next()).done);
  }
  try {
    // An empty message comes first as a greeting, which tells the bridge that this process is not about to end.
    await channel.send([]);
    await channel.send(reply());
  } catch (error) {
    await channel.fail(encodeFailure(toFailure(explain(error)))).catch(() => {});
  }
  socket.end().resume();
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Serves at `path`, one request at a time, for as long as that socket is there and the process `owner` lives. */
export async function run(path: string, owner: string, cores: string): Promise<void> {
  const executor = new Executor(Number(cores), dirname(path));
  let waiting = 0;
  let lastUse = Date.now();
  const server = createServer((socket) => {
    waiting++;
    void executor
      .inTurn(() => serve(executor, socket))
      .then(() => {
        waiting--;
        lastUse = Date.now();
      });
  }).listen(path);
  const watch = setInterval(() => {
    const isIdle = !executor.isHolding && waiting === 0 && Date.now() - lastUse > IDLE_MILLISECONDS;
    if (isIdle || !existsSync(path) || !isAlive(Number(owner))) server.close();
  }, 1000);
  // When PySpark stops, it sends SIGHUP to its workers' whole process group.
  process.once("SIGHUP", () => server.close());
  await once(server, "close").finally(() => clearInterval(watch));
  await executor.close();
  await rmdir(dirname(path)).catch(() => {});
}
