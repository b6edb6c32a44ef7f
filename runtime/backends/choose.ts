import type { TargetName } from "../../compiler/schedule/target.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend, BackendName } from "./backend.js";

export type BackendChoice = BackendName | "auto";

/** WebAssembly does this much in about a second more than native code, which is what compiling C costs. */
const WORTH_COMPILING = 6e10;

/** `auto` looks at the work and never at the cache or the threads, so that the same command gives the same bits. */
export async function chooseBackend(choice: BackendChoice, flops: number, target?: TargetName): Promise<Backend> {
  if (!["auto", "native", "wasm"].includes(choice)) {
    fail("badOption", `unknown back end \`${choice}\``, undefined, "the choices are auto, native and wasm");
  }
  if (choice === "native" || (choice === "auto" && flops >= WORTH_COMPILING)) {
    const native = await (await import("./native.js")).nativeBackend(target);
    if (!("lacks" in native)) return native;
    if (choice === "native") {
      fail(
        "backend",
        `the native back end needs ${native.lacks}`,
        undefined,
        `${native.cure}; or use \`--backend wasm\`, which needs nothing`,
      );
    }
  }
  return (await import("./wasm.js")).wasmBackend(target);
}

/** Starting WebAssembly's workers takes as long as this much work. */
const WORTH_WORKERS = 2e9;

/** A call that shares less than this spends more on waking the threads. */
const WORTH_WAKING = 2e6;

export function isWorthThreads({ name }: Backend, flops: number, times = 1): boolean {
  return flops >= WORTH_WAKING && (name === "native" || flops * times >= WORTH_WORKERS);
}

/** A step's weights cross between the cores each time. With fewer vector multiply-adds, two threads took up to twice as long as one. */
const WORTH_SHARING_A_STEP = 500_000;

export const isWorthSharing = ({ target }: Backend, stepFlops: number, elementBytes: number): boolean =>
  stepFlops / 2 / (target.vectorBytes / elementBytes) >= WORTH_SHARING_A_STEP;
