// Starts other programs: the C compiler, and the shell that drives it. Some fabrics forbid a fork once MPI has started,
// so an MPI rank first starts a spawner, a small process that from then on forks in its place.
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { BroadcastChannel, getEnvironmentData, setEnvironmentData } from "node:worker_threads";

interface Launch {
  readonly program: string;
  readonly args: readonly string[];
  /** It leads a process group of its own, and is stopped only by the end of its input. */
  readonly isDetached?: boolean;
  /** Set for the spawner, which would not see later changes to them. */
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
}

export interface Ending {
  readonly kind: "end";
  /** Null if a signal ended it. */
  readonly status?: number | null;
  /** Set if it could not be started. */
  readonly error?: { readonly code?: string; readonly message: string };
}

export type ProcessEvent =
  { readonly kind: "stdout" | "stderr"; readonly text: string } | { readonly kind: "stdout closed" } | Ending;

type Listener = (event: ProcessEvent) => void;

/** Without a `launch`, it stops the process that has this `id`. */
interface Request {
  readonly id: string;
  readonly launch?: Launch;
}

interface Reply {
  readonly id: string;
  readonly event: ProcessEvent;
}

/**
 * The spawner runs this function's source text too. So it may use nothing from outside, and may give no inner function
 * a name, for which a bundler would add a call.
 */
function launchHere(start: typeof spawn, launch: Launch, emit: Listener): () => void {
  try {
    const child = start(launch.program, launch.args, { detached: launch.isDetached, env: launch.env, cwd: launch.cwd });
    child.on("error", (error: NodeJS.ErrnoException) =>
      emit({ kind: "end", error: { code: error.code, message: error.message } }),
    );
    child.on("close", (status) => child.pid !== undefined && emit({ kind: "end", status }));
    // A process that is out of file descriptors gets no pipes.
    child.stdout?.setEncoding("utf8").on("data", (text: string) => emit({ kind: "stdout", text }));
    child.stderr?.setEncoding("utf8").on("data", (text: string) => emit({ kind: "stderr", text }));
    child.stdout?.on("close", () => child.pid !== undefined && emit({ kind: "stdout closed" }));
    if (!launch.isDetached) child.stdin?.destroy();
    return () => {
      for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe?.destroy();
      if (!launch.isDetached && child.pid !== undefined) child.kill("SIGKILL");
    };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    queueMicrotask(() => emit({ kind: "end", error: { code, message } }));
    return () => {};
  }
}

/** It lasts until its parent has gone, through the signals that a launcher sends to all processes of a job. */
const spawnerSource = (): string => `const launchHere = ${launchHere.toString()};
const stops = new Map();
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => process.exit());
process.on("message", ({ id, launch }) => {
  if (!launch) return stops.get(id)?.();
  stops.set(id, launchHere(require("node:child_process").spawn, launch, (event) => {
    if (event.kind === "end") stops.delete(id);
    process.send({ id, event }, () => {});
  }));
});
process.send("ready");`;

/** Worker threads inherit this key, whose value names the channel to the thread that has the spawner. */
const CHANNEL_KEY = "mlspec.spawner";

/** Sends a request to the spawner. Set in the thread that started it. */
let toSpawner: ((request: Request, emit: Listener) => void) | undefined;

/** From now on neither this thread forks, nor any worker thread that it starts. */
export async function startSpawner(): Promise<void> {
  if (toSpawner) return;
  const spawner = spawn(process.execPath, ["-e", spawnerSource()], {
    detached: true,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    env: { ...process.env, NODE_OPTIONS: "" },
  });
  const lost: Ending = { kind: "end", error: { message: "the process that starts compilers for this rank has ended" } };
  const [first] = (await Promise.race([once(spawner, "message"), once(spawner, "exit")])) as unknown[];
  if (first !== "ready") throw new Error(lost.error?.message);
  const listeners = new Map<string, Listener>();
  const deliver = ({ id, event }: Reply): void => {
    listeners.get(id)?.(event);
    if (event.kind === "end") listeners.delete(id);
    if (listeners.size === 0) spawner.channel?.unref();
  };
  spawner.on("message", deliver).on("disconnect", () => listeners.forEach((_, id) => deliver({ id, event: lost })));
  spawner.unref();
  spawner.channel?.unref();
  toSpawner = (request, emit) => {
    const { id, launch } = request;
    if (launch) {
      listeners.set(id, emit);
      spawner.channel?.ref();
    }
    spawner.send(request, (error) => error && deliver({ id, event: lost }));
  };
  const name = randomUUID();
  const channel = new BroadcastChannel(name);
  channel.onmessage = (message) => {
    const request = (message as { data: Request }).data;
    toSpawner?.(request, (event) => channel.postMessage({ id: request.id, event }));
  };
  channel.unref();
  setEnvironmentData(CHANNEL_KEY, name);
}

function launchFromWorker(name: string, request: Request, emit: Listener): () => void {
  const channel = new BroadcastChannel(name);
  let hasEnded = false;
  channel.onmessage = (message) => {
    const { id, event } = (message as { data: Reply }).data;
    if (id !== request.id) return;
    if ((hasEnded = event.kind === "end")) channel.close();
    emit(event);
  };
  channel.postMessage(request);
  return () => void (hasEnded || channel.postMessage({ id: request.id }));
}

/** Starts a program, whose last event is always an `Ending`. Returns a function that stops it. */
export function startProcess(launch: Omit<Launch, "env" | "cwd">, emit: Listener): () => void {
  const name = getEnvironmentData(CHANNEL_KEY);
  if (typeof name !== "string") return launchHere(spawn, launch, emit);
  const request = { id: randomUUID(), launch: { ...launch, env: { ...process.env }, cwd: process.cwd() } };
  if (!toSpawner) return launchFromWorker(name, request, emit);
  toSpawner(request, emit);
  return () => toSpawner?.({ id: request.id }, emit);
}
