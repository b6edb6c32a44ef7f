import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";
import { failWith } from "../../../runtime/engines/spark/bridge.js";
import { specFor, tableLines } from "../../support/cluster.js";
import { CLI, file } from "../../support/files.js";

const isLinux = process.platform === "linux";

it.runIf(isLinux)(
  "reads a table without the SIMD scanner where WebAssembly has no room, and says what to change",
  () => {
    const spec = specFor(file("a.csv", tableLines().join("\n")));
    const command = [process.execPath, CLI, "train", spec, "--backend", "wasm", "--set", "features.category=[code]"];
    const { status, stderr } = spawnSync("sh", ["-c", 'ulimit -v 4194304 && exec "$@"', "sh", ...command], {
      encoding: "utf8",
    });
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/does not fit[^]*4.0 GiB of address space[^]*ulimit -v/),
    ]);
  },
);

it.each([
  "Container [pid=7,containerID=container_1_0001_01_000002] is running 8B beyond the 'VIRTUAL' memory limit.",
  "Container killed by YARN for exceeding virtual memory limits. 11.2 GB of 2.9 GB virtual memory used.",
])("names YARN's setting when Spark says: %s", (said) => {
  expect(() => failWith(`org.apache.spark.SparkException: Job aborted: ${said}`)).toThrow(/vmem-check-enabled/);
});
