// One memory with some data, in which plans that are not known in advance come and go. Each gets a slot of its own size
// in front of the data, and plans of one shape share their code, whichever back end runs it.
import type { Module } from "../../compiler/lower/ir.js";
import { generateRelocatable } from "../../compiler/pipeline.js";
import { ALIGNMENT, type Executable } from "../../compiler/plan/plan.js";
import { availableMemory } from "../../data/io/memory.js";
import { bug, fail } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../grammar/diagnostics/wording.js";
import { MAX_WASM_BYTES, type Backend, type SharedCode } from "./backend.js";
import { SLACK, withinMemory, type KernelInstance } from "./kernel-instance.js";
import { layOutSlot, occupySlot } from "./shared-kernels.js";

/** Room for a hundred million weights with Adam's moments. Pages that no slot touches cost nothing. */
export const MAX_SLOT_BYTES = 2 ** 30 + 2 ** 28;
/** Loaded code takes memory too. The one that was used longest ago makes room. */
const MAX_CODES = 256;

interface CachedCode {
  readonly module: Module;
  readonly loading: Promise<{ readonly shared: SharedCode; readonly code: number }>;
  users: number;
}

export interface SlotRequest {
  readonly executable: Executable;
  /** The same for executables that run the same code. */
  readonly shape: string;
  readonly backend: Backend;
  /** The size of the instance's own data region. */
  readonly ownBytes: number;
}

export class Workspace {
  /** By the back end's name. Their threads have been started. */
  private readonly queues = new Map<string, Promise<SharedCode>>();
  private readonly codes = new Map<string, CachedCode>();
  /** The slots in use, in the order of their addresses. */
  private readonly slots: { readonly start: number; readonly end: number }[] = [];
  private readonly waiting: (() => void)[] = [];

  private constructor(
    private readonly memory: SharedCode,
    /** The size of the region for slots, and so the data's address. */
    private readonly room: number,
    private readonly threads: number,
    private readonly signal?: AbortSignal,
  ) {}

  /** `backend` makes the memory. Any other that is asked for later must be able to join it. */
  static async open(backend: Backend, dataBytes: number, threads: number, signal?: AbortSignal): Promise<Workspace> {
    const addressable = backend.name === "wasm" ? MAX_WASM_BYTES - dataBytes - SLACK : Infinity;
    const free = Math.min(addressable, (availableMemory() - dataBytes) / 2, threads * MAX_SLOT_BYTES);
    const room = Math.max(1, Math.floor(free / ALIGNMENT)) * ALIGNMENT;
    const memory = await withinMemory(room, dataBytes, () => backend.share([], room + dataBytes + SLACK));
    const workspace = new Workspace(memory, room, threads, signal);
    workspace.queues.set(backend.name, workspace.startThreads(memory));
    return workspace;
  }

  private async startThreads(shared: SharedCode): Promise<SharedCode> {
    await shared.startThreads(this.threads);
    return shared;
  }

  private findQueue(backend: Backend): Promise<SharedCode> {
    const queue =
      this.queues.get(backend.name) ??
      (backend.join?.(this.memory) ?? bug(`${backend.name} cannot join a memory`)).then((own) =>
        this.startThreads(own),
      );
    this.queues.set(backend.name, queue);
    return queue;
  }

  private findCode({ executable, shape, backend }: SlotRequest): CachedCode {
    const key = `${backend.name} ${shape}`;
    const cached = this.codes.get(key) ?? this.load(executable, backend);
    this.codes.delete(key);
    const unused = this.codes.size >= MAX_CODES && [...this.codes].find(([, { users }]) => users === 0);
    if (unused) {
      this.codes.delete(unused[0]);
      unused[1].loading.then(({ shared, code }) => shared.remove(code)).catch(() => {});
    }
    this.codes.set(key, cached);
    return cached;
  }

  private load(executable: Executable, backend: Backend): CachedCode {
    const [code] = generateRelocatable([executable], backend.target);
    const loading = this.findQueue(backend).then(async (shared) => ({
      shared,
      code: await shared.add(code, this.signal),
    }));
    // An instance needs only the programs and the sizes, and the routines take a megabyte.
    return { module: { ...code.module, routines: [], symbols: [] }, loading, users: 0 };
  }

  /** Takes the first gap that is large enough, and waits if there is none. */
  private async allocate(bytes: number): Promise<{ start: number; end: number }> {
    const limit = Math.min(this.room, MAX_SLOT_BYTES);
    if (bytes > limit) {
      const message = `the model needs ${byteSize(bytes)} to train, and a trial may have ${byteSize(limit)}`;
      fail("tooLarge", message, undefined, "use a smaller network or batch");
    }
    const { slots } = this;
    for (;;) {
      for (let i = 0; i <= slots.length; i++) {
        const start = i === 0 ? 0 : slots[i - 1].end;
        if (start + bytes > (slots.at(i)?.start ?? this.room)) continue;
        slots.splice(i, 0, { start, end: start + bytes });
        return slots[i];
      }
      await new Promise<void>((resolve) => this.waiting.push(resolve));
    }
  }

  /** Lends an instance to `work`, with the address that the data has for it. */
  async lend<T>(request: SlotRequest, work: (instance: KernelInstance, data: number) => Promise<T>): Promise<T> {
    const cached = this.findCode(request);
    const { module, loading } = cached;
    cached.users++;
    try {
      const occupant = { ...request, module, ...(await loading) };
      const layout = layOutSlot([module], request.ownBytes);
      const slot = await this.allocate(layout.bytes);
      try {
        return await work(occupySlot(occupant, layout, slot.start, { threads: 1, slots: 1 }), this.room - slot.start);
      } finally {
        this.slots.splice(this.slots.indexOf(slot), 1);
        for (const wake of this.waiting.splice(0)) wake();
      }
    } finally {
      cached.users--;
    }
  }

  /** Precondition: nothing is lent. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.queues.values()].map(async (queue) => (await queue).stopThreads()));
  }
}
