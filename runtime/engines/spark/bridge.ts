// Requests to the Python bridge, whoever started it, and its failures as diagnostics.
import type { Socket } from "node:net";
import { dirname, join } from "node:path";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { runtimeRequire } from "../../backends/installed.js";
import { toError } from "../cluster/failure.js";
import { checkForAddressLimit } from "./address-space.js";
import { Channel, decodeFailure, RemoteFailure } from "./channel.js";

/** A request's header. But for `start`, `op` names a method of `Driver` in mlspec_driver.py. */
export interface BridgeRequest {
  readonly op:
    | "start"
    | "locate_driver"
    | "workers"
    | "match"
    | "find"
    | "children"
    | "read"
    | "scan"
    | "write"
    | "shuffle"
    | "load_workers"
    | "perform"
    // Only `FrameDriver` answers these, in python/mlspec/spark/_driver.py.
    | "request"
    | "store_frame"
    | "keep"
    | "finish";
  readonly [argument: string]: unknown;
}

export interface Bridge {
  /** While this is set, aborting it interrupts the request under way and ends the bridge. */
  signal?: AbortSignal;
  /** Sends the header as a frame of JSON, then `frames`, and returns the reply's frames. */
  ask(header: BridgeRequest, ...frames: Uint8Array[]): Promise<Buffer[]>;
  close(): Promise<void>;
}

export async function askJson<T>(bridge: Bridge, header: BridgeRequest): Promise<T> {
  return JSON.parse(String((await bridge.ask(header))[0])) as T;
}

function findDist(require: NodeJS.Require): string {
  try {
    return join(dirname(require.resolve("mlspec/package.json")), "dist");
  } catch {
    return fail(
      "engine",
      "the spark engine sends mlspec's own files to the executors, and this bundle has no mlspec installed beside it",
      undefined,
      "install the mlspec package where the bundle runs",
    );
  }
}

/** The files that an executor needs, each with its name there. */
export function listExecutorFiles(): { dist: string; files: [from: string, to: string][] } {
  const require = runtimeRequire();
  const dist = findDist(require);
  const files = ["cli.cjs", "program.cjs", "program.bytecode"].map((name): [string, string] => [
    join(dist, name),
    name,
  ]);
  try {
    // koffi goes with the native builds that are installed here. An executor on another platform falls back to
    // WebAssembly.
    const koffi = dirname(require.resolve("koffi"));
    files.push([koffi, "node_modules/koffi"], [join(koffi, "..", "@koromix"), "node_modules/@koromix"]);
  } catch {
    // koffi is optional.
  }
  return { dist, files };
}

/** The line of Spark's output that most likely says why it failed. */
function findReason(log: string): string {
  const lines = log
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
  return (
    lines.findLast((line) => /^(Caused by: |: )?[\w.]*(Error|Exception)\b.*: /.test(line)) ??
    lines.at(-1) ??
    "it gave no reason"
  )
    .replace(/^(Caused by)?: /, "")
    .slice(0, 600);
}

export function failWith(text: string): never {
  const failure = decodeFailure(text);
  if (failure) throw toError(failure);
  checkForAddressLimit(text);
  const host = /mlspec finds no Node on (\S+)$/m.exec(text)?.[1];
  if (host) {
    const help =
      "install Node 20 or later on every executor, send it with `--conf spark.archives=<node.tar.gz>#node`, or name it with `--conf spark.executorEnv.MLSPEC_NODE=<path>`";
    fail("engine", `the executor on ${host} has no Node 20`, undefined, help);
  }
  if (/JAVA_HOME is not set|java: (No such file|(command )?not found)|UnsupportedClassVersionError/.test(text))
    fail(
      "engine",
      "Spark needs Java 17, and did not find it",
      undefined,
      "install it (`apt install openjdk-17-jre-headless`), or set JAVA_HOME",
    );
  const help = text.includes("maxResultSize")
    ? "raise it with `--conf spark.driver.maxResultSize=4g`"
    : "set MLSPEC_SPARK_LOG to a file, to keep all that Spark says";
  return fail("engine", `Spark failed: ${findReason(text)}`, undefined, help);
}

export interface BridgeEnds {
  readonly signal?: AbortSignal;
  /** Says why the bridge hung up. */
  readonly failOnEnd: () => Promise<never>;
  /** `isAsking` is set if a request was left unanswered. */
  readonly close: (isAsking: boolean) => Promise<void>;
}

export function createBridge(socket: Socket, { signal, failOnEnd, close }: BridgeEnds): Bridge {
  const channel = new Channel(socket);
  let isAsking = true;
  const ask: Bridge["ask"] = async (header, ...frames) => {
    const { signal } = bridge;
    const stop = (): void => void socket.destroy();
    signal?.throwIfAborted();
    signal?.addEventListener("abort", stop);
    isAsking = true;
    try {
      await channel.send([Buffer.from(JSON.stringify(header)), ...frames]);
      const reply: Buffer[] = [];
      for await (const frame of channel.frames()) reply.push(frame);
      isAsking = false;
      return reply;
    } catch (error) {
      signal?.throwIfAborted();
      isAsking = !(error instanceof RemoteFailure);
      return error instanceof RemoteFailure ? failWith(error.message) : await failOnEnd();
    } finally {
      signal?.removeEventListener("abort", stop);
    }
  };
  const bridge: Bridge = { ask, close: () => close(isAsking), signal };
  return bridge;
}
