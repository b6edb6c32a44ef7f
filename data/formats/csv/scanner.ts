// Runs the SIMD scanner on chunks of a table. A worker thread may scan the next chunks while the reader uses the
// current one.
import { Worker } from "node:worker_threads";
import { roundUp } from "../../../compiler/plan/plan.js";
import { LASTING_BATCHES, type CopiedCells } from "../../batch.js";
import { NUMBERS_AT, QUOTE, scanModule, VECTOR_BYTES, writeConstants, writeJob } from "./simd.js";

/** A chunk's cells, row after row: each one's value, and the byte at which it starts. */
export interface Slots {
  readonly numbers: Float64Array;
  readonly starts: Int32Array;
}

/** The cells of a chunk that the scanner did not read as numbers. Their values are NaN, though `1e5` is among them. */
export interface Words {
  readonly maxId: number;
  /** For each id, the byte at which such a cell starts, and its size. */
  readonly spans: Int32Array;
  /** Each cell's id or 0, column after column, with an entry for each line of the chunk. */
  readonly ids: Int32Array;
}

/** A chunk that is ready to be scanned. It is valid until more than `ahead` + `LASTING_BATCHES` later chunks have been begun. */
export interface Scan extends Slots {
  /** The scanner's copy of the chunk. */
  readonly bytes?: Buffer;
  /**
   * Reads rows, starting with number `row` at `byte`, until one is short, long, misquoted or perhaps blank, or the bytes
   * end. Returns the number of the row at which it stopped, whose first entry in `starts` is written.
   */
  from(byte: number, row: number): number;
  /** The words so far, if there are any. */
  readonly words?: () => Words | undefined;
  readonly narrowed?: (rows: number, columns: readonly number[]) => CopiedCells;
}

/** Enough for the reader to go on while the worker thread loses its core for a time slice. */
export const CHUNKS_AHEAD = 6;
const PAGE_BYTES = 65536;
/**
 * The states of a job. Whichever thread comes first takes it, so nothing waits for a worker that is slow to start or
 * never does.
 */
const JOB = { offered: 0, taken: 1, done: 2, withdrawn: 3 } as const;

/**
 * How long a waiting thread spins. A worker that slept between chunks would be woken on the reader's core, where the
 * two only take turns.
 */
const SPIN_MILLISECONDS = 20;

// A string, so that the worker needs no separate file in the bundle.
const WORKER_SOURCE = `
const { parentPort, receiveMessageOnPort, workerData: { module, spin } } = require("node:worker_threads");
function take({ memory, job }) {
  const { scan } = new WebAssembly.Instance(module, { env: { memory } }).exports;
  if (Atomics.compareExchange(job, 0, ${JOB.offered}, ${JOB.taken}) !== ${JOB.offered}) return;
  job[1] = scan(0, 0);
  Atomics.store(job, 0, ${JOB.done});
  Atomics.notify(job, 0);
}
parentPort.on("message", (message) => {
  for (let next = { message }, last = 0; next || Date.now() - last < spin; next = receiveMessageOnPort(parentPort)) {
    if (next) take(next.message), (last = Date.now());
  }
});`;

/** The shared memory that holds one chunk and its cells, with an instance of the scanner on it. */
interface Arena {
  readonly memory: WebAssembly.Memory;
  readonly code: Record<"scan" | "narrow", (...args: number[]) => number>;
  /** The job that the worker was offered for this chunk: its state, and then its result. */
  job?: Int32Array;
}

/** Withdraws a job that the worker has not taken, or waits for the worker to finish it. */
function withdrawOrWait(job: Int32Array): void {
  Atomics.compareExchange(job, 0, JOB.offered, JOB.withdrawn);
  const start = performance.now();
  while (Atomics.load(job, 0) === JOB.taken)
    if (performance.now() - start > SPIN_MILLISECONDS) Atomics.wait(job, 0, JOB.taken);
}

/**
 * Ends the arena's job. Returns the row at which the worker stopped, or undefined if the worker did not scan the
 * chunk.
 */
function finishJob(arena: Arena): number | undefined {
  const { job } = arena;
  if (!job) return undefined;
  arena.job = undefined;
  withdrawOrWait(job);
  return Atomics.load(job, 0) === JOB.done ? job[1] : undefined;
}

/** This many cells stay in the first-level cache while their columns are walked. */
const CELLS_AT_ONCE = 2048;

/** The bytes that `narrow` needs after the chunk. */
const spareBytes = (width: number, cells: number): number => 24 * (width + 1) + 4 * (cells + 1);

/** Copies some columns of a scanned chunk as f32, with their ranges, into the arena's bytes from `spare` on. */
function narrow(
  { memory, code }: Arena,
  spare: number,
  width: number,
  rows: number,
  columns: readonly number[],
): CopiedCells {
  const { length } = columns;
  const statisticBytes = 8 * (length + 1);
  const minAt = spare;
  const maxAt = minAt + statisticBytes;
  const countsAt = maxAt + statisticBytes;
  const to = countsAt + statisticBytes;
  const min = new Float64Array(memory.buffer, minAt, length).fill(Infinity);
  const max = new Float64Array(memory.buffer, maxAt, length).fill(-Infinity);
  const counts = new Int32Array(memory.buffer, countsAt, 2 * length).fill(0);
  const step = Math.max(64, Math.floor(CELLS_AT_ONCE / width));
  for (let first = 0; first < rows; first += step) {
    // Columns go in pairs, from the right. With an odd count, the last pair spills onto the next row's first column,
    // which is written later.
    for (let i = (length - 1) & ~1; i >= 0; i -= 2) {
      const at = (column: number): number => NUMBERS_AT + 8 * (first * width + column);
      const left = at(columns[i]);
      const right = at(columns[Math.min(i + 1, length - 1)]);
      const blockRows = Math.min(step, rows - first);
      code.narrow(
        left,
        right,
        8 * width,
        to + 4 * (first * length + i),
        4 * length,
        blockRows,
        minAt + 8 * i,
        maxAt + 8 * i,
        countsAt + 8 * i,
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
  private readonly arenas: (Arena | undefined)[];
  private worker?: Worker;
  /** V8 reserves 10 GiB of address space for each memory, which a limit on the process may refuse. */
  private lacksMemory = false;
  private readonly module = scanModule();
  private readonly separator: number;
  private readonly mark: number;

  /** For rows of `width` cells. */
  constructor(
    private readonly width: number,
    separator: string,
    mark: string,
    ahead = CHUNKS_AHEAD,
  ) {
    this.arenas = Array.from({ length: ahead + LASTING_BATCHES + 1 });
    this.separator = separator.charCodeAt(0);
    this.mark = mark.charCodeAt(0);
  }

  startWorker(spins: boolean): void {
    const workerData = { module: this.module, spin: spins ? SPIN_MILLISECONDS : 0 };
    this.worker ??= new Worker(WORKER_SOURCE, { eval: true, workerData, execArgv: [] }).on("error", () => {});
    this.worker.unref();
  }

  async close(): Promise<void> {
    // A scan that is under way must not be cut off: its chunk may still be asked for.
    for (const arena of this.arenas) if (arena?.job) withdrawOrWait(arena.job);
    await this.worker?.terminate();
  }

  private nextArena(bytes: number): Arena | undefined {
    if (this.lacksMemory) return undefined;
    let arena = this.arenas.shift();
    if (arena) finishJob(arena);
    // A new memory, not a grown one: once any buffer has been detached, V8 checks for that in all typed-array code.
    if (!arena || arena.memory.buffer.byteLength < bytes) {
      const pages = Math.ceil((1.25 * bytes) / PAGE_BYTES);
      let memory: WebAssembly.Memory;
      try {
        memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
        this.lacksMemory = true;
        return undefined;
      }
      writeConstants(memory, this.separator, this.mark);
      arena = { memory, code: new WebAssembly.Instance(this.module, { env: { memory } }).exports as Arena["code"] };
    }
    this.arenas.push(arena);
    return arena;
  }

  /**
   * Copies a chunk into an arena, and offers it to the worker. Undefined if there is no memory for it. Precondition: the
   * chunk ends in a line end.
   */
  begin(chunk: Uint8Array, lines: number): Scan | undefined {
    const { width, separator, mark } = this;
    const { length } = chunk;
    const cells = lines * width;
    const starts = NUMBERS_AT + 8 * cells;
    const ids = roundUp(starts + 4 * (cells + 1), VECTOR_BYTES);
    const words = roundUp(ids + 4 * cells, VECTOR_BYTES);
    // Each word is followed by a separator or a line end.
    const bytes = words + 8 * (length + 1);
    const spare = roundUp(bytes + length + 2 * VECTOR_BYTES, VECTOR_BYTES);
    const arena = this.nextArena(spare + spareBytes(width, cells));
    if (!arena) return undefined;
    const { memory, code } = arena;
    const { buffer } = memory;
    // `set` would copy into shared memory a byte at a time.
    const copy = Buffer.from(buffer, bytes, length);
    if (length > 0) copy.fill(chunk);
    new Uint8Array(buffer, bytes + length).set([QUOTE, 0]);
    const maxId = writeJob(memory, { bytes, length, width, lines, separator, mark, starts, ids, words });
    this.worker?.postMessage({ memory, job: (arena.job = new Int32Array(new SharedArrayBuffer(8))) });
    const arrays = { spans: new Int32Array(buffer, words, 2 * (length + 1)), ids: new Int32Array(buffer, ids, cells) };
    return {
      bytes: copy,
      numbers: new Float64Array(buffer, NUMBERS_AT, cells),
      starts: new Int32Array(buffer, starts, cells + 1),
      from: (byte, row) => finishJob(arena) ?? code.scan(byte, row),
      words: () => (maxId() > 0 ? { maxId: maxId(), ...arrays } : undefined),
      narrowed: (rows, columns) => narrow(arena, spare, width, rows, columns),
    };
  }
}
