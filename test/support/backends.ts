import { availableCores } from "../../data/io/cores.js";
import { describe } from "vitest";
import { chooseBackend } from "../../runtime/backends/choose.js";
import { findToolchain } from "../../runtime/backends/toolchain.js";
import { emulatedArm } from "./emulator.js";

const toolchain = await findToolchain();
if (!toolchain && process.env.CI) throw new Error("CI needs a C compiler: the native tests may not skip there");

export const hasCompiler = toolchain !== undefined;

export const hasBf16 = toolchain?.target.bf16 === true;

const NARROWER = { avx512: ["avx2", "generic"], avx2: ["generic"] };

/** The widest target of each back end. */
export const MAIN_TARGETS = [["wasm"], ["native"]];
/** Also the narrower targets that this CPU runs. */
export const ALL_TARGETS = [
  ...MAIN_TARGETS,
  ["wasm", "wasm"],
  ...(NARROWER[toolchain?.target.name] ?? []).map((target) => ["native", target]),
];

/** Defines a suite for each target. Without a C compiler the native ones show as skipped. */
export function onTargets(targets, define) {
  // `npm run test:arm` runs the same suites on ARM64 alone.
  if (process.env.MLSPEC_TEST_ARM) return describe("on ARM64", () => define(() => emulatedArm));
  for (const [name, target] of targets) {
    describe.skipIf(name === "native" && !hasCompiler)(`on ${name}${target ? ` (${target})` : ""}`, () =>
      define(() => chooseBackend(name, 0, target), name),
    );
  }
}

/** A run takes no more threads than there are cores. The kernel tests go beyond that. */
export const granted = (threads) => Math.min(threads, availableCores());
