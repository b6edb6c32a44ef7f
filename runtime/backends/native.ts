// Generated C, built by the system's compiler and called through koffi.
import { ALIGNMENT, roundUp } from "../../compiler/plan/plan.js";
import type { TargetName } from "../../compiler/schedule/target.js";
import { fail, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend } from "./backend.js";
import { withLibrary } from "./cache.js";
import { loadKoffi, type Koffi } from "./installed.js";
import { findToolchain, type Toolchain } from "./toolchain.js";

/** The functions of a built library. `pool` is an opaque pointer to a thread pool, which `start` gives. */
interface Library {
  run(
    memory: Uint8Array,
    start: number,
    end: number,
    threads: number,
    scratch: number,
    scratchBytes: number,
    pool: unknown,
  ): void;
  advise(memory: Uint8Array, bytes: number): void;
  start(threads: number): unknown;
  stop(pool: unknown): void;
}

const HUGE_PAGE = 1 << 21;

/** How to get a C compiler, where that is not a Linux package. */
const INSTALL_HELP: Partial<Record<NodeJS.Platform, string>> = {
  darwin: "run `xcode-select --install`",
  win32: "run mlspec under WSL with gcc installed",
};

/** Libraries stay loaded, so a process that runs one model many times loads it once. */
const libraries = new Map<string, Library>();

async function loadLibrary(koffi: Koffi, toolchain: Toolchain, source: string): Promise<Library> {
  const key = `${toolchain.command}\n${source}`;
  try {
    const load = (path: string): Library => {
      const shared = koffi.load(path);
      return {
        run: shared.func("void mlspec_run(void *, size_t, size_t, size_t, size_t, size_t, void *)"),
        advise: shared.func("void mlspec_advise(void *, size_t)"),
        start: shared.func("void *mlspec_start(size_t)"),
        stop: shared.func("void mlspec_stop(void *)"),
      };
    };
    const library = libraries.get(key) ?? (await withLibrary(toolchain, source, load));
    libraries.set(key, library);
    return library;
  } catch (error) {
    if (error instanceof MlspecError) throw error;
    const help = "set MLSPEC_CACHE to a folder that programs may run from, or use `--backend wasm`";
    return fail("backend", `the built kernels would not load: ${String(error)}`, undefined, help);
  }
}

/** The back end; or what is missing for it, and how to get that. */
export async function nativeBackend(wanted?: TargetName): Promise<Backend | { missing: string; help: string }> {
  const toolchain = await findToolchain(wanted);
  if (!toolchain) {
    if (wanted && (await findToolchain()))
      return { missing: `a CPU with ${wanted}`, help: "leave the target to be detected" };
    const tried = process.env.CC?.trim()
      ? `CC names \`${process.env.CC}\`, which is not a working one`
      : "none was found";
    const help = INSTALL_HELP[process.platform] ?? "install gcc or clang (`apt install gcc` or `dnf install gcc`)";
    return { missing: `a C compiler, and ${tried}`, help };
  }
  const koffi = loadKoffi();
  if (!koffi) return { missing: "the optional package koffi, which did not load", help: "run `npm install koffi`" };
  return {
    name: "native",
    target: toolchain.target,
    async instantiate({ text }, { bytes, scratch, scratchBytes }) {
      const library = await loadLibrary(koffi, toolchain, text);
      const isLarge = bytes >= HUGE_PAGE / 4;
      const alignment = isLarge ? HUGE_PAGE : ALIGNMENT;
      const buffer = new ArrayBuffer(roundUp(bytes, alignment) + alignment);
      const base = Number(-koffi.address(buffer) & BigInt(alignment - 1));
      const memory = new Uint8Array(buffer, base, 1);
      if (isLarge) library.advise(memory, roundUp(bytes, alignment));
      let pool: unknown = null;
      return {
        buffer,
        base,
        run: (start, end, threads) => library.run(memory, start, end, threads, scratch, scratchBytes, pool),
        startThreads(threads) {
          pool = threads > 1 ? library.start(threads) : null;
          return Promise.resolve();
        },
        stopThreads() {
          if (pool) library.stop(pool);
          pool = null;
          return Promise.resolve();
        },
      };
    },
  };
}
