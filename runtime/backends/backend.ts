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

export interface Backend {
  readonly name: BackendName;
  readonly target: Target;
  instantiate(code: Code, addresses: Addresses): LoadedCode | Promise<LoadedCode>;
}
