// Loads built C into this process, and allocates the memory that it works on.
import type { Code } from "../../compiler/pipeline.js";
import { ALIGNMENT, roundUp } from "../../compiler/plan/plan.js";
import { defaultCores } from "../../data/io/cores.js";
import { bug, fail, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import type { Background } from "./backend.js";
import { withLibrary } from "./cache.js";
import type { Koffi } from "./installed.js";
import type { Toolchain } from "./toolchain.js";

export type SharedLibrary = ReturnType<Koffi["load"]>;

interface Loading {
  readonly library: Promise<SharedLibrary>;
  /** That of the run which started the build. */
  readonly signal?: AbortSignal;
}

/** Libraries stay loaded, so a process that runs one model many times loads it once. */
const libraries = new Map<string, Loading>();

export async function loadLibrary(
  koffi: Koffi,
  toolchain: Toolchain,
  source: string,
  signal?: AbortSignal,
  split?: () => string[],
): Promise<SharedLibrary> {
  const key = `${toolchain.command}\n${source}`;
  const loading = libraries.get(key) ?? {
    library: withLibrary(toolchain, source, (path) => koffi.load(path), split, signal),
    signal,
  };
  libraries.set(key, loading);
  try {
    return await loading.library;
  } catch (error) {
    if (libraries.get(key) === loading) libraries.delete(key);
    signal?.throwIfAborted();
    // Another run began the build, and gave it up.
    if (loading.signal?.aborted) return loadLibrary(koffi, toolchain, source, signal, split);
    if (error instanceof MlspecError) throw error;
    const help = "set MLSPEC_CACHE to a folder that programs may run from, or use `--backend wasm`";
    return fail("backend", `the built kernels would not load: ${String(error)}`, undefined, help);
  }
}

/** Runs `load` now, or leaves it to the background. The function returned gives its result once it has ended. */
export async function loadIn<T>(
  background: Background | undefined,
  load: (signal?: AbortSignal) => Promise<T>,
): Promise<() => T> {
  let loaded: T | undefined;
  if (background) background.start(async (signal) => (loaded = await load(signal)));
  else loaded = await load();
  return () => loaded ?? bug("code is used before it is built");
}

/** Each compiler takes some 100 MB, and with more of them the longest routine sets the time. */
const MAX_UNITS = 8;

/** As `loadLibrary`, for generated code, which GCC compiles on all cores. */
export function loadCode(
  koffi: Koffi,
  toolchain: Toolchain,
  { module, text, split }: Code,
  signal?: AbortSignal,
): Promise<SharedLibrary> {
  const isTraining = module.programs.some(({ name }) => name === "evaluate");
  const flags = isTraining || module.relocatable ? toolchain.quickFlags : toolchain.flags;
  const units = toolchain.canSplit ? Math.min(MAX_UNITS, defaultCores()) : 1;
  return loadLibrary(koffi, { ...toolchain, flags }, text, signal, split && (() => split(units)));
}

const HUGE_PAGE = 1 << 21;

export interface NativeMemory {
  readonly buffer: ArrayBuffer;
  readonly base: number;
  /** Starts at `base`. It is passed to C as the pointer. */
  readonly memory: Uint8Array;
}

const MADV_HUGEPAGE = 14;

/** Huge pages, where they must be asked for: shuffled rows and wide weights would otherwise miss the TLB. */
function adviseHugePages(koffi: Koffi, memory: Uint8Array, bytes: number): void {
  if (process.platform === "linux")
    koffi.load(null).func("int madvise(void *, size_t, int)")(memory, bytes, MADV_HUGEPAGE);
}

/** Aligned zeros. */
export function allocate(koffi: Koffi, bytes: number): NativeMemory {
  const isLarge = bytes >= HUGE_PAGE / 4;
  const alignment = isLarge ? HUGE_PAGE : ALIGNMENT;
  const buffer = new ArrayBuffer(roundUp(bytes, alignment) + alignment);
  const base = Number(-koffi.address(buffer) & BigInt(alignment - 1));
  const memory = new Uint8Array(buffer, base, 1);
  if (isLarge) adviseHugePages(koffi, memory, roundUp(bytes, alignment));
  return { buffer, base, memory };
}
