// One WebAssembly module running on the calling thread and on workers that share its memory.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { CONTROL, controlBytes } from "../../compiler/emit/wat-threads.js";
import type { Addresses, LoadedCode } from "./backend.js";

/** The words of a worker's mailbox. It sleeps until `round` changes, and sets `done` to that when it has finished. */
const MAIL = { round: 0, done: 1, tape: 2, end: 3, threads: 4, words: 16 };

// A string, so that it needs no file of its own in the bundle.
const WORKER = `
const { parentPort, workerData: { module, memory, control, mail, thread, scratch } } = require("node:worker_threads");
const { run } = new WebAssembly.Instance(module, { env: { memory, control, thread } }).exports;
parentPort.postMessage("ready");
for (let round = 0; ; round++) {
  while (Atomics.load(mail, ${MAIL.round}) === round) Atomics.wait(mail, ${MAIL.round}, round);
  try {
    run(mail[${MAIL.tape}], mail[${MAIL.end}], mail[${MAIL.threads}], scratch);
  } catch {
    Atomics.store(new Int32Array(memory.buffer, control + ${CONTROL.failed}, 1), 0, 1);
  }
  Atomics.store(mail, ${MAIL.done}, round + 1);
  Atomics.notify(mail, ${MAIL.done});
}`;

type Run = (tape: number, end: number, threads: number, scratch: number) => void;

export class ThreadPool implements LoadedCode {
  readonly base = 0;
  readonly buffer: ArrayBufferLike;
  private readonly entry: Run;

  private workers: { readonly worker: Worker; readonly mail: Int32Array }[] = [];

  constructor(
    private readonly module: WebAssembly.Module,
    private readonly memory: WebAssembly.Memory,
    private readonly addresses: Addresses,
  ) {
    this.buffer = memory.buffer;
    this.entry = new WebAssembly.Instance(module, { env: { memory, control: addresses.control, thread: 0 } }).exports
      .run as Run;
  }

  run(tape: number, end: number, wanted: number): void {
    const helpers = this.workers.slice(0, wanted - 1);
    const threads = helpers.length + 1;
    if (threads > 1) new Uint8Array(this.buffer, this.addresses.control, controlBytes(threads)).fill(0);
    for (const { mail } of helpers) {
      mail.set([tape, end, threads], MAIL.tape);
      Atomics.add(mail, MAIL.round, 1);
      Atomics.notify(mail, MAIL.round);
    }
    this.entry(tape, end, threads, this.addresses.scratch);
    for (const { mail } of helpers) {
      const round = mail[MAIL.round];
      while (Atomics.load(mail, MAIL.done) !== round) Atomics.wait(mail, MAIL.done, round - 1);
    }
  }

  /** If the system gives fewer threads than asked for, those do the work. */
  async startThreads(threads: number): Promise<void> {
    const { module, memory } = this;
    const { control, scratch, scratchBytes } = this.addresses;
    const start = async (thread: number): Promise<(typeof this.workers)[number]> => {
      const mail = new Int32Array(new SharedArrayBuffer(4 * MAIL.words));
      const workerData = { module, memory, control, mail, thread, scratch: scratch + thread * scratchBytes };
      const worker = new Worker(WORKER, { eval: true, workerData, execArgv: [] });
      await once(worker, "message");
      return { worker, mail };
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
