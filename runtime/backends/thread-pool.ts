// The WebAssembly back end's thread pool: one module runs on the calling thread and on workers that share its memory.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { CONTROL, controlBytes } from "../../compiler/emit/wat-threads.js";
import type { Addresses, LoadedCode } from "./backend.js";

/** The words of a worker's mailbox. A worker sleeps until `call` changes, runs, and then copies `call` to `done`. */
const MAILBOX = { call: 0, done: 1, start: 2, end: 3, threads: 4, words: 16 };

// The worker's source is a string, so that the bundle needs no separate file for it.
const WORKER = `
const { parentPort, workerData: { module, memory, control, mailbox, thread, scratch } } = require("node:worker_threads");
const { run } = new WebAssembly.Instance(module, { env: { memory, control, thread } }).exports;
parentPort.postMessage("ready");
for (let call = 0; ; call++) {
  while (Atomics.load(mailbox, ${MAILBOX.call}) === call) Atomics.wait(mailbox, ${MAILBOX.call}, call);
  try {
    run(mailbox[${MAILBOX.start}], mailbox[${MAILBOX.end}], mailbox[${MAILBOX.threads}], scratch);
  } catch {
    Atomics.store(new Int32Array(memory.buffer, control + ${CONTROL.failed}, 1), 0, 1);
  }
  Atomics.store(mailbox, ${MAILBOX.done}, call + 1);
  Atomics.notify(mailbox, ${MAILBOX.done});
}`;

type Run = (start: number, end: number, threads: number, scratch: number) => void;

export class ThreadPool implements LoadedCode {
  readonly base = 0;
  readonly buffer: ArrayBufferLike;
  private readonly entry: Run;

  private workers: { readonly worker: Worker; readonly mailbox: Int32Array }[] = [];

  constructor(
    private readonly module: WebAssembly.Module,
    private readonly memory: WebAssembly.Memory,
    private readonly addresses: Addresses,
  ) {
    this.buffer = memory.buffer;
    this.entry = new WebAssembly.Instance(module, { env: { memory, control: addresses.control, thread: 0 } }).exports
      .run as Run;
  }

  run(start: number, end: number, wanted: number): void {
    const helpers = this.workers.slice(0, wanted - 1);
    const threads = helpers.length + 1;
    if (threads > 1) new Uint8Array(this.buffer, this.addresses.control, controlBytes(threads)).fill(0);
    for (const { mailbox } of helpers) {
      mailbox.set([start, end, threads], MAILBOX.start);
      Atomics.add(mailbox, MAILBOX.call, 1);
      Atomics.notify(mailbox, MAILBOX.call);
    }
    this.entry(start, end, threads, this.addresses.scratch);
    for (const { mailbox } of helpers) {
      const call = mailbox[MAILBOX.call];
      while (Atomics.load(mailbox, MAILBOX.done) !== call) Atomics.wait(mailbox, MAILBOX.done, call - 1);
    }
  }

  /** If the system gives fewer threads than asked for, the pool works with those that it got. */
  async startThreads(threads: number): Promise<void> {
    const { module, memory } = this;
    const { control, scratch, scratchBytes } = this.addresses;
    const start = async (thread: number): Promise<(typeof this.workers)[number]> => {
      const mailbox = new Int32Array(new SharedArrayBuffer(4 * MAILBOX.words));
      const workerData = { module, memory, control, mailbox, thread, scratch: scratch + thread * scratchBytes };
      const worker = new Worker(WORKER, { eval: true, workerData, execArgv: [] });
      await once(worker, "message");
      return { worker, mailbox };
    };
    const results = await Promise.allSettled(Array.from({ length: threads - 1 }, (_, i) => start(i + 1)));
    const started = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
    const firstFailure = results.findIndex(({ status }) => status === "rejected");
    const surplus = firstFailure < 0 ? [] : started.splice(firstFailure);
    await Promise.all(surplus.map(({ worker }) => worker.terminate()));
    this.workers = started;
  }

  async stopThreads(): Promise<void> {
    await Promise.all(this.workers.splice(0).map(({ worker }) => worker.terminate()));
  }
}
