// Generated WebAssembly. It needs nothing but Node.
import { setFlagsFromString } from "node:v8";
import { assemble } from "../../compiler/emit/assemble.js";
import { TARGETS, type TargetName } from "../../compiler/schedule/target.js";
import { addressLimit } from "../../data/io/memory.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../grammar/diagnostics/wording.js";
import { MAX_WASM_BYTES, type Backend } from "./backend.js";
import { loadEachOnce } from "./job-queue.js";
import { ThreadPool } from "./thread-pool.js";
import { shareWasm } from "./wasm-jobs.js";

const PAGE_BYTES = 65536;
const MAX_PAGES = MAX_WASM_BYTES / PAGE_BYTES;

const FMA_PROBE = `(module (func (export "probe") (result f32) (f32x4.extract_lane 0
  (f32x4.relaxed_madd (v128.const f32x4 2 0 0 0) (v128.const f32x4 3 0 0 0) (v128.const f32x4 5 0 0 0)))))`;

/** Whether V8 has a relaxed multiply-add. The result is checked, as early drafts took the operands in another order. */
function probeFma(): boolean {
  const binary = assemble(FMA_PROBE);
  if (!WebAssembly.validate(binary)) setFlagsFromString("--experimental-wasm-relaxed-simd");
  if (!WebAssembly.validate(binary)) return false;
  const { probe } = new WebAssembly.Instance(new WebAssembly.Module(binary)).exports;
  return typeof probe === "function" && (probe as () => number)() === 11;
}

let hasFma: boolean | undefined;

function allocate(bytes: number): WebAssembly.Memory {
  const pages = Math.max(1, Math.ceil(bytes / PAGE_BYTES));
  if (pages > MAX_PAGES) {
    const message = `the model and its data need ${byteSize(bytes)}, and WebAssembly can address 4 GiB`;
    fail("tooLarge", message, undefined, "use `--backend native`, or a smaller network or batch");
  }
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch (error) {
    const limit = error instanceof RangeError && addressLimit();
    if (!limit) throw error;
    return fail(
      "tooLarge",
      `WebAssembly's memory does not fit within this process's ${byteSize(limit)} of address space`,
      undefined,
      "raise `ulimit -v`, or use `--backend native`; from Node 20.15, NODE_OPTIONS=--disable-wasm-trap-handler saves 10 GiB",
    );
  }
}

const compile = (text: string): WebAssembly.Module => new WebAssembly.Module(assemble(text));

export function wasmBackend(wanted?: TargetName): Backend {
  const fma = wanted !== "wasm" && (hasFma ??= probeFma());
  return {
    name: "wasm",
    target: TARGETS[fma ? "wasm-fma" : "wasm"],
    instantiate({ text }, addresses) {
      const memory = allocate(addresses.bytes);
      return new ThreadPool(compile(text), memory, addresses);
    },
    async share(codes, bytes) {
      const memory = allocate(bytes);
      const modules = await loadEachOnce(codes, ({ text }) => Promise.resolve(compile(text)));
      return shareWasm(modules, memory, compile);
    },
  };
}
