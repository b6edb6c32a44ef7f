// Frames over a Unix socket, between Node and the Python bridge on the same machine. A frame is its length in 8 bytes
// and then its bytes. A message is some frames and an end mark; mlspec_channel.py has the other side.
import { readSync, writeSync } from "node:fs";
import type { Socket } from "node:net";
import { ByteStream } from "../../../data/io/bytes.js";
import { errorCode } from "../../../data/io/disk.js";
import type { Failure } from "../cluster/failure.js";

/** Marks that are sent in place of a length. One frame of text follows FAILURE. */
export const END = -1n;
export const FAILURE = -2n;

export const toMark = (length: bigint): Uint8Array => new Uint8Array(BigInt64Array.of(length).buffer);

/** An error that the other side of the socket reported. */
export class RemoteFailure extends Error {}

/** The other side has closed the socket. */
export class HungUp extends Error {}

export type Frames = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

export class Channel {
  private readonly stream: ByteStream;

  constructor(private readonly socket: Socket) {
    // The error event is ignored, since a broken socket also fails the next read or write.
    this.stream = new ByteStream(
      "socket",
      socket.on("error", () => {}),
    );
  }

  private async take(length: number): Promise<Buffer> {
    const bytes = await this.stream.take(length);
    if (bytes.length < length) throw new Error("the bridge hung up");
    return bytes;
  }

  /** The next frame, or undefined at the message's end. */
  async next(): Promise<Buffer | undefined> {
    const length = (await this.take(8)).readBigInt64LE();
    if (length === FAILURE) throw new RemoteFailure(String(await this.next()));
    return length === END ? undefined : this.take(Number(length));
  }

  async *frames(): AsyncGenerator<Buffer> {
    for (let frame; (frame = await this.next());) yield frame;
  }

  private write(length: bigint, bytes?: Uint8Array): Promise<void> {
    const head = toMark(length);
    if (bytes) this.socket.write(head);
    return new Promise((resolve, reject) =>
      this.socket.write(bytes ?? head, (error) => (error ? reject(error) : resolve())),
    );
  }

  async send(frames: Frames): Promise<void> {
    for await (const frame of frames) await this.write(BigInt(frame.length), frame);
    await this.write(END);
  }

  async fail(text: string): Promise<void> {
    await this.write(FAILURE);
    await this.send([Buffer.from(text)]);
  }
}

/**
 * The answering end, for a process that does nothing else. It reads every frame
 * into one buffer: collecting the chunks of a `Socket` took a third of the time to score wide rows.
 */
export class BlockingChannel {
  private buffer = new ArrayBuffer(8);
  private hasEnded = false;

  constructor(private readonly descriptor: number) {}

  private move(transfer: (at: number) => number, length: number): void {
    for (let at = 0, moved; at < length; at += moved) {
      try {
        moved = transfer(at);
      } catch (error) {
        throw ["EPIPE", "ECONNRESET"].includes(errorCode(error) ?? "") ? new HungUp() : error;
      }
      if (moved === 0) throw new HungUp();
    }
  }

  private take(length: number): Uint8Array<ArrayBuffer> {
    if (this.buffer.byteLength < length) this.buffer = new ArrayBuffer(length);
    const bytes = new Uint8Array(this.buffer, 0, length);
    this.move((at) => readSync(this.descriptor, bytes, at, length - at, null), length);
    return bytes;
  }

  /** The request's next frame, which the one after it overwrites; or undefined at its end. */
  next(): Uint8Array<ArrayBuffer> | undefined {
    if (this.hasEnded) return undefined;
    const [length] = new BigInt64Array(this.take(8).buffer, 0, 1);
    this.hasEnded = length === END;
    return this.hasEnded ? undefined : this.take(Number(length));
  }

  *frames(): Generator<Uint8Array, void> {
    for (let frame; (frame = this.next());) yield frame;
  }

  private send(marks: readonly bigint[], frames: readonly Uint8Array[]): void {
    while (this.next());
    this.hasEnded = false;
    const parts = frames.flatMap((frame) => [toMark(BigInt(frame.length)), frame]);
    const bytes = Buffer.concat([...marks.map(toMark), ...parts, toMark(END)]);
    this.move((at) => writeSync(this.descriptor, bytes, at), bytes.length);
  }

  /** What is left of the request is skipped. */
  reply(frames: readonly Uint8Array[]): void {
    this.send([], frames);
  }

  fail(text: string): void {
    this.send([FAILURE], [Buffer.from(text)]);
  }
}

/** An encoding that survives being quoted in a Python traceback inside a Java one. */
export const encodeFailure = (failure: Failure): string =>
  `mlspec<${Buffer.from(JSON.stringify(failure)).toString("base64")}>`;

export function decodeFailure(text: string): Failure | undefined {
  const found = /mlspec<([\w+/=]+)>/.exec(text);
  return found ? (JSON.parse(Buffer.from(found[1], "base64").toString()) as Failure) : undefined;
}
