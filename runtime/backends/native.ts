// Generated C, built by the system's compiler and called through koffi.
import type { TargetName } from "../../compiler/loops/target.js";
import { ALIGNMENT } from "../../compiler/plan/plan.js";
import { fail, MlspecError } from "../../grammar/diagnostic.js";
import type { Backend } from "./backend.js";
import { withLibrary } from "./cache.js";
import { findToolchain, type Toolchain } from "./toolchain.js";

type Koffi = typeof import("koffi");
type Entry = (memory: Uint8Array, ...integers: number[]) => void;

const INSTALL: Partial<Record<NodeJS.Platform, string>> = {
  darwin: "run `xcode-select --install`",
  win32: "run mlspec under WSL with gcc installed",
};

/** Libraries stay loaded, so a process that runs one model many times loads it once. */
const entries = new Map<string, Entry>();

async function entryOf(koffi: Koffi, toolchain: Toolchain, source: string): Promise<Entry> {
  const key = `${toolchain.command}\n${source}`;
  try {
    const load = (path: string): Entry =>
      koffi.load(path).func("mlspec_run", "void", ["void *", ...Array<string>(5).fill("size_t")]);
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
    const tried = process.env.CC ? `CC names \`${process.env.CC}\`, which is not a working one` : "none was found";
    const cure = INSTALL[process.platform] ?? "install gcc or clang (`apt install gcc` or `dnf install gcc`)";
    return { lacks: `a C compiler, and ${tried}`, cure };
  }
  const koffi = await import("koffi").catch(() => undefined);
  if (!koffi) return { lacks: "the optional package koffi, which did not load", cure: "run `npm install koffi`" };
  return {
    name: "native",
    target: toolchain.target,
    async instantiate({ text }, { bytes, scratch, scratchBytes }) {
      const entry = await entryOf(koffi, toolchain, text);
      const buffer = new ArrayBuffer(bytes + ALIGNMENT);
      const base = Number(-koffi.address(buffer) & BigInt(ALIGNMENT - 1));
      const memory = new Uint8Array(buffer, base, 1);
      return {
        buffer,
        base,
        run: (tape, end, threads) => entry(memory, tape, end, threads, scratch, scratchBytes),
        // The generated code starts and joins its own threads.
        startThreads: () => Promise.resolve(),
        stopThreads: () => Promise.resolve(),
      };
    },
  };
}
