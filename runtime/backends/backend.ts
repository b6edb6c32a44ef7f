// What a back end must provide: it turns generated code into something that runs.
import type { Code } from "../../compiler/pipeline.js";
import type { Target } from "../../compiler/schedule/target.js";

export type BackendName = "native" | "wasm";

/** Generated code with its memory. Addresses count from `base`. */
export interface LoadedCode {
  readonly buffer: ArrayBufferLike;
  readonly base: number;
  /** Runs the commands from address `start` up to `end`, on at most as many threads as have been started. */
  run(start: number, end: number, threads: number): void;
  startThreads(threads: number): Promise<void>;
  stopThreads(): Promise<void>;
}

export interface Addresses {
  /** The size of the whole memory. */
  readonly bytes: number;
  /** The words through which WebAssembly's threads coordinate. */
  readonly control: number;
  /** The first thread's scratch memory. */
  readonly scratch: number;
  /** The distance from one thread's scratch memory to the next thread's. */
  readonly scratchBytes: number;
}

/** Some commands for one of the codes that share a memory. One thread runs them all. */
export interface Job {
  /** The code's position among those that were loaded. */
  readonly code: number;
  /** Where the code's address 0 lies, counted from the memory's `base`: a multiple of 64. The rest count from here. */
  readonly origin: number;
  readonly start: number;
  readonly end: number;
  readonly scratch: number;
}

/** Several codes with one memory, in which each job has an arena of its own and all read the same data. */
export interface SharedCode {
  readonly buffer: ArrayBufferLike;
  readonly base: number;
  /** Loads one more relocatable code, even while jobs run, and returns its position. */
  add(code: Code, signal?: AbortSignal): Promise<number>;
  /** Forgets a code that no unfinished job has. */
  remove(code: number): void;
  /** Runs a job on the calling thread. */
  run(job: Job): void;
  /** Runs a job on the first thread that is free, or on the calling one if none was started. */
  submit(job: Job): Promise<void>;
  startThreads(threads: number): Promise<void>;
  /** Waits for the jobs that are under way. */
  stopThreads(): Promise<void>;
}

/** Takes over builds that their caller does not wait for. */
export interface Background {
  start(build: (signal: AbortSignal) => Promise<unknown>): void;
}

/** With a `background`, the memory is there at once, but no code may run and no thread start until its builds are done. */
export interface Backend {
  readonly name: BackendName;
  readonly target: Target;
  /** Starts to build code that is likely to be instantiated or shared. Absent if building takes no time to speak of. */
  prebuild?(codes: readonly Code[], background: Background): void;
  instantiate(code: Code, addresses: Addresses, background?: Background): LoadedCode | Promise<LoadedCode>;
  /** `codes` must have been generated as `relocatable`. The memory starts as zeros. */
  share(codes: readonly Code[], bytes: number, background?: Background): Promise<SharedCode>;
  /** As `share`, with no codes yet, in a memory that another back end made. Absent if this one cannot do that. */
  join?(memory: Pick<SharedCode, "buffer" | "base">): Promise<SharedCode>;
}

/** What WebAssembly can address. */
export const MAX_WASM_BYTES = 2 ** 32;
