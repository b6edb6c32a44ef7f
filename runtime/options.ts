// The options that training and prediction share.
import type { TargetName } from "../compiler/schedule/target.js";
import { availableCores, defaultCores } from "../data/io/cores.js";
import { fail, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";
import { MAX_THREADS } from "../grammar/schema/vocabulary.js";
import type { BackendChoice } from "./backends/choose.js";

/** What every call that runs kernels takes. */
export interface RunOptions {
  /** Default `auto`: native if there is a C compiler and the work repays compiling, else WebAssembly. */
  readonly backend?: BackendChoice;
  /** The most threads to use, up to the cores available. Default: the spec's, else all. Never changes a result. */
  readonly threads?: number;
  /** The instruction set to generate code for. Default: the widest that the CPU has. */
  readonly target?: TargetName;
  readonly onWarning?: (warning: Diagnostic) => void;
  /** Stops the work, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** The caller's `threads`, or else `stated`, but at most the cores: more threads would only wait for each other. */
export function resolveThreads({ threads }: RunOptions, stated = defaultCores()): number {
  if (threads === undefined) return Math.min(stated, availableCores());
  if (Number.isInteger(threads) && threads >= 1 && threads <= MAX_THREADS) return Math.min(threads, availableCores());
  return fail("badOption", `\`threads\` must be a whole number from 1 to ${MAX_THREADS}, but is ${threads}`);
}
