// Kernel instances that run side by side in one memory. Each has a slot, with its arena, commands and scratch memory.
// After the slots comes the data, which all of them read.
import type { Module } from "../../compiler/lower/ir.js";
import { generateRelocatable } from "../../compiler/pipeline.js";
import type { Executable } from "../../compiler/plan/plan.js";
import type { Backend, SharedCode } from "./backend.js";
import type { BackgroundBuilds } from "./background.js";
import { COMMAND_BYTES, KernelInstance, Reservations, SLACK, withinMemory } from "./kernel-instance.js";

/** Offsets in a slot, and its size. */
type Slot = Readonly<Record<"commands" | "scratch" | "own" | "bytes", number>>;

/** A slot in which any of the modules can run, with a data region of `ownBytes`. */
export function layOutSlot(modules: readonly Module[], ownBytes: number): Slot {
  const layout = new Reservations();
  layout.reserve(Math.max(...modules.map(({ sharedBytes }) => sharedBytes)) + SLACK);
  const commands = layout.reserve(COMMAND_BYTES);
  const scratch = layout.reserve(Math.max(...modules.map(({ scratchBytes }) => scratchBytes)) + SLACK);
  const own = layout.reserve(ownBytes + SLACK);
  return { commands, scratch, own, bytes: layout.bytes };
}

/** What runs in a slot. `code` is its position in `shared`. */
export interface Occupant {
  readonly executable: Executable;
  readonly backend: Backend;
  readonly module: Module;
  readonly shared: SharedCode;
  readonly code: number;
}

/** Empties the slot at `origin`, and makes an instance in it. `threads` are started for it, and it reports `slots`. */
export function occupySlot(
  { executable, backend, module, shared, code }: Occupant,
  { commands, scratch, own, bytes }: Slot,
  origin: number,
  { threads, slots }: Readonly<Record<"threads" | "slots", number>>,
): KernelInstance {
  const base = shared.base + origin;
  new Float64Array(shared.buffer, base, bytes / 8).fill(0);
  const loaded = {
    buffer: shared.buffer,
    base,
    run: (start: number, end: number) => shared.run({ code, origin, start, end, scratch }),
    submit: (start: number, end: number) => shared.submit({ code, origin, start, end, scratch }),
    startThreads: () => (threads > 1 ? shared.startThreads(threads) : Promise.resolve()),
    stopThreads: () => shared.stopThreads(),
  };
  return new KernelInstance(executable, backend, module, loaded, slots, commands, own);
}

export class SharedKernels {
  private constructor(
    private readonly executables: readonly Executable[],
    private readonly modules: readonly Module[],
    private readonly backend: Backend,
    private readonly shared: SharedCode,
    private readonly slot: Slot,
    readonly slots: number,
  ) {}

  /** `ownBytes` is the size of each instance's own data region, and `dataBytes` that of the one that they share. */
  static async open(
    executables: readonly Executable[],
    backend: Backend,
    { slots, ownBytes, dataBytes }: Readonly<Record<"slots" | "ownBytes" | "dataBytes", number>>,
    background?: BackgroundBuilds,
  ): Promise<SharedKernels> {
    const codes =
      background?.generateRelocatable(executables, backend.target) ?? generateRelocatable(executables, backend.target);
    const modules = codes.map(({ module }) => module);
    const slot = layOutSlot(modules, ownBytes);
    const all = slots * slot.bytes;
    const shared = await withinMemory(all, dataBytes, () => backend.share(codes, all + dataBytes + SLACK, background));
    return new SharedKernels(executables, modules, backend, shared, slot, slots);
  }

  /**
   * Empties a slot for one of the executables. `data` is the address that the shared data has for the instance. With
   * fewer `threads` than slots, jobs wait in line, and a thread that ends one need not wait for JavaScript.
   */
  occupy(slot: number, code: number, threads = this.slots): { instance: KernelInstance; data: number } {
    const { shared, slots, backend } = this;
    const origin = slot * this.slot.bytes;
    const occupant = { executable: this.executables[code], backend, module: this.modules[code], shared, code };
    return {
      instance: occupySlot(occupant, this.slot, origin, { threads, slots }),
      data: slots * this.slot.bytes - origin,
    };
  }
}
