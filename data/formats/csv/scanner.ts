// Runs the SIMD scanner on chunks of a table. A second thread may scan one chunk while the one before is used.
import { Worker } from "node:worker_threads";
import { roundUp } from "../../../compiler/plan/plan.js";
import type { CopiedCells } from "../../batch.js";
import { NUMBERS, scanModule, VECTOR, writeConstants } from "./simd.js";

/** A chunk's cells, row after row: each one's value, and the byte at which it starts. */
export interface Slots {
  readonly numbers: Float64Array;
  readonly starts: Int32Array;
}

/** A chunk that is ready to be scanned. Valid while no more than `CHUNKS_AHEAD` others have been begun. */
export interface Scan extends Slots {
  /** Its own copy of the chunk. */
  readonly bytes?: Buffer;
  /**
   * Reads whole rows of cells like `-12.5`, from a byte and a slot, until a cell is of another kind or the bytes
   * end. Returns that slot, whose start is written.
   */
  from(byte: number, slot: number): number;
  readonly narrowed?: (rows: number, columns: readonly number[]) => CopiedCells;
}

/** Enough for the reader to go on while the helper loses its core for a time slice. */
export const CHUNKS_AHEAD = 6;
const PAGE_BYTES = 65536;
/** Whoever comes first takes a job, so nothing waits for a helper that is slow to start or never does. */
const OFFERED = 0;
const TAKEN = 1;
const DONE = 2;
const WITHDRAWN = 3;

/** A thread that sleeps between chunks is woken on the reader's own core, where the two only take turns. */
const AWAKE_MILLISECONDS = 20;

// A string, so that it needs no file of its own in the bundle.
const HELPER = `
const { parentPort, receiveMessageOnPort, workerData: module } = require("node:worker_threads");
function take({ memory, job, args }) {
  const { scan } = new WebAssembly.Instance(module, { env: { memory } }).exports;
  if (Atomics.compareExchange(job, 0, ${OFFERED}, ${TAKEN}) !== ${OFFERED}) return;
  job[1] = scan(0, 0, ...args);
  Atomics.store(job, 0, ${DONE});
  Atomics.notify(job, 0);
}
parentPort.on("message", (message) => {
  for (let next = { message }, last = 0; next || Date.now() - last < ${AWAKE_MILLISECONDS}; next = receiveMessageOnPort(parentPort)) {
    if (next) take(next.message), (last = Date.now());
  }
});`;

interface Room {
  readonly memory: WebAssembly.Memory;
  readonly code: Record<"scan" | "narrow", (...args: number[]) => number>;
  /** The state of what the helper was offered here, and its result. */
  job?: Int32Array;
}

/** Withdraws the offer, or waits for the helper to finish. */
function settle(job: Int32Array): void {
  Atomics.compareExchange(job, 0, OFFERED, WITHDRAWN);
  const start = performance.now();
  while (Atomics.load(job, 0) === TAKEN)
    if (performance.now() - start > AWAKE_MILLISECONDS) Atomics.wait(job, 0, TAKEN);
}

/** The slot at which the helper stopped, if it took this room's chunk. */
function reclaim(room: Room): number | undefined {
  const { job } = room;
  if (!job) return undefined;
  room.job = undefined;
  settle(job);
  return Atomics.load(job, 0) === DONE ? job[1] : undefined;
}

/** So many cells stay in the first-level cache while their columns are walked. */
const CELLS_AT_ONCE = 2048;

/** What `narrow` needs beyond the chunk. */
const spareBytes = (width: number, cells: number): number => 24 * (width + 1) + 4 * (cells + 1);

function narrow(
  { memory, code }: Room,
  spare: number,
  width: number,
  rows: number,
  columns: readonly number[],
): CopiedCells {
  const { length } = columns;
  const [least, greatest, absent, to] = [0, 1, 2, 3].map((i) => spare + 8 * (length + 1) * i);
  const [min, max] = [least, greatest].map((at, i) =>
    new Float64Array(memory.buffer, at, length).fill(i ? -Infinity : Infinity),
  );
  const counts = new Int32Array(memory.buffer, absent, 2 * length).fill(0);
  const step = Math.max(64, Math.floor(CELLS_AT_ONCE / width));
  for (let first = 0; first < rows; first += step) {
    // From the right: an odd column's spare half lands on the next row's first, which is written later.
    for (let i = (length - 1) & ~1; i >= 0; i -= 2) {
      const at = (column: number): number => NUMBERS + 8 * (first * width + column);
      const left = at(columns[i]);
      const right = at(columns[Math.min(i + 1, length - 1)]);
      const lot = Math.min(step, rows - first);
      code.narrow(
        left,
        right,
        8 * width,
        to + 4 * (first * length + i),
        4 * length,
        lot,
        least + 8 * i,
        greatest + 8 * i,
        absent + 8 * i,
      );
    }
  }
  return {
    into: new Float32Array(memory.buffer, to, rows * length),
    min,
    max,
    others: Int32Array.from(columns, (_, i) => counts[2 * i]),
  };
}

export class Scanner {
  private readonly rooms: (Room | undefined)[] = Array.from({ length: CHUNKS_AHEAD + 1 });
  private helper?: Worker;
  private readonly module = scanModule();
  private readonly layout: readonly [width: number, separator: number, mark: number];

  /** For rows of `width` cells. */
  constructor(width: number, separator: string, mark: string) {
    this.layout = [width, separator.charCodeAt(0), mark.charCodeAt(0)];
  }

  startWorker(): void {
    this.helper ??= new Worker(HELPER, { eval: true, workerData: this.module, execArgv: [] }).on("error", () => {});
    this.helper.unref();
  }

  async close(): Promise<void> {
    // A scan that is under way must not be cut off: its chunk may still be asked for.
    for (const room of this.rooms) if (room?.job) settle(room.job);
    await this.helper?.terminate();
  }

  private nextRoom(bytes: number): Room {
    let room = this.rooms.shift();
    if (room) reclaim(room);
    // A new memory, not a grown one: once any buffer has been detached, V8 checks for that in all typed-array code.
    if (!room || room.memory.buffer.byteLength < bytes) {
      const pages = Math.ceil((1.25 * bytes) / PAGE_BYTES);
      const memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
      writeConstants(memory);
      room = { memory, code: new WebAssembly.Instance(this.module, { env: { memory } }).exports as Room["code"] };
    }
    this.rooms.push(room);
    return room;
  }

  /** The chunk ends in a line end. */
  begin(chunk: Uint8Array, lines: number): Scan {
    const [width] = this.layout;
    const cells = lines * width;
    const starts = NUMBERS + 8 * cells;
    const bytes = starts + 4 * (cells + 1);
    const spare = roundUp(bytes + chunk.length + 2 * VECTOR, VECTOR);
    const room = this.nextRoom(spare + spareBytes(width, cells));
    const { memory, code } = room;
    // `set` would copy into shared memory a byte at a time.
    const copy = Buffer.from(memory.buffer, bytes, chunk.length);
    if (chunk.length > 0) copy.fill(chunk);
    const args = [bytes, chunk.length, starts, ...this.layout];
    this.helper?.postMessage({ memory, job: (room.job = new Int32Array(new SharedArrayBuffer(8))), args });
    return {
      bytes: copy,
      numbers: new Float64Array(memory.buffer, NUMBERS, cells),
      starts: new Int32Array(memory.buffer, starts, cells + 1),
      from: (byte, slot) => reclaim(room) ?? code.scan(byte, slot, ...args),
      narrowed: (rows, columns) => narrow(room, spare, width, rows, columns),
    };
  }
}
