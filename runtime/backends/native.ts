// Generated C, built by the system's compiler and called through koffi.
import type { TargetName } from "../../compiler/schedule/target.js";
import type { Backend } from "./backend.js";
import { loadKoffi } from "./installed.js";
import { allocate, loadCode, loadIn, type SharedLibrary } from "./library.js";
import { findToolchain } from "./toolchain.js";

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
  start(threads: number): unknown;
  stop(pool: unknown): void;
}

/** How to get a C compiler, where that is not a Linux package. */
const INSTALL_HELP: Partial<Record<NodeJS.Platform, string>> = {
  darwin: "run `xcode-select --install`",
  win32: "run mlspec under WSL with gcc installed",
};

function bind(library: SharedLibrary): Library {
  return {
    run: library.func("void mlspec_run(void *, size_t, size_t, size_t, size_t, size_t, void *)"),
    start: library.func("void *mlspec_start(size_t)"),
    stop: library.func("void mlspec_stop(void *)"),
  };
}

/** The back end; or what is missing for it, and how to get that. */
export async function nativeBackend(wanted?: TargetName): Promise<Backend | { missing: string; help: string }> {
  const finding = findToolchain(wanted);
  // While the compiler answers.
  const koffi = loadKoffi();
  const toolchain = await finding;
  if (!toolchain) {
    if (wanted && (await findToolchain()))
      return { missing: `a CPU with ${wanted}`, help: "leave the target to be detected" };
    const tried = process.env.CC?.trim()
      ? `CC names \`${process.env.CC}\`, which is not a working one`
      : "none was found";
    const help = INSTALL_HELP[process.platform] ?? "install gcc or clang (`apt install gcc` or `dnf install gcc`)";
    return { missing: `a C compiler, and ${tried}`, help };
  }
  if (!koffi) return { missing: "the optional package koffi, which did not load", help: "run `npm install koffi`" };
  return {
    name: "native",
    target: toolchain.target,
    prebuild(codes, background) {
      for (const code of codes) background.start((signal) => loadCode(koffi, toolchain, code, signal));
    },
    async instantiate(code, { bytes, scratch, scratchBytes }, background) {
      const library = await loadIn(background, async (signal) => bind(await loadCode(koffi, toolchain, code, signal)));
      const { buffer, base, memory } = allocate(koffi, bytes);
      let pool: unknown = null;
      return {
        buffer,
        base,
        run: (start, end, threads) => library().run(memory, start, end, threads, scratch, scratchBytes, pool),
        startThreads(threads) {
          pool = threads > 1 ? library().start(threads) : null;
          return Promise.resolve();
        },
        stopThreads() {
          if (pool) library().stop(pool);
          pool = null;
          return Promise.resolve();
        },
      };
    },
    share: async (codes, bytes, background) =>
      (await import("./native-jobs.js")).shareNative(koffi, toolchain, codes, bytes, background),
    join: async (memory) => (await import("./native-jobs.js")).shareNative(koffi, toolchain, [], memory),
  };
}
