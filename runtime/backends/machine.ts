// A plan's code, loaded, with its memory: the arena, the tape, each thread's scratch, and the data.
import { totalmem } from "node:os";
import { generate } from "../../compiler/compile.js";
import { controlBytes } from "../../compiler/emit/wat-threads.js";
import { SCALARS, type Scalar } from "../../compiler/graph/operations.js";
import type { Module } from "../../compiler/loops/ir.js";
import { ENTRY_BYTES, INDEX_SLOTS, slotOffset, type IndexSlot } from "../../compiler/loops/tape.js";
import {
  ALIGNMENT,
  bytesOf,
  roundUp,
  type Executable,
  type Program,
  type ProgramName,
} from "../../compiler/plan/plan.js";
import { bug, fail } from "../../grammar/diagnostic.js";
import { byteSize } from "../../grammar/wording.js";
import type { Backend, Instance } from "./backend.js";

export type Floats = Float32Array | Float64Array;

export type Arguments = Partial<Record<Exclude<IndexSlot, "program"> | Scalar, number>>;

const TAPE_ENTRIES = 4096;
/** A vector load at the end of a row reads up to this far beyond it. */
const SLACK = ALIGNMENT;

const INDEX_OFFSETS = INDEX_SLOTS.flatMap((slot) => (slot === "program" ? [] : [{ slot, offset: slotOffset(slot) }]));
const SCALAR_OFFSETS = SCALARS.map((slot) => ({ slot, offset: slotOffset(slot) }));

/** Hands out addresses in the data region, before the memory exists. */
export class Reservations {
  bytes = 0;

  /** The offset from the region's start. */
  reserve(bytes: number): number {
    const offset = this.bytes;
    this.bytes += roundUp(bytes, ALIGNMENT);
    return offset;
  }
}

export class Machine {
  private readonly tape: DataView;
  private queued = 0;
  private queuedThreads = 1;
  private users = 0;
  private crew = Promise.resolve();

  private constructor(
    readonly executable: Executable,
    readonly backend: Backend,
    private readonly module: Module,
    private readonly instance: Instance,
    readonly threads: number,
    private readonly tapeAddress: number,
    /** Where the reservations start. */
    readonly data: number,
  ) {
    this.tape = new DataView(instance.buffer, instance.base + tapeAddress, TAPE_ENTRIES * ENTRY_BYTES);
  }

  static async open(
    executable: Executable,
    backend: Backend,
    wantedThreads: number,
    dataBytes: number,
  ): Promise<Machine> {
    const code = generate(executable, backend.target);
    const { module } = code;
    const threads = Math.min(wantedThreads, Math.max(...module.programs.map((program) => program.threads)));
    const layout = new Reservations();
    const scratchBytes = roundUp(module.scratchBytes, ALIGNMENT) + SLACK;
    const [, control, tape, scratch, data] = [
      module.sharedBytes + SLACK,
      controlBytes(threads),
      TAPE_ENTRIES * ENTRY_BYTES,
      threads * scratchBytes,
      dataBytes + SLACK,
    ].map((bytes) => layout.reserve(bytes));
    const { bytes } = layout;
    const tooLarge = (): never => {
      const message = `the model needs ${byteSize(data)} and its data ${byteSize(dataBytes)}, more memory than this machine can give`;
      return fail("tooLarge", message, undefined, "use a smaller network or batch, or fewer rows");
    };
    if (bytes > totalmem()) tooLarge();
    const instance = await backend
      .instantiate(code, { bytes, control, scratch, scratchBytes })
      .catch((error: unknown) => {
        if (error instanceof RangeError) tooLarge();
        throw error;
      });
    return new Machine(executable, backend, module, instance, threads, tape, data);
  }

  get elementBytes(): number {
    return bytesOf(this.executable.precision);
  }

  floats(address: number, length: number): Floats {
    const { buffer, base } = this.instance;
    return this.elementBytes === 4
      ? new Float32Array(buffer, base + address, length)
      : new Float64Array(buffer, base + address, length);
  }

  words(address: number, length: number): Uint32Array {
    return new Uint32Array(this.instance.buffer, this.instance.base + address, length);
  }

  has(name: string): boolean {
    return this.executable.buffers.some((buffer) => buffer.name === name);
  }

  bytes(address: number, length: number): DataView {
    return new DataView(this.instance.buffer, this.instance.base + address, length);
  }

  private buffer(name: string): { offset: number; elements: number } {
    const { offset, elements } =
      this.executable.buffers.find((buffer) => buffer.name === name) ?? bug(`no buffer ${name}`);
    return typeof offset === "number" ? { offset, elements } : bug(`${name} is not in the arena`);
  }

  addressOf(name: string): number {
    return this.buffer(name).offset;
  }

  state(name: string): Floats {
    const { offset, elements } = this.buffer(name);
    return this.floats(offset, elements);
  }

  program(name: ProgramName): Program {
    return this.executable.programs.find((program) => program.name === name) ?? bug(`no program ${name}`);
  }

  /** Puts a call on the tape. It runs by the next `flush` at the latest. */
  enqueue(name: ProgramName, args: Arguments): void {
    if (this.queued === TAPE_ENTRIES) this.flush();
    const { tape } = this;
    const entry = this.queued++ * ENTRY_BYTES;
    const program = this.module.programs.findIndex((each) => each.name === name);
    this.queuedThreads = Math.max(this.queuedThreads, this.module.programs[program].threads);
    tape.setUint32(entry + slotOffset("program"), program, true);
    for (const { slot, offset } of INDEX_OFFSETS) {
      const value = args[slot] ?? 0;
      tape.setUint32(entry + offset, value, true);
      tape.setUint32(entry + offset + 4, value / 2 ** 32, true);
    }
    const isSingle = this.elementBytes === 4;
    for (const { slot, offset } of SCALAR_OFFSETS) {
      if (isSingle) tape.setFloat32(entry + offset, args[slot] ?? 0, true);
      else tape.setFloat64(entry + offset, args[slot] ?? 0, true);
    }
  }

  flush(): void {
    const [end, threads] = [this.tapeAddress + this.queued * ENTRY_BYTES, Math.min(this.threads, this.queuedThreads)];
    [this.queued, this.queuedThreads] = [0, 1];
    if (end > this.tapeAddress) this.instance.run(this.tapeAddress, end, threads);
  }

  /** Starts the threads, and gives a function to call when done with them. The last such call ends them. */
  async hire(): Promise<() => Promise<void>> {
    if (this.users++ === 0) this.crew = this.crew.then(() => this.instance.startThreads(this.threads));
    await this.crew;
    return () =>
      --this.users === 0 ? (this.crew = this.crew.then(() => this.instance.stopThreads())) : Promise.resolve();
  }
}
