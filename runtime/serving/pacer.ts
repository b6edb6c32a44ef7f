// Spreads the reading of long bodies over the event loop's turns. Left alone, Node reads up to 2 MiB from every socket in
// one turn and accepts one connection, so a health check behind dozens of uploads would wait for most of their bytes.
import type { Readable } from "node:stream";

/** Reading this much takes a fraction of a millisecond. */
const BYTES_PER_TURN = 1 << 18;
/** A stream that is resumed gives a chunk or two of 64 KiB before it can be paused again. */
const STREAMS_PER_TURN = 2;

export class Pacer {
  private bytes = 0;
  private readonly paused: Readable[] = [];
  private nextTurn?: NodeJS.Immediate;

  /** Makes the stream flow, at its share of the pace. */
  add(stream: Readable): void {
    stream.on("data", ({ length }: Buffer) => {
      if ((this.bytes += length) >= BYTES_PER_TURN) this.paused.push(stream.pause());
      this.nextTurn ??= setImmediate(this.startTurn);
    });
  }

  private readonly startTurn = (): void => {
    this.bytes = 0;
    for (const stream of this.paused.splice(0, STREAMS_PER_TURN)) stream.resume();
    this.nextTurn = this.paused.length > 0 ? setImmediate(this.startTurn) : undefined;
  };
}
