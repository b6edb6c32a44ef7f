// A worker thread's program: it parses, scores and formats one request at a time. It is bundled by worker-source.ts.
import { deserialize } from "node:v8";
import { parentPort, workerData } from "node:worker_threads";
import { FittedModel } from "../inference/model.js";
import type { Overrides } from "../inference/overrides.js";
import type { Fitted } from "../storage/model.js";
import { Handler, type BodyInfo } from "./handler.js";
import { HttpError, type Reply } from "./reply.js";
import { RequestScorer, type KernelOptions } from "./request-scorer.js";

export interface WorkerSetup {
  /** The serialized `Fitted`, in shared memory, so that starting a thread costs the event loop no copy. */
  readonly model: Uint8Array;
  readonly overrides: Overrides;
  readonly options: KernelOptions;
  /** A request that would take longer is passed on. */
  readonly milliseconds: number;
  /** Its one word is set when nobody waits for the running request any more. */
  readonly cancelled: Int32Array;
  /** Stands for `import.meta.url`, from where koffi is found. */
  readonly location: string;
}

export interface WorkerJob {
  readonly info: BodyInfo;
  readonly blocks: readonly Uint8Array[];
}

/** With neither field, the request is passed on; or, as the first message, the thread is ready. */
export interface WorkerResult {
  readonly reply?: Reply;
  readonly fault?: unknown;
}

const { model, overrides, options, milliseconds, cancelled } = workerData as WorkerSetup;
const handler = new Handler(new RequestScorer(new FittedModel(deserialize(model) as Fitted), overrides, options));

function checkCancelled(): void {
  if (Atomics.load(cancelled, 0)) throw new HttpError(503, "the request was cancelled");
}

function post(result: WorkerResult, transfer: ArrayBuffer[] = []): void {
  parentPort?.postMessage(result, transfer);
}

async function run({ info, blocks }: WorkerJob): Promise<void> {
  const reply = await handler.answer(info, Buffer.concat(blocks), checkCancelled);
  if (!reply) return post({});
  // These bytes own their memory, as a Buffer from Node's pool does not, so they can be moved without a copy.
  const body = typeof reply.body === "string" ? new TextEncoder().encode(reply.body) : new Uint8Array(reply.body);
  post({ reply: { ...reply, body } }, [body.buffer]);
}

const postFault = (fault: unknown): void => post({ fault });

parentPort?.on("message", (job: WorkerJob) => void run(job).catch(postFault));
handler.prepare(milliseconds).then(() => post({}), postFault);
