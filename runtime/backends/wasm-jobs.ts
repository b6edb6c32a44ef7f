// The WebAssembly back end's threads for jobs. Workers take jobs from a ring in shared memory, and answer with a message.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Job, SharedCode } from "./backend.js";
import { JobQueue, MAX_POSTED, type JobEvents, type JobThreads } from "./job-queue.js";

/** The ring's words: how many jobs have been taken and posted, both modulo 2^32, and then the jobs. */
const RING = { head: 0, tail: 1, jobs: 2 };
const JOB_WORDS = 6;

// The worker's source is a string, so that the bundle needs no separate file for it. A worker reads a job before it
// takes it, since the place of a taken job may be written again. A module that is added later is sent before its first job.
const WORKER = `
const { parentPort, receiveMessageOnPort, workerData: { modules, memory, ring } } = require("node:worker_threads");
const entries = [];
parentPort.postMessage("ready");
for (;;) {
  const head = Atomics.load(ring, ${RING.head});
  if (Atomics.wait(ring, ${RING.tail}, head) !== "not-equal") continue;
  const at = ${RING.jobs} + (head & ${MAX_POSTED - 1}) * ${JOB_WORDS};
  const [ticket, code, origin, start, end, scratch] = ring.slice(at, at + ${JOB_WORDS});
  if (Atomics.compareExchange(ring, ${RING.head}, head, head + 1) !== head) continue;
  try {
    for (let change; (change = receiveMessageOnPort(parentPort)?.message); entries[change.code] = undefined)
      modules[change.code] = change.module;
    entries[code] ??= new WebAssembly.Instance(modules[code], { env: { memory } }).exports.run;
    entries[code](origin, start, end, scratch);
    parentPort.postMessage(ticket);
  } catch (error) {
    parentPort.postMessage({ ticket, message: error.message });
  }
}`;

type Answer = number | { readonly ticket: number; readonly message: string };

type Entry = (origin: number, start: number, end: number, scratch: number) => void;

/** By position. One that was removed is undefined. */
type Modules = (WebAssembly.Module | undefined)[];

/**
 * If the system gives fewer threads than asked for, those that it gave do the work. While they live, they are among the
 * `listeners` for changes to the modules.
 */
async function startWorkers(
  modules: Modules,
  listeners: Set<Worker>,
  memory: WebAssembly.Memory,
  threads: number,
  events: JobEvents,
): Promise<JobThreads | undefined> {
  const ring = new Int32Array(new SharedArrayBuffer(4 * (RING.jobs + MAX_POSTED * JOB_WORDS)));
  const start = async (): Promise<Worker> => {
    const worker = new Worker(WORKER, { eval: true, workerData: { modules, memory, ring }, execArgv: [] });
    listeners.add(worker.on("exit", () => listeners.delete(worker)));
    await once(worker, "message");
    return worker;
  };
  const results = await Promise.allSettled(Array.from({ length: threads }, start));
  const workers = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
  if (workers.length === 0) return undefined;
  const stop = async (): Promise<void> => {
    await Promise.all(workers.splice(0).map((worker) => worker.terminate()));
  };
  for (const worker of workers) {
    worker.on("message", (answer: Answer) => {
      if (typeof answer === "number") events.finished(answer);
      else events.finished(answer.ticket, new WebAssembly.RuntimeError(answer.message));
    });
    worker.on("error", (error: Error) => void stop().then(() => events.lost(error)));
    worker.unref();
  }
  return {
    post(ticket, { code, origin, start, end, scratch }) {
      const at = RING.jobs + (ring[RING.tail] & (MAX_POSTED - 1)) * JOB_WORDS;
      ring.set([ticket, code, origin, start, end, scratch], at);
      Atomics.add(ring, RING.tail, 1);
      Atomics.notify(ring, RING.tail, 1);
    },
    keepAlive: (isWanted) => workers.forEach((worker) => (isWanted ? worker.ref() : worker.unref())),
    stop,
  };
}

export function shareWasm(
  modules: Modules,
  memory: WebAssembly.Memory,
  compile: (text: string) => WebAssembly.Module,
): SharedCode {
  const listeners = new Set<Worker>();
  const entries: (Entry | undefined)[] = [];
  function run({ code, origin, start, end, scratch }: Job): void {
    const module = modules[code] ?? bug("a job's code was removed");
    (entries[code] ??= new WebAssembly.Instance(module, { env: { memory } }).exports.run as Entry)(
      origin,
      start,
      end,
      scratch,
    );
  }
  function change(code: number, module?: WebAssembly.Module): number {
    modules[code] = module;
    entries[code] = undefined;
    for (const worker of listeners) worker.postMessage({ code, module });
    return code;
  }
  return new JobQueue(
    memory.buffer,
    0,
    run,
    (threads, events) => startWorkers(modules, listeners, memory, threads, events),
    ({ text }) => Promise.resolve(change(modules.length, compile(text))),
    (code) => void change(code),
  );
}
