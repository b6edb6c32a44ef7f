// Chooses a back end, and says whether some work repays threads. A new back end is listed here.
import type { TargetName } from "../../compiler/schedule/target.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend, BackendName } from "./backend.js";

export type BackendChoice = BackendName | "auto";

/** At this many FLOPs WebAssembly takes about a second longer than native code, which is what compiling C costs. */
const MIN_FLOPS_TO_COMPILE = 6e10;

/** What native code needs and this machine lacks, and how to get it. */
export interface Lack {
  readonly missing: string;
  readonly help: string;
}

const lacks = new WeakMap<Backend, Lack>();

/** Set for a back end that `auto` chose only because native code cannot be had. */
export const whyNotNative = (backend: Backend): Lack | undefined => lacks.get(backend);

/** `auto` depends on `flops`, and never on the cache or the threads, so that the same command gives the same bits. */
export async function chooseBackend(choice: BackendChoice, flops: number, target?: TargetName): Promise<Backend> {
  if (!["auto", "native", "wasm"].includes(choice)) {
    fail("badOption", `unknown back end \`${choice}\``, undefined, "the choices are auto, native and wasm");
  }
  let lack: Lack | undefined;
  if (choice === "native" || (choice === "auto" && flops >= MIN_FLOPS_TO_COMPILE)) {
    const native = await (await import("./native.js")).nativeBackend(target);
    if (!("missing" in native)) return native;
    if (choice === "native") {
      fail(
        "backend",
        `the native back end needs ${native.missing}`,
        undefined,
        `${native.help}; or use \`--backend wasm\`, which needs nothing`,
      );
    }
    lack = native;
  }
  const wasm = (await import("./wasm.js")).wasmBackend(target);
  if (lack) lacks.set(wasm, lack);
  return wasm;
}

/**
 * Members have more code than one network, often stop early, and do much besides matmuls. With vectors narrower than
 * AVX-512's, native code repaid its compilation only from 1e11 to 3e11 FLOPs.
 */
const MIN_MEMBERS_FLOPS_ON_NARROW_VECTORS = 2e11;

/** As `chooseBackend`, for training members or predicting with them. */
export async function chooseForMembers(choice: BackendChoice, flops: number, target?: TargetName): Promise<Backend> {
  const backend = await chooseBackend(choice, flops, target);
  const isRepaid = backend.target.name === "avx512" || flops >= MIN_MEMBERS_FLOPS_ON_NARROW_VECTORS;
  return choice === "auto" && backend.name === "native" && !isRepaid ? chooseBackend("wasm", flops, target) : backend;
}

/**
 * A search's runs are so short that V8 is still optimizing their WebAssembly, which took 5 times as long as native code.
 * So they repay the compiler sooner than one long run does.
 */
const MIN_TRIAL_FLOPS_TO_COMPILE = 2e10;

/** As `chooseBackend`, for a shape whose trials have taken `flops` in all. */
export const chooseForTrials = (choice: BackendChoice, flops: number, target?: TargetName): Promise<Backend> =>
  chooseBackend(choice, flops < MIN_TRIAL_FLOPS_TO_COMPILE ? 0 : Infinity, target);

/** Starting WebAssembly's worker threads takes as long as this many FLOPs. */
const MIN_FLOPS_TO_START_WORKERS = 2e9;

/** With fewer FLOPs than this, waking the threads costs more than they save. */
const MIN_FLOPS_TO_WAKE_THREADS = 2e6;

/** Whether threads repay their cost on work of `flops` that is done `times` times. */
export function isWorthThreads({ name }: Backend, flops: number, times = 1): boolean {
  return flops >= MIN_FLOPS_TO_WAKE_THREADS && (name === "native" || flops * times >= MIN_FLOPS_TO_START_WORKERS);
}

/**
 * A step's weights cross between the cores each time. With fewer vector multiply-adds than this, two threads took up to
 * twice as long as one.
 */
const MIN_MULTIPLY_ADDS_TO_SHARE_STEP = 500_000;

export const isWorthSharingStep = ({ target }: Backend, stepFlops: number, elementBytes: number): boolean =>
  stepFlops / 2 / (target.vectorBytes / elementBytes) >= MIN_MULTIPLY_ADDS_TO_SHARE_STEP;
