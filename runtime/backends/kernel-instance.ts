// A kernel instance is a plan's code, loaded, with its memory: the arena, the command buffer, each thread's scratch
// memory, and the data region.
import { controlBytes } from "../../compiler/emit/wat-threads.js";
import { ENTRY_BYTES } from "../../compiler/lower/commands.js";
import type { Module } from "../../compiler/lower/ir.js";
import { generate } from "../../compiler/pipeline.js";
import { eachSegment } from "../../compiler/plan/panels.js";
import {
  ALIGNMENT,
  bytesPerElement,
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
import type { BackgroundBuilds } from "./background.js";
import { Call, type Arguments } from "./call.js";

/** The command buffer's capacity. A full buffer is run at once, so this only bounds the length of one call. */
const MAX_COMMANDS = 4096;
export const COMMAND_BYTES = MAX_COMMANDS * ENTRY_BYTES;
/** A vector load at the end of a row reads up to this far beyond it. */
export const SLACK = ALIGNMENT;

/** Hands out addresses in the data region, before the memory exists. */
export class Reservations {
  bytes = 0;

  /** Returns the offset from the region's start. */
  reserve(bytes: number): number {
    const offset = this.bytes;
    this.bytes += roundUp(bytes, ALIGNMENT);
    return offset;
  }
}

/** Calls `allocate`, and fails clearly if the machine lacks the memory. */
export async function withinMemory<T>(modelBytes: number, dataBytes: number, allocate: () => Promise<T>): Promise<T> {
  const tooLarge = (): never => {
    const message = `the model needs ${byteSize(modelBytes)} and its data ${byteSize(dataBytes)}, more memory than this machine can give`;
    return fail("tooLarge", message, undefined, "use a smaller network or batch, or fewer rows");
  };
  if (modelBytes + dataBytes > availableMemory()) tooLarge();
  return allocate().catch((error: unknown) => {
    if (error instanceof RangeError) tooLarge();
    throw error;
  });
}

export class KernelInstance {
  private readonly commands: Uint32Array;
  private queued = 0;
  private queuedThreads = 1;
  private threadUsers = 0;
  /** Starts and stops of the thread pool wait for each other on this chain. */
  private poolChange = Promise.resolve();

  /** Use `open`, or shared-kernels.ts. The memory must hold zeros. */
  constructor(
    readonly executable: Executable,
    readonly backend: Backend,
    private readonly module: Module,
    private readonly loaded: LoadedCode & { submit?(start: number, end: number): Promise<void> },
    readonly threads: number,
    private readonly commandsAddress: number,
    /** The address of the data region, which the offsets of `Reservations` count from. */
    readonly data: number,
  ) {
    this.commands = this.words(commandsAddress, COMMAND_BYTES / 4);
    for (const { name, initial } of executable.buffers) if (initial !== undefined) this.state(name).fill(initial);
  }

  static async open(
    executable: Executable,
    backend: Backend,
    wantedThreads: number,
    dataBytes: number,
    background?: BackgroundBuilds,
  ): Promise<KernelInstance> {
    const code = background?.generate(executable, backend.target) ?? generate(executable, backend.target);
    const { module } = code;
    const threads = Math.min(wantedThreads, Math.max(...module.programs.map((program) => program.threads)));
    const layout = new Reservations();
    const scratchBytes = roundUp(module.scratchBytes, ALIGNMENT) + SLACK;
    layout.reserve(module.sharedBytes + SLACK);
    const control = layout.reserve(controlBytes(threads));
    const commands = layout.reserve(COMMAND_BYTES);
    const scratch = layout.reserve(threads * scratchBytes);
    const data = layout.reserve(dataBytes + SLACK);
    const { bytes } = layout;
    const allocate = async (): Promise<LoadedCode> =>
      backend.instantiate(code, { bytes, control, scratch, scratchBytes }, background);
    const loaded = await withinMemory(data, dataBytes, allocate);
    return new KernelInstance(executable, backend, module, loaded, threads, commands, data);
  }

  get elementBytes(): number {
    return bytesPerElement(this.executable.precision);
  }

  floats(address: number, length: number): Floats {
    const { buffer, base } = this.loaded;
    return this.elementBytes === 4
      ? new Float32Array(buffer, base + address, length)
      : new Float64Array(buffer, base + address, length);
  }

  words(address: number, length: number): Uint32Array {
    return new Uint32Array(this.loaded.buffer, this.loaded.base + address, length);
  }

  has(name: string): boolean {
    return this.executable.buffers.some((buffer) => buffer.name === name);
  }

  bytes(address: number, length: number): DataView {
    return new DataView(this.loaded.buffer, this.loaded.base + address, length);
  }

  private buffer(name: string): Buffer & { offset: number } {
    const { offset, ...rest } =
      this.executable.buffers.find((buffer) => buffer.name === name) ?? bug(`no buffer ${name}`);
    return typeof offset === "number" ? { offset, ...rest } : bug(`${name} is not in the arena`);
  }

  /** Calls `copy` with each contiguous segment of a state buffer, and with the segment's start in row-major order. */
  private eachSegment(name: string, copy: (segment: Floats, start: number) => void): void {
    eachSegment(this.state(name), this.buffer(name).panels, copy);
  }

  /** A copy of a state buffer, in row-major order. */
  read(name: string): Floats {
    const values = this.state(name).slice();
    this.eachSegment(name, (segment, start) => values.set(segment, start));
    return values;
  }

  /** Fills a state buffer from values in row-major order. */
  write(name: string, values: Floats): void {
    this.eachSegment(name, (segment, start) => segment.set(values.subarray(start, start + segment.length)));
  }

  /** A view of a state buffer in its stored order, which for wide weights is in panels. */
  state(name: string): Floats {
    const { offset, elements } = this.buffer(name);
    return this.floats(offset, elements);
  }

  program(name: ProgramName): Program {
    return this.executable.programs.find((program) => program.name === name) ?? bug(`no program ${name}`);
  }

  call(name: ProgramName, args: Arguments = {}): Call {
    const { number, threads } = this.module.programs.find((each) => each.name === name) ?? bug(`no program ${name}`);
    return new Call(number, threads, this.elementBytes).setAll(args);
  }

  /** Copies a call into the command buffer. The call runs by the next `flush` at the latest. */
  push({ words, threads }: Call): void {
    if (this.queued === MAX_COMMANDS) this.flush();
    const { commands } = this;
    for (let i = 0, at = this.queued++ * words.length; i < words.length; i++) commands[at++] = words[i];
    this.queuedThreads = Math.max(this.queuedThreads, threads);
  }

  enqueue(name: ProgramName, args: Arguments): void {
    this.push(this.call(name, args));
  }

  /** Runs the queued commands. */
  flush(): void {
    const end = this.commandsAddress + this.queued * ENTRY_BYTES;
    const threads = Math.min(this.threads, this.queuedThreads);
    this.queued = 0;
    this.queuedThreads = 1;
    if (end > this.commandsAddress) this.loaded.run(this.commandsAddress, end, threads);
  }

  /** As `flush`; but a member's commands run on a thread of their own, while the caller goes on with other members. */
  async settle(): Promise<void> {
    if (!this.loaded.submit || this.queued === 0) return this.flush();
    const end = this.commandsAddress + this.queued * ENTRY_BYTES;
    this.queued = 0;
    await this.loaded.submit(this.commandsAddress, end);
  }

  /** Writes a model's weights, and computes what depends on them alone. */
  load(weights: ReadonlyMap<string, Floats>): void {
    for (const [name, values] of weights) this.write(name, values);
    this.prepare();
    this.flush();
  }

  /** Queues the computation of what depends on the weights alone, such as their bf16 copies. */
  prepare(): void {
    if (this.module.programs.some(({ name }) => name === "prepare")) this.enqueue("prepare", {});
  }

  /**
   * Starts the thread pool, and returns a function that releases it. The threads stop when the last user has released
   * them.
   */
  async startThreads(): Promise<() => Promise<void>> {
    if (this.threadUsers++ === 0) this.poolChange = this.poolChange.then(() => this.loaded.startThreads(this.threads));
    await this.poolChange;
    return () =>
      --this.threadUsers === 0
        ? (this.poolChange = this.poolChange.then(() => this.loaded.stopThreads()))
        : Promise.resolve();
  }
}
