// The machine's arithmetic peak: independent chains of fused multiply-adds on the widest vectors, on every core.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TargetName } from "../compiler/schedule/target.js";
import { runCommand } from "../runtime/backends/command.js";
import { findToolchain } from "../runtime/backends/toolchain.js";

/** Enough to fill two FMA units with a latency of up to six cycles, and few enough for sixteen registers. */
const CHAINS = 12;
/** A fraction of a second, beside which starting the threads is nothing. */
const ITERATIONS = 100_000_000;

function generateSource(vectorBytes: number): string {
  const eachChain = (line: (i: number) => string): string =>
    Array.from({ length: CHAINS }, (_, i) => line(i)).join(" ");
  return `#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
typedef float vec __attribute__((vector_size(${vectorBytes})));
static volatile float seed = 0.5f, sink;
static void *spin(void *unused) {
  vec a = (vec){0} + seed, b = (vec){0} + seed;
  ${eachChain((i) => `vec s${i} = (vec){0} + seed;`)}
  for (long i = 0; i < ${ITERATIONS}; i++) { ${eachChain((i) => `s${i} = s${i} * a + b;`)} }
  vec total = ${eachChain((i) => `s${i} +`)} a;
  for (int lane = 0; lane < ${vectorBytes / 4}; lane++) sink += total[lane];
  return unused;
}
int main(int count, char **arguments) {
  int threads = atoi(arguments[1]);
  pthread_t ids[threads];
  struct timespec start, end;
  clock_gettime(CLOCK_MONOTONIC, &start);
  for (int i = 0; i < threads; i++) pthread_create(&ids[i], NULL, spin, NULL);
  for (int i = 0; i < threads; i++) pthread_join(ids[i], NULL);
  clock_gettime(CLOCK_MONOTONIC, &end);
  printf("%f", end.tv_sec - start.tv_sec + 1e-9 * (end.tv_nsec - start.tv_nsec));
}`;
}

/** Gives a function that measures the f32 peak, in FLOP/s, on a given number of threads. */
export async function buildPeakMeter(target?: TargetName): Promise<(threads: number) => number> {
  const toolchain = await findToolchain(target);
  if (!toolchain) throw new Error("the benchmark needs a C compiler");
  const { vectorBytes } = toolchain.target;
  const folder = mkdtempSync(join(tmpdir(), "mlspec-peak-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const input = join(folder, "peak.c");
  const program = join(folder, "peak");
  writeFileSync(input, generateSource(vectorBytes));
  await runCommand(toolchain.command, [...toolchain.flags.filter((flag) => flag !== "-shared"), input, "-o", program]);
  return (threads) =>
    (threads * ITERATIONS * CHAINS * 2 * (vectorBytes / 4)) / Number(execFileSync(program, [String(threads)]));
}
