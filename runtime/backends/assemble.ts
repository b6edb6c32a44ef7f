// WebAssembly text to binary.
import { createRequire } from "node:module";
import type loadWabt from "wabt";

let wabt: ReturnType<typeof loadWabt> | undefined;

export async function assemble(text: string): Promise<Uint8Array<ArrayBuffer>> {
  // Required and not imported: to import it, Node would first scan its megabyte for export names.
  wabt ??= (createRequire(import.meta.url)("wabt") as typeof loadWabt)();
  const module = (await wabt).parseWat("kernels.wat", text, { simd: true, threads: true, relaxed_simd: true });
  try {
    return new Uint8Array(module.toBinary({ write_debug_names: true }).buffer);
  } finally {
    module.destroy();
  }
}
