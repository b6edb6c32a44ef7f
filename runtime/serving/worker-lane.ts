// A worker thread, and the requests that wait for it.
import { Worker } from "node:worker_threads";
import { BUSY, type Ticket } from "./admission.js";
import type { Body } from "./body.js";
import type { BodyInfo } from "./handler.js";
import type { HttpError, Reply } from "./reply.js";
import type { WorkerJob, WorkerResult, WorkerSetup } from "./worker.js";

/** The client's end of a request. */
export interface Client {
  readonly ticket: Ticket;
  readonly isOver: boolean;
  /** Called if the client goes away. */
  onGone?: () => void;
  send(reply: Reply): void;
  refuse(error: HttpError): void;
  /** For an error that is not the client's fault. */
  fail(error: unknown): void;
}

export interface Job {
  readonly info: BodyInfo;
  readonly body: Body;
  readonly client: Client;
}

/**
 * Requests go in the order of their arrival plus a millisecond for this many bytes, about the time that they take. So a
 * short one passes longer ones, but none waits for ever.
 */
const BYTES_PER_MILLISECOND = 5000;

export class WorkerLane {
  private worker?: Worker;
  /** Gets the thread's next message, or its death as a fault. */
  private settle?: (result: WorkerResult) => void;
  /** By their turn, the soonest first. */
  private waiting: { readonly job: Job; readonly turn: number }[] = [];
  private draining?: Promise<void>;
  private isClosed = false;
  private readonly cancelled = new Int32Array(new SharedArrayBuffer(4));

  /** `passOn` takes the requests that the thread finds too long. */
  constructor(
    private readonly source: string,
    private readonly setup: Omit<WorkerSetup, "cancelled">,
    private readonly passOn?: (job: Job) => void,
  ) {}

  private async nextResult(): Promise<Reply | undefined> {
    const result = await new Promise<WorkerResult>((resolve) => (this.settle = resolve));
    if ("fault" in result) throw result.fault;
    return result.reply;
  }

  /** Resolves when the thread has its kernels. After a thread dies, the next request starts another. */
  async start(): Promise<Worker> {
    const workerData: WorkerSetup = { ...this.setup, cancelled: this.cancelled };
    const worker = new Worker(this.source, { eval: true, workerData, execArgv: [] });
    let fault: unknown = new Error("a worker thread of the server ended");
    this.worker = worker;
    worker.on("message", (result: WorkerResult) => this.settle?.(result));
    worker.on("error", (error) => (fault = error));
    worker.on("exit", () => {
      this.worker = undefined;
      this.settle?.({ fault });
    });
    await this.nextResult().catch(async (error: unknown) => {
      await worker.terminate();
      throw error;
    });
    return worker;
  }

  submit(job: Job): void {
    if (this.isClosed) return;
    const entry = { job, turn: performance.now() + job.body.bytes / BYTES_PER_MILLISECOND };
    this.waiting.splice(this.waiting.findLastIndex(({ turn }) => turn <= entry.turn) + 1, 0, entry);
    job.client.onGone = () => (this.waiting = this.waiting.filter((other) => other !== entry));
    this.draining ??= this.drain();
  }

  private async drain(): Promise<void> {
    for (let entry; (entry = this.waiting.shift());) {
      const { job } = entry;
      await this.run(job).catch((error: unknown) => job.client.fail(error));
    }
    this.draining = undefined;
  }

  private async run(job: Job): Promise<void> {
    const { info, body, client } = job;
    if (!client.ticket.mayStart()) return client.refuse(BUSY);
    Atomics.store(this.cancelled, 0, 0);
    client.onGone = () => Atomics.store(this.cancelled, 0, 1);
    try {
      const worker = this.worker ?? (await this.start());
      // A body that may be passed on is copied, since the next lane needs it too.
      worker.postMessage({ info, blocks: body.blocks } satisfies WorkerJob, this.passOn ? [] : body.transferable);
      const reply = await this.nextResult();
      if (reply) return client.send(reply);
    } finally {
      client.onGone = undefined;
    }
    if (!client.isOver) this.passOn?.(job);
  }

  /** The running request is cancelled and waited for: ending its thread would leave the native kernels' threads. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.waiting = [];
    Atomics.store(this.cancelled, 0, 1);
    await this.draining;
    await this.worker?.terminate();
  }
}
