// Rounds without Spark's jobs, each of which costs tens of milliseconds. A loaded worker connects to the driver, and
// gets its operations on that connection. Whenever a connection is missing or breaks, the operation is a job as usual,
// which also finds the workers that are lost: an operation that is sent twice changes nothing twice.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo, Socket } from "node:net";
import { connect, createServer, type TLSSocket } from "node:tls";
import { deserialize, serialize } from "node:v8";
import { toFailure } from "../cluster/failure.js";
import { askJson, failWith, type Bridge } from "./bridge.js";
import { Channel, encodeFailure, RemoteFailure } from "./channel.js";
import type { DirectAddress, ReplayLog } from "./messages.js";

/** A key that only this run's workers know proves both ends to each other, and encrypts what they send. */
const TLS = { ciphers: "ECDHE-PSK-CHACHA20-POLY1305:PSK-AES128-GCM-SHA256", maxVersion: "TLSv1.2" } as const;
/** A firewall may drop a connection without a word. */
const CONNECT_MILLISECONDS = 3000;
/** After this much silence, TCP asks whether the other machine is still there. */
const KEEP_ALIVE_MILLISECONDS = 10_000;

interface DriverAddress {
  /** The driver's name on the executors, and the address that it listens on. */
  readonly host: string;
  readonly bind: string;
  /** With more workers than this, the driver could not take their contributions, and Spark's tree adds them. */
  readonly fanIn: number;
}

const tune = (socket: Socket): Socket => socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MILLISECONDS);

/**
 * The bridge, with its `perform` requests sent straight to the workers where that can be done. `isDefault` stands in for
 * `spark.mlspec.directRounds`.
 */
export async function withDirectRounds(bridge: Bridge, isDefault: boolean): Promise<Bridge> {
  const address = await askJson<DriverAddress | null>(bridge, { op: "locate_driver", isDefault });
  if (!address) return bridge;
  const { host, bind, fanIn } = address;
  const key = randomBytes(32);
  const sockets = new Set<Socket>();
  const links = new Map<number, Channel>();
  let workers = Infinity;
  async function accept(socket: TLSSocket): Promise<void> {
    const channel = new Channel(tune(socket));
    const worker = Number(String(await channel.next()));
    await channel.next();
    links.set(worker, channel);
    await channel.send([]);
  }
  const server = createServer({ ...TLS, pskCallback: () => key }, (socket) => void accept(socket).catch(() => {}));
  server.on("connection", (socket: Socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  try {
    await once(server.listen(0, bind.replace(/^\[|\]$/g, "")), "listening");
  } catch {
    return bridge;
  }
  const direct = { host: host.replace(/^\[|\]$/g, ""), port: (server.address() as AddressInfo).port, key };

  function hangUp(): void {
    links.clear();
    for (const socket of sockets) socket.destroy();
  }

  /** Undefined if the connection broke. */
  async function perform(worker: number, message: Uint8Array): Promise<Buffer | undefined> {
    const channel = links.get(worker);
    try {
      await channel?.send([message]);
      const reply = await channel?.next();
      await channel?.next();
      return reply;
    } catch (error) {
      links.delete(worker);
      return error instanceof RemoteFailure ? failWith(error.message) : undefined;
    }
  }

  // The request under way goes on to `bridge`, which finds the signal aborted.
  bridge.signal?.addEventListener("abort", () => bridge.signal && hangUp(), { once: true });

  return {
    get signal() {
      return bridge.signal;
    },
    set signal(value) {
      bridge.signal = value;
    },
    async ask(header, ...frames) {
      if (header.op === "load_workers") {
        const log = deserialize(frames[0]) as ReplayLog;
        // A worker may be loaded elsewhere now, and must not be answered for by its old process.
        hangUp();
        ({ workers } = log);
        return bridge.ask(header, workers > fanIn ? frames[0] : serialize({ ...log, direct } satisfies ReplayLog));
      }
      if (header.op === "perform" && !bridge.signal?.aborted && links.size === workers) {
        const replies = await Promise.all(Array.from({ length: workers }, (_, worker) => perform(worker, frames[0])));
        if (replies.every((reply) => reply !== undefined)) return replies;
      }
      return bridge.ask(header, ...frames);
    },
    close() {
      server.close();
      hangUp();
      return bridge.close();
    },
  };
}

/** Resolves once the driver knows of this worker, or cannot be reached. The answers go on until the driver hangs up. */
export async function answerDirectly(
  { host, port, key }: DirectAddress,
  worker: number,
  perform: (message: Buffer) => Promise<Uint8Array>,
): Promise<void> {
  const socket = connect({
    ...TLS,
    host,
    port,
    pskCallback: () => ({ psk: key, identity: "mlspec" }),
    // There is no certificate to check a name in.
    checkServerIdentity: () => undefined,
  });
  const channel = new Channel(socket);
  const timer = setTimeout(() => socket.destroy(new Error("the driver does not answer")), CONNECT_MILLISECONDS);
  try {
    await once(socket, "secureConnect");
    tune(socket).unref();
    await channel.send([Buffer.from(String(worker))]);
    await channel.next();
  } catch {
    return void socket.destroy();
  } finally {
    clearTimeout(timer);
  }
  async function answer(): Promise<void> {
    for (let message; (message = await channel.next());) {
      await channel.next();
      await perform(message).then(
        (reply) => channel.send([reply]),
        (error: unknown) => channel.fail(encodeFailure(toFailure(error))),
      );
    }
  }
  answer().catch(() => socket.destroy());
}
