// Generated C, built by the system's compiler and called through koffi.
import { ALIGNMENT, roundUp } from "../../compiler/plan/plan.js";
import type { TargetName } from "../../compiler/schedule/target.js";
import { fail, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend } from "./backend.js";
import { withLibrary } from "./cache.js";
import { loadKoffi, type Koffi } from "./installed.js";
import { findToolchain, type Toolchain } from "./toolchain.js";

/** The functions of a built library. A team is a pointer that only they understand. */
interface Entry {
  run(
    memory: Uint8Array,
    tape: number,
    end: number,
    threads: number,
    scratch: number,
    scratchBytes: number,
    team: unknown,
  ): void;
  advise(memory: Uint8Array, bytes: number): void;
  start(threads: number): unknown;
  stop(team: unknown): void;
}

const HUGE_PAGE = 1 << 21;

const INSTALL: Partial<Record<NodeJS.Platform, string>> = {
  darwin: "run `xcode-select --install`",
  win32: "run mlspec under WSL with gcc installed",
};

/** Libraries stay loaded, so a process that runs one model many times loads it once. */
const entries = new Map<string, Entry>();

async function entryOf(koffi: Koffi, toolchain: Toolchain, source: string): Promise<Entry> {
  const key = `${toolchain.command}\n${source}`;
  try {
    const load = (path: string): Entry => {
      const library = koffi.load(path);
      return {
        run: library.func("void mlspec_run(void *, size_t, size_t, size_t, size_t, size_t, void *)"),
        advise: library.func("void mlspec_advise(void *, size_t)"),
        start: library.func("void *mlspec_start(size_t)"),
        stop: library.func("void mlspec_stop(void *)"),
      };
    };
    const entry = entries.get(key) ?? (await withLibrary(toolchain, source, load));
    entries.set(key, entry);
    return entry;
  } catch (error) {
    if (error instanceof MlspecError) throw error;
    const help = "set MLSPEC_CACHE to a folder that programs may run from, or use `--backend wasm`";
    return fail("backend", `the built kernels would not load: ${String(error)}`, undefined, help);
  }
}

export async function nativeBackend(wanted?: TargetName): Promise<Backend | { lacks: string; cure: string }> {
  const toolchain = await findToolchain(wanted);
  if (!toolchain) {
    if (wanted && (await findToolchain()))
      return { lacks: `a CPU with ${wanted}`, cure: "leave the target to be detected" };
    const tried = process.env.CC?.trim()
      ? `CC names \`${process.env.CC}\`, which is not a working one`
      : "none was found";
    const cure = INSTALL[process.platform] ?? "install gcc or clang (`apt install gcc` or `dnf install gcc`)";
    return { lacks: `a C compiler, and ${tried}`, cure };
  }
  const koffi = loadKoffi();
  if (!koffi) return { lacks: "the optional package koffi, which did not load", cure: "run `npm install koffi`" };
  return {
    name: "native",
    target: toolchain.target,
    async instantiate({ text }, { bytes, scratch, scratchBytes }) {
      const entry = await entryOf(koffi, toolchain, text);
      const isLarge = bytes >= HUGE_PAGE / 4;
      const alignment = isLarge ? HUGE_PAGE : ALIGNMENT;
      const buffer = new ArrayBuffer(roundUp(bytes, alignment) + alignment);
      const base = Number(-koffi.address(buffer) & BigInt(alignment - 1));
      const memory = new Uint8Array(buffer, base, 1);
      if (isLarge) entry.advise(memory, roundUp(bytes, alignment));
      let team: unknown = null;
      return {
        buffer,
        base,
        run: (tape, end, threads) => entry.run(memory, tape, end, threads, scratch, scratchBytes, team),
        startThreads(threads) {
          team = threads > 1 ? entry.start(threads) : null;
          return Promise.resolve();
        },
        stopThreads() {
          if (team) entry.stop(team);
          team = null;
          return Promise.resolve();
        },
      };
    },
  };
}
