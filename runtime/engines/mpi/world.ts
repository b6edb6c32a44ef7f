// This process's part in an MPI job. Every method is collective and blocks, but for those with one other rank.
import { availableParallelism } from "node:os";
import { setTimeout } from "node:timers/promises";
import { deserialize, serialize } from "node:v8";
import type { Floats } from "../../../data/floats.js";
import { readAffinity, readQuotas, setCoreShare } from "../../../data/io/cores.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { startSpawner } from "../../backends/process.js";
import { divideCores } from "./cores.js";
import { findLauncher, LauncherMismatch } from "./launcher.js";
import { describeCompiler, loadShim, type Shim } from "./load.js";

/** The most bytes that one rank may send or get in an exchange. */
const MAX_EXCHANGE_BYTES = 2 ** 31 - 1;

/** How long a rank that awaits a message leaves the event loop to its members, before it looks again. */
const PROBE_MILLISECONDS = 2;

export class World {
  readonly rank: number;
  readonly size: number;
  /** How many ranks share this machine. */
  readonly neighbours: number;
  /** This rank's share of the cores that it may run on. */
  readonly cores: number;
  /**
   * Set while the ranks are inside a command. A rank that exits then must abort the job, or the others would wait
   * forever.
   */
  isBusy = false;
  private readonly length = new Float64Array(1);

  constructor(private readonly shim: Shim) {
    const facts = new Int32Array(4);
    shim.join(facts);
    [this.rank, this.size, this.neighbours] = facts;
    // MPI can be started only once, so it lasts as long as the process.
    process.once("exit", () => shim.leave(Number(!this.isBusy)));
    // Read only now, since MPI may bind the process as it starts.
    const own = { machine: facts[3], cpus: readAffinity(), online: availableParallelism(), quotas: readQuotas() };
    const all = this.merge([own], (first, second) => first.concat(second));
    this.cores = this.broadcastValue(divideCores(all))[this.rank];
  }

  /** The library's name and version, such as `MPICH 4.0.2`. */
  describe(): string {
    const text = Buffer.alloc(200);
    this.shim.describe(text, text.length);
    const [name] = text.toString().split(/[,\n\0]/);
    return name.replace(/ version\s*:/i, "").replace(/\s+/g, " ");
  }

  /** Overwrites `values` on every rank with rank 0's. */
  broadcast(values: ArrayBufferView): void {
    if (values.byteLength > 0) this.shim.broadcast(values, values.byteLength);
  }

  /** Sums `values` over the ranks in place: a reduce to rank 0, or with `isForAll` an all-reduce. */
  sum(values: Floats, isForAll: boolean): void {
    if (values.length > 0) this.shim.sum(values, values.length, values.BYTES_PER_ELEMENT, Number(isForAll));
  }

  /** Returns rank 0's `value` on every rank. */
  broadcastValue<T>(value?: T): T {
    const own = this.rank === 0 ? serialize(value) : undefined;
    this.length[0] = own?.length ?? 0;
    this.broadcast(this.length);
    const bytes = own ?? Buffer.allocUnsafeSlow(this.length[0]);
    this.broadcast(bytes);
    return (own ? value : deserialize(bytes)) as T;
  }

  /** A long value blocks until the rank `to` takes it. */
  send(value: unknown, to: number): void {
    const bytes = serialize(value);
    this.length[0] = bytes.length;
    for (const part of [this.length, bytes]) this.shim.send(part, part.byteLength, to);
  }

  private receive<T>(from: number): T {
    const { shim, length } = this;
    shim.receive(length, length.byteLength, from);
    const bytes = Buffer.allocUnsafeSlow(length[0]);
    shim.receive(bytes, bytes.length, from);
    return deserialize(bytes) as T;
  }

  /** The next value that the rank `from` sends. The event loop runs until it comes. */
  async awaitValue<T>(from: number): Promise<T> {
    const flag = new Int32Array(1);
    for (;;) {
      // A probe that finds nothing makes MPI fetch what has arrived, which only the next probe sees.
      for (let tries = 0; tries < 2; tries++) {
        this.shim.probe(flag, from);
        if (flag[0]) return this.receive(from);
      }
      await setTimeout(PROBE_MILLISECONDS);
    }
  }

  /** Merges the ranks' values up a binomial tree, in rank order. Rank 0 gets the result. */
  merge<T>(own: T, merge: (first: T, second: T) => T): T {
    const { rank, size } = this;
    let value = own;
    for (let distance = 1; distance < size; distance *= 2) {
      if (rank & distance) {
        this.send(value, rank - distance);
        break;
      }
      if (rank + distance < size) value = merge(value, this.receive(rank + distance));
    }
    return value;
  }

  /**
   * An all-to-all: sends each rank its part, and returns the parts received. A rank with nothing more to send passes
   * undefined; once all do, the result is undefined.
   */
  exchange(parts: ReadonlyMap<number, Uint8Array> | undefined): Uint8Array[] | undefined {
    const { shim, size } = this;
    const sent = new Int32Array(2 * size).map((_, rank) => (parts ? (parts.get(rank)?.length ?? 0) : -1));
    const coming = new Int32Array(2 * size);
    shim.announce(sent, coming);
    if (coming.subarray(0, size).every((length) => length < 0)) return undefined;
    // Fills in the offsets, which follow the lengths, and returns a buffer for all the parts.
    const allocate = (list: Int32Array): Buffer => {
      let total = 0;
      for (let rank = 0; rank < size; rank++) {
        list[size + rank] = total;
        total += list[rank] = Math.max(0, list[rank]);
      }
      if (total > MAX_EXCHANGE_BYTES)
        fail("tooLarge", "a batch of rows is more than MPI can exchange at once", undefined, "use fewer categories");
      return Buffer.allocUnsafeSlow(total + 1);
    };
    const out = allocate(sent);
    const into = allocate(coming);
    for (const [rank, bytes] of parts ?? []) out.set(bytes, sent[size + rank]);
    shim.exchange(out, sent, into, coming);
    const from = (rank: number): Uint8Array => new Uint8Array(into.buffer, coming[size + rank], coming[rank]);
    return Array.from({ length: size }, (_, rank) => from(rank)).filter(({ length }) => length > 0);
  }
}

const SPAWNER_HELP = "each rank needs one, to start the C compiler; check the job's limits on processes and memory";

async function join(): Promise<World> {
  const launcher = findLauncher();
  const spawning = startSpawner().catch((error: Error) =>
    fail("engine", `the mpi engine could not start a second Node process: ${error.message}`, undefined, SPAWNER_HELP),
  );
  const [shim] = await Promise.all([loadShim(), spawning]);
  const world = new World(shim);
  // A world of several ranks has found its launcher, whatever an outer one has left in the environment.
  if (launcher && launcher.size > 1 && world.size === 1)
    throw new LauncherMismatch(launcher, describeCompiler(), world.describe());
  setCoreShare(world.cores);
  return world;
}

let joined: Promise<World> | undefined;

export const joinWorld = (): Promise<World> => (joined ??= join());
