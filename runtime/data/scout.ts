// The inner loop of numeric tables, and a second thread that runs it on the next chunk of a large file.
import { once } from "node:events";
import { Worker } from "node:worker_threads";

export const POWERS = Float64Array.from({ length: 10 }, (_, i) => 10 ** i);

/** A chunk's cells, row after row: each one's value, and the byte at which it starts. */
export interface Slots {
  readonly numbers: Float64Array;
  readonly starts: Int32Array;
}

/**
 * Reads whole rows of `width` cells like `-12.5`, from the byte `from` and the slot `first`, until a cell is of
 * another kind or the bytes end. Returns that slot, whose start is written. It has only integers and typed arrays
 * in it, and uses nothing from outside itself, since the second thread is given its text.
 */
export function scanShortNumbers(
  bytes: Uint8Array,
  from: number,
  { numbers, starts }: Slots,
  first: number,
  width: number,
  separator: number,
  mark: number,
  powers: Float64Array,
): number {
  let at = from;
  let slot = first;
  for (let left = width; at < bytes.length; slot++) {
    starts[slot] = at;
    // Without a branch, which would be mispredicted for every other number.
    const minus = (((bytes[at] ^ 45) - 1) >> 31) & 1;
    at = (at + minus) | 0;
    const start = at;
    let digits = 0;
    let digit = (bytes[at] - 48) | 0;
    for (; digit >>> 0 < 10; digit = (bytes[at] - 48) | 0) {
      digits = (Math.imul(digits, 10) + digit) | 0;
      at = (at + 1) | 0;
    }
    let count = (at - start) | 0;
    let decimals = 0;
    if (digit + 48 === mark) {
      const point = (at = (at + 1) | 0);
      for (digit = (bytes[at] - 48) | 0; digit >>> 0 < 10; digit = (bytes[at] - 48) | 0) {
        digits = (Math.imul(digits, 10) + digit) | 0;
        at = (at + 1) | 0;
      }
      decimals = (at - point) | 0;
      count = (count + decimals) | 0;
    }
    if (count === 0 || count > 9 || digit + 48 !== (left === 1 ? 10 : separator)) return slot;
    numbers[slot] = (digits / powers[decimals]) * (1 - 2 * minus);
    left = left === 1 ? width : (left - 1) | 0;
    at = (at + 1) | 0;
  }
  starts[slot] = at;
  return slot;
}

const WORKER = `
const { parentPort } = require("node:worker_threads");
const scan = ${scanShortNumbers.toString()};
parentPort.on("message", (args) => parentPort.postMessage(scan(...args)));`;

/** Slots that `scanShortNumbers` has filled up to `stop`. */
export interface Scouted extends Slots {
  readonly stop: number;
}

export class Scout {
  private readonly worker = new Worker(WORKER, { eval: true, execArgv: [] });
  /** One for the chunk in use, and one for the next. */
  private readonly rooms = [0, 1].map(() => new SharedArrayBuffer(0));
  private isLost = false;

  constructor() {
    // The caller's own thread reads whatever the scout does not.
    this.worker.on("error", () => (this.isLost = true));
  }

  /** Precondition: the last scan has ended, and the one before it is no longer in use. */
  async scan(
    chunk: Uint8Array,
    cells: number,
    width: number,
    separator: number,
    mark: number,
  ): Promise<Scouted | undefined> {
    if (this.isLost) return undefined;
    const { rooms } = this;
    const size = 12 * (cells + 1) + chunk.length;
    rooms.reverse();
    if (rooms[0].byteLength < size) rooms[0] = new SharedArrayBuffer(Math.ceil(1.25 * size));
    const slots = {
      numbers: new Float64Array(rooms[0], 0, cells),
      starts: new Int32Array(rooms[0], 8 * cells, cells + 1),
    };
    const bytes = new Uint8Array(rooms[0], 12 * (cells + 1), chunk.length);
    // `set` would copy into shared memory a byte at a time.
    Buffer.from(rooms[0], bytes.byteOffset, bytes.length).fill(chunk);
    this.worker.postMessage([bytes, 0, slots, 0, width, separator, mark, POWERS]);
    return once(this.worker, "message").then(
      ([stop]) => ({ ...slots, stop: Number(stop) }),
      () => undefined,
    );
  }

  async close(): Promise<void> {
    await this.worker.terminate();
  }
}
