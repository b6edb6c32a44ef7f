// A back end that cross-compiles the generated C for ARM64 and runs it under qemu-user, with its memory in a file.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { TARGETS } from "../../compiler/loops/target.js";
import { flagsFor } from "../../runtime/backends/toolchain.js";
import { file, folder } from "./files.js";

const MAIN = `
#include <fcntl.h>
int main(int count, char **given) {
  size_t n[6];
  for (int i = 0; i < 6; i++) n[i] = strtoull(given[i + 2], NULL, 10);
  char *m = mmap(NULL, n[0], PROT_READ | PROT_WRITE, MAP_SHARED, open(given[1], O_RDWR), 0);
  struct team *team = mlspec_start(n[3]);
  mlspec_run(m, n[1], n[2], n[3], n[4], n[5], team);
  mlspec_stop(team);
  return 0;
}`;

export const emulatedArm = {
  name: "native",
  target: TARGETS.neon,
  async instantiate({ text }, { bytes, scratch, scratchBytes }) {
    const root = folder();
    const [program, image] = [join(root, "kernels"), join(root, "memory")];
    const flags = flagsFor("neon").map((flag) => (flag === "-shared" ? "-static" : flag));
    execFileSync("aarch64-linux-gnu-gcc", [...flags, file("kernels.c", text + MAIN, root), "-o", program, "-lm"]);
    const memory = new Uint8Array(bytes);
    const run = (tape, end, threads) => {
      writeFileSync(image, memory);
      execFileSync("qemu-aarch64", [program, image, ...[bytes, tape, end, threads, scratch, scratchBytes].map(String)]);
      memory.set(readFileSync(image));
    };
    return { buffer: memory.buffer, base: 0, run, startThreads: async () => {}, stopThreads: async () => {} };
  },
};
