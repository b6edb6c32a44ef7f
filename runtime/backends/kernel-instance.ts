// A plan's code, loaded, with its memory: the arena, the tape, each thread's scratch, and the data.
import { controlBytes } from "../../compiler/emit/wat-threads.js";
import { ENTRY_BYTES } from "../../compiler/lower/commands.js";
import type { Module } from "../../compiler/lower/ir.js";
import { generate } from "../../compiler/pipeline.js";
import {
  ALIGNMENT,
  bytesPerElement,
  PANEL,
  roundUp,
  type Buffer,
  type Executable,
  type Program,
  type ProgramName,
} from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import { availableMemory } from "../../data/io/memory.js";
import { bug, fail } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../grammar/diagnostics/wording.js";
import type { Backend, LoadedCode } from "./backend.js";
import { Call, type Arguments } from "./call.js";

const TAPE_ENTRIES = 4096;
/** A vector load at the end of a row reads up to this far beyond it. */
const SLACK = ALIGNMENT;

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

export class KernelInstance {
  private readonly tape: Uint32Array;
  private queued = 0;
  private queuedThreads = 1;
  private users = 0;
  private crew = Promise.resolve();

  private constructor(
    readonly executable: Executable,
    readonly backend: Backend,
    private readonly module: Module,
    private readonly instance: LoadedCode,
    readonly threads: number,
    private readonly tapeAddress: number,
    /** Where the reservations start. */
    readonly data: number,
  ) {
    this.tape = this.words(tapeAddress, (TAPE_ENTRIES * ENTRY_BYTES) / 4);
  }

  static async open(
    executable: Executable,
    backend: Backend,
    wantedThreads: number,
    dataBytes: number,
  ): Promise<KernelInstance> {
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
    if (bytes > availableMemory()) tooLarge();
    try {
      const instance = await backend.instantiate(code, { bytes, control, scratch, scratchBytes });
      return new KernelInstance(executable, backend, module, instance, threads, tape, data);
    } catch (error) {
      if (error instanceof RangeError) tooLarge();
      throw error;
    }
  }

  get elementBytes(): number {
    return bytesPerElement(this.executable.precision);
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

  private buffer(name: string): Buffer & { offset: number } {
    const { offset, ...rest } =
      this.executable.buffers.find((buffer) => buffer.name === name) ?? bug(`no buffer ${name}`);
    return typeof offset === "number" ? { offset, ...rest } : bug(`${name} is not in the arena`);
  }

  /** Calls `copy` with each stretch of a state, where it lies and where it would lie if the state went row by row. */
  private eachStretch(name: string, copy: (own: Floats, start: number) => void): void {
    const state = this.state(name);
    const { panels } = this.buffer(name);
    if (!panels) return copy(state, 0);
    const rows = state.length / (panels * PANEL);
    for (let i = 0; i < rows * panels; i++)
      copy(state.subarray(i * PANEL, (i + 1) * PANEL), ((i % rows) * panels + Math.floor(i / rows)) * PANEL);
  }

  /** A copy of a state, row by row. */
  read(name: string): Floats {
    const values = this.state(name).slice();
    this.eachStretch(name, (own, start) => values.set(own, start));
    return values;
  }

  write(name: string, values: Floats): void {
    this.eachStretch(name, (own, start) => own.set(values.subarray(start, start + own.length)));
  }

  /** As it lies, which for wide weights is in panels. */
  state(name: string): Floats {
    const { offset, elements } = this.buffer(name);
    return this.floats(offset, elements);
  }

  program(name: ProgramName): Program {
    return this.executable.programs.find((program) => program.name === name) ?? bug(`no program ${name}`);
  }

  call(name: ProgramName, args: Arguments = {}): Call {
    const program = this.module.programs.findIndex((each) => each.name === name);
    return new Call(program, this.module.programs[program].threads, this.elementBytes).setAll(args);
  }

  /** Puts a call on the tape, as it is now. It runs by the next `flush` at the latest. */
  push({ words, threads }: Call): void {
    if (this.queued === TAPE_ENTRIES) this.flush();
    const { tape } = this;
    for (let i = 0, at = this.queued++ * words.length; i < words.length; i++) tape[at++] = words[i];
    this.queuedThreads = Math.max(this.queuedThreads, threads);
  }

  enqueue(name: ProgramName, args: Arguments): void {
    this.push(this.call(name, args));
  }

  flush(): void {
    const end = this.tapeAddress + this.queued * ENTRY_BYTES;
    const threads = Math.min(this.threads, this.queuedThreads);
    this.queued = 0;
    this.queuedThreads = 1;
    if (end > this.tapeAddress) this.instance.run(this.tapeAddress, end, threads);
  }

  /** Starts the threads, and gives a function to call when done with them. The last such call ends them. */
  async startThreads(): Promise<() => Promise<void>> {
    if (this.users++ === 0) this.crew = this.crew.then(() => this.instance.startThreads(this.threads));
    await this.crew;
    return () =>
      --this.users === 0 ? (this.crew = this.crew.then(() => this.instance.stopThreads())) : Promise.resolve();
  }
}
