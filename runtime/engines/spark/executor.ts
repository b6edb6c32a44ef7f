// The Node process on an executor. It outlives Spark's tasks, so its code and its partitions stay in memory between rounds.
import { hostname } from "node:os";
import { deserialize, serialize } from "node:v8";
import type { Rows } from "../../../data/features/prepare/load.js";
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import { whyNotNative } from "../../backends/choose.js";
import { checkRoomForTable } from "../cluster/capacity.js";
import { toFailure } from "../cluster/failure.js";
import type { Orders } from "../cluster/member-messages.js";
import type { Layout, Piece, PieceId } from "../cluster/pieces.js";
import { createPieceContext, type PieceJob } from "../cluster/scan.js";
import { route, ShuffleInbox, type Routing } from "../cluster/shuffle.js";
import { relocateSpec } from "../cluster/survey.js";
import { openWorker, runScan, type Worker } from "../cluster/worker.js";
import { encodeFailure, HungUp } from "./channel.js";
import { answerDirectly } from "./direct.js";
import { receivePieces } from "./inputs.js";
import { collectKeptRows } from "./kept-rows.js";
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
import { Pipe, type Frame } from "./pipe.js";
import { predictPieces } from "./predict.js";

/** The first frame of a request, from java/Tasks.java. */
type Header =
  | { readonly op: "scan" | "route" | "predict"; readonly pieces: readonly PieceId[] }
  /** `neighbours` counts the executor's workers. */
  | { readonly op: "load"; readonly worker: number; readonly neighbours: number }
  | { readonly op: "perform"; readonly worker: number }
  | { readonly op: "merge" };

/** What follows a shuffle block, for Java to find its worker by. */
function toAddress(worker: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(worker);
  return bytes;
}

class Executor {
  private worker?: Worker;
  /** The serial number of the last operation that changed this worker's state. */
  private applied = NaN;
  /** The last operation's serial number and reply. A task is run again until all of its job's tasks have answered. */
  private last?: { readonly serial: number; readonly reply: Buffer };
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly cores: number,
    private readonly pipe: Pipe,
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

  private receivePieces(pieces: readonly PieceId[], layout: Layout): AsyncIterable<Piece> {
    // The readers of files keep their chunks.
    this.pipe.reusesMemory = layout.files[0].frame !== undefined;
    return receivePieces(pieces, layout, this.pipe.frames());
  }

  private async receiveRows(index: number, { config, kept }: ReplayLog): Promise<Rows> {
    if (kept) return collectKeptRows(kept, index, this.receivePieces(kept.shares[index], kept.layout));
    const inbox = new ShuffleInbox();
    this.pipe.reusesMemory = true;
    for await (const block of this.pipe.frames()) inbox.receive(new Uint8Array(block.buffer, 0, block.length));
    return inbox.rows(config.plan.profile);
  }

  private async load(index: number, neighbours: number, log: ReplayLog): Promise<void> {
    const { config, workers, tableBytes, operations, after, serial } = log;
    if (this.applied === after || this.applied === serial) return;
    await this.close();
    process.title = `mlspec worker ${index} of ${workers}`;
    if (tableBytes !== undefined) checkRoomForTable(tableBytes, neighbours);
    const rows = await this.receiveRows(index, log);
    const located = relocateSpec(config.plan.spec);
    const worker = await openWorker(config, { located, index, workers, rows, cores: this.cores });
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

  private async *answer(header: Header): AsyncGenerator<Frame, void, undefined> {
    const frames = this.pipe.frames();
    if (header.op === "merge") {
      const parts: Buffer[] = [];
      for await (const frame of frames) parts.push(frame);
      const merged = mergeContributions(parts);
      return yield merged ? serialize(merged) : LOST;
    }
    const message: unknown = deserialize((await frames.next()).value ?? bug("a request is cut short"));
    if (header.op === "perform") return yield await this.perform(header.worker, message as OperationMessage);
    if (header.op === "load") {
      await this.load(header.worker, header.neighbours, message as ReplayLog);
      const { direct } = message as ReplayLog;
      const perform = (bytes: Buffer): Promise<Buffer> =>
        this.inTurn(() => this.perform(header.worker, deserialize(bytes) as OperationMessage));
      return direct && answerDirectly(direct, header.worker, perform);
    }
    const job = message as PieceJob;
    const pieces = this.receivePieces(header.pieces, job.layout);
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
        for (const [worker, block] of blocks) yield [block, toAddress(worker)];
  }

  /** Sends the reply's frames. Gives the failure to end them with, if there is one. */
  async serve(header: Header): Promise<string | undefined> {
    try {
      for await (const frame of this.answer(header)) await this.pipe.send(frame);
      return undefined;
    } catch (error) {
      return encodeFailure(toFailure(error));
    }
  }
}

/** Answers one request at a time, until the JVM hangs up. */
export async function run(cores: string): Promise<void> {
  const pipe = new Pipe();
  const executor = new Executor(Number(cores), pipe);
  try {
    for (let request = await pipe.request(); ;) {
      const header = JSON.parse(String(request)) as Header;
      request = await pipe.end(await executor.inTurn(() => executor.serve(header)));
    }
  } catch (error) {
    if (!(error instanceof HungUp)) throw error;
  } finally {
    await executor.close();
  }
}
