import type { Code } from "../../compiler/pipeline.js";
import type { Target } from "../../compiler/schedule/target.js";

export type BackendName = "native" | "wasm";

/** Generated code with its memory. Addresses count from `base`. */
export interface LoadedCode {
  readonly buffer: ArrayBufferLike;
  readonly base: number;
  /** Plays the tape between two addresses, on at most as many threads as have been started. */
  run(tape: number, end: number, threads: number): void;
  startThreads(threads: number): Promise<void>;
  stopThreads(): Promise<void>;
}

export interface Addresses {
  /** All the memory. */
  readonly bytes: number;
  /** The barrier's words. */
  readonly control: number;
  /** The first thread's scratch memory, and the distance to the next one's. */
  readonly scratch: number;
  readonly scratchBytes: number;
}

export interface Backend {
  readonly name: BackendName;
  readonly target: Target;
  instantiate(code: Code, addresses: Addresses): LoadedCode | Promise<LoadedCode>;
}
