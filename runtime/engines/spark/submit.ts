// Starts the Python bridge through spark-submit.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFile } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { errorCode } from "../../../data/io/disk.js";
import { diagnose, fail } from "../../../grammar/diagnostics/diagnostic.js";
import type { EngineOptions } from "../environment.js";
import { createBridge, failWith, listExecutorFiles, type Bridge } from "./bridge.js";

/** How much of the end of Spark's output is kept, to find the reason for a failure in. */
const MAX_LOG_LENGTH = 1 << 16;

/** A socket's path has at most 103 bytes on macOS and 107 on Linux, some of which the names under TMPDIR take. */
const MAX_TMPDIR_BYTES = 60;

export async function submit(
  master: string | undefined,
  { conf = [], signal, onWarning }: EngineOptions,
): Promise<Bridge> {
  const { SPARK_HOME, MLSPEC_SPARK_LOG } = process.env;
  const { dist, files } = listExecutorFiles();
  const folder = await mkdtemp(
    join(Buffer.byteLength(tmpdir()) <= MAX_TMPDIR_BYTES ? tmpdir() : "/tmp", "mlspec-spark-"),
  );
  const server = createServer().listen(join(folder, "driver"));
  // The solver runs here, so Spark's driver must too.
  const flags = [
    "--deploy-mode",
    "client",
    ...(master ? ["--master", master] : []),
    ...conf.flatMap((setting) => ["--conf", setting]),
  ];
  const args = [...flags, join(dist, "mlspec_submit.py"), join(folder, "driver")];
  const child = spawn(SPARK_HOME ? join(SPARK_HOME, "bin", "spark-submit") : "spark-submit", args, {
    stdio: ["ignore", "pipe", "pipe"],
    env: { ...process.env, PYTHONDONTWRITEBYTECODE: "1" },
    // Detached from the terminal, so that mlspec handles Ctrl-C itself. The bridge ends when its socket closes.
    detached: true,
  });
  let log = "";
  let isStarved = false;
  for (const output of [child.stdout, child.stderr]) {
    output.on("data", (chunk: Buffer) => {
      log = (log + chunk.toString()).slice(-MAX_LOG_LENGTH);
      // Without executors Spark waits forever, and says so only in its log.
      if (!isStarved && (isStarved = chunk.includes("has not accepted any resources")))
        onWarning?.(
          diagnose(
            "suspicious",
            "Spark is still waiting for executors",
            undefined,
            "check that the cluster has the memory and the cores that they ask for",
          ),
        );
      if (MLSPEC_SPARK_LOG) appendFile(MLSPEC_SPARK_LOG, chunk, () => {});
    });
  }
  const ended = once(child, "exit").then(
    () => undefined,
    (error: unknown) => error,
  );
  async function failOnEnd(): Promise<never> {
    if (errorCode(await ended) === undefined) failWith(log);
    const where = SPARK_HOME ? `in ${join(SPARK_HOME, "bin")}` : "on the PATH";
    return fail(
      "engine",
      `the spark engine needs \`spark-submit\`, and there is none ${where}`,
      undefined,
      "run `pip install pyspark`, or set SPARK_HOME to your Spark",
    );
  }

  let socket: Socket | undefined;
  async function close(isAsking: boolean): Promise<void> {
    server.close();
    socket?.destroy();
    if (isAsking) child.kill();
    await ended;
    for (const output of [child.stdout, child.stderr]) output.destroy();
    await rm(folder, { recursive: true, force: true });
  }
  let bridge: Bridge | undefined;
  try {
    const connected = once(server, "connection", { signal }) as Promise<[Socket]>;
    [socket] = (await Promise.race([connected, ended.then(() => undefined)])) ?? (await failOnEnd());
    bridge = createBridge(socket, { signal, failOnEnd, close });
    await bridge.ask({ op: "start", files, node: process.execPath });
    return bridge;
  } catch (error) {
    await (bridge ? bridge.close() : close(true));
    throw error;
  }
}
