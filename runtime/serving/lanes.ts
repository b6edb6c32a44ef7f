// Where a request is scored. A small one stays on the event loop, since a trip to a thread would take longer than it
// does. Medium and large ones have a worker thread each, so that neither the event loop nor a medium request waits for
// a large one. A body's bytes choose its first lane, which passes it on if it has too many rows for this model.
import { serialize } from "node:v8";
import { moduleLocation } from "../backends/installed.js";
import type { FittedModel } from "../inference/model.js";
import type { Overrides } from "../inference/overrides.js";
import { resolveThreads } from "../options.js";
import { BUSY, sizeOf } from "./admission.js";
import { Handler } from "./handler.js";
import type { ProtocolModel } from "./protocol.js";
import type { Reply } from "./reply.js";
import { RequestScorer, type KernelOptions } from "./request-scorer.js";
import { WorkerLane, type Client, type Job } from "./worker-lane.js";
import { workerSource } from "./worker-source.js";

/**
 * About the longest that a small request may take, and that the event loop spends on them before it looks at the sockets
 * again. A health check on a new connection waits for a few such turns.
 */
const SMALL_MILLISECONDS = 4;
/** About the longest that a medium request holds up the next. */
const MEDIUM_MILLISECONDS = 50;

function share(bytes: Uint8Array): Uint8Array {
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  return shared;
}

export class Lanes {
  private readonly medium: WorkerLane;
  private readonly large: WorkerLane;
  /** The small requests for the event loop's next turns. */
  private readonly waiting: Job[] = [];
  private nextTurn?: NodeJS.Immediate;

  private constructor(
    private readonly handler: Handler,
    source: string,
    { fitted }: FittedModel,
    overrides: Overrides,
    options: KernelOptions,
  ) {
    const setup = { model: share(serialize(fitted)), overrides, location: moduleLocation() };
    // Unless told otherwise, a large request leaves one core to the others.
    const threads = options.threads ?? Math.max(1, resolveThreads({}) - 1);
    this.large = new WorkerLane(source, { ...setup, options: { ...options, threads }, milliseconds: Infinity });
    this.medium = new WorkerLane(
      source,
      { ...setup, options: { ...options, threads: 1 }, milliseconds: MEDIUM_MILLISECONDS },
      (job) => (job.client.ticket.hold("large", job.body.bytes) ? this.large.submit(job) : job.client.refuse(BUSY)),
    );
  }

  /** Resolves when every lane has its kernels. */
  static async open(model: FittedModel, overrides: Overrides, options: KernelOptions): Promise<Lanes> {
    resolveThreads(options);
    // The event loop goes first: it reports a missing compiler as a diagnostic, and leaves native code in the cache.
    const handler = new Handler(new RequestScorer(model, overrides, { ...options, threads: 1 }));
    await handler.prepareNow(SMALL_MILLISECONDS);
    const lanes = new Lanes(handler, await workerSource(), model, overrides, options);
    const started = await Promise.allSettled([lanes.medium.start(), lanes.large.start()]);
    const failed = started.find((result) => result.status === "rejected");
    if (!failed) return lanes;
    await lanes.close();
    throw failed.reason;
  }

  get protocol(): ProtocolModel {
    return this.handler.protocol;
  }

  submit(job: Job): void {
    if (job.client.isOver) return;
    const size = sizeOf(job.body.bytes);
    if (size !== "small") return this[size].submit(job);
    this.waiting.push(job);
    this.scheduleTurn();
  }

  private scheduleTurn(): void {
    if (this.waiting.length > 0) this.nextTurn ??= setImmediate(() => void this.runTurn());
  }

  /** The replies are sent together: a write that wakes its client costs about as much as a row does. */
  private async runTurn(): Promise<void> {
    const end = performance.now() + SMALL_MILLISECONDS;
    const answered: [Client, Reply][] = [];
    for (let job; performance.now() < end && (job = this.waiting.shift());) {
      const { info, body, client } = job;
      if (client.isOver) continue;
      try {
        const reply = await this.handler.answerNow(info, body.join());
        if (reply) answered.push([client, reply]);
        else this.medium.submit(job);
      } catch (error) {
        client.fail(error);
      }
    }
    for (const [client, reply] of answered) client.send(reply);
    this.nextTurn = undefined;
    this.scheduleTurn();
  }

  async close(): Promise<void> {
    await Promise.all([this.medium.close(), this.large.close()]);
  }
}
