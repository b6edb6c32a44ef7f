// This process's part in an MPI job. Every method is collective, and blocks.
import { cpus, hostname } from "node:os";
import { deserialize, serialize } from "node:v8";
import type { Floats } from "../../../data/floats.js";
import { fail, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { withLibrary } from "../../backends/cache.js";
import { runCommand } from "../../backends/command.js";
import { loadKoffi } from "../../backends/installed.js";
import { SHIM } from "./shim.js";

const FUNCTIONS = {
  join: "void *",
  leave: "int",
  broadcast: "void *, size_t",
  sum: "void *, size_t, int, int",
  send: "void *, size_t, int",
  receive: "void *, size_t, int",
  announce: "void *, void *",
  exchange: "void *, void *, void *, void *",
};

type Shim = Record<keyof typeof FUNCTIONS, (...args: (ArrayBufferView | number)[]) => void>;

const CURE =
  "install Open MPI with its headers (`apt install openmpi-bin libopenmpi-dev`), load its module, or name its compiler in MPICC";

async function loadShim(): Promise<Shim> {
  const command = process.env.MPICC?.trim() ? process.env.MPICC : "mpicc";
  const lacks = (what: string, cure = CURE): never => fail("engine", `the mpi engine needs ${what}`, undefined, cure);
  const identity = await runCommand(command, ["-show"]).catch(() =>
    lacks(`\`${command}\`, which was not found on ${hostname()}`),
  );
  const koffi = loadKoffi() ?? lacks("the optional package koffi, which did not load", "run `npm install koffi`");
  const load = (path: string): Shim => {
    // Open MPI's plug-ins look for its symbols among the global ones.
    const library = koffi.load(path, { global: true });
    return Object.fromEntries(
      Object.entries(FUNCTIONS).map(([name, types]) => [name, library.func(`void mlspec_${name}(${types})`)]),
    ) as unknown as Shim;
  };
  return withLibrary({ command, flags: ["-O2", "-shared", "-fPIC"], identity }, SHIM, load).catch((error: unknown) =>
    lacks(
      `a working \`${command}\`: ${error instanceof MlspecError ? error.diagnostics[0].message.replace(/^.*?kernels: /, "") : String(error)}`,
    ),
  );
}

/** The most bytes that one rank may send or get in an exchange. */
const MAX_EXCHANGED = 2 ** 31 - 1;

export class World {
  readonly rank: number;
  readonly size: number;
  /** The cores that fall to this rank. */
  readonly cores: number;
  /** Set while the ranks are in the middle of something together. To leave then would make the others wait for good. */
  isBusy = false;
  private readonly length = new Float64Array(1);

  constructor(private readonly shim: Shim) {
    const facts = new Int32Array(3);
    shim.join(facts);
    [this.rank, this.size] = facts;
    this.cores = Math.max(1, Math.floor(cpus().length / facts[2]));
    // MPI can be started only once, so it lasts as long as the process.
    process.once("exit", () => shim.leave(Number(!this.isBusy)));
  }

  /** Makes every rank's values the first's. */
  copy(values: ArrayBufferView): void {
    if (values.byteLength > 0) this.shim.broadcast(values, values.byteLength);
  }

  /** In place: on the first rank, or on all. */
  sum(values: Floats, isForAll: boolean): void {
    if (values.length > 0) this.shim.sum(values, values.length, values.BYTES_PER_ELEMENT, Number(isForAll));
  }

  /** The first rank's value. */
  share<T>(value?: T): T {
    const own = this.rank === 0 ? serialize(value) : undefined;
    this.length[0] = own?.length ?? 0;
    this.copy(this.length);
    const bytes = own ?? Buffer.allocUnsafeSlow(this.length[0]);
    this.copy(bytes);
    return (own ? value : deserialize(bytes)) as T;
  }

  /** Merges up a binomial tree, in the order of the ranks. The first rank gets the whole. */
  merge<T>(own: T, merge: (first: T, second: T) => T): T {
    const { shim, rank, size, length } = this;
    let value = own;
    for (let distance = 1; distance < size; distance *= 2) {
      if (rank & distance) {
        const bytes = serialize(value);
        length[0] = bytes.length;
        for (const part of [length, bytes]) shim.send(part, part.byteLength, rank - distance);
        break;
      }
      if (rank + distance >= size) continue;
      shim.receive(length, length.byteLength, rank + distance);
      const bytes = Buffer.allocUnsafeSlow(length[0]);
      shim.receive(bytes, bytes.length, rank + distance);
      value = merge(value, deserialize(bytes) as T);
    }
    return value;
  }

  /** Sends each rank its bytes, and gives what came. A rank with nothing more gives undefined, as this does once all have. */
  exchange(parts: ReadonlyMap<number, Uint8Array> | undefined): Uint8Array[] | undefined {
    const { shim, size } = this;
    const sent = new Int32Array(2 * size).map((_, rank) => (parts ? (parts.get(rank)?.length ?? 0) : -1));
    const coming = new Int32Array(2 * size);
    shim.announce(sent, coming);
    if (coming.subarray(0, size).every((length) => length < 0)) return undefined;
    const [out, into] = [sent, coming].map((list) => {
      let total = 0;
      for (let rank = 0; rank < size; rank++) {
        list[size + rank] = total;
        total += list[rank] = Math.max(0, list[rank]);
      }
      if (total > MAX_EXCHANGED)
        fail("tooLarge", "a batch of rows is more than MPI can exchange at once", undefined, "use fewer categories");
      return Buffer.allocUnsafeSlow(total + 1);
    });
    for (const [rank, bytes] of parts ?? []) out.set(bytes, sent[size + rank]);
    shim.exchange(out, sent, into, coming);
    const from = (rank: number): Uint8Array => new Uint8Array(into.buffer, coming[size + rank], coming[rank]);
    return Array.from({ length: size }, (_, rank) => from(rank)).filter(({ length }) => length > 0);
  }
}

let joined: Promise<World> | undefined;

export const joinWorld = (): Promise<World> => (joined ??= loadShim().then((shim) => new World(shim)));
