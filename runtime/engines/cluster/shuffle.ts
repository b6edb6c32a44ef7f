// The shuffle: prepared rows go from the worker that read them to the worker that holds their partition, or with
// members to all workers.
import { deserialize, serialize } from "node:v8";
import { countElements } from "../../../compiler/graph/view.js";
import type { Packing } from "../../../compiler/network/packing.js";
import type { Profile } from "../../../compiler/network/profile.js";
import type { Numbers } from "../../../data/batch.js";
import { joinTexts } from "../../../data/features/columns/join-texts.js";
import { bufferRows } from "../../../data/features/columns/row-buffer.js";
import type { TextCells } from "../../../data/features/columns/text-cells.js";
import { Collection } from "../../../data/features/prepare/collect.js";
import { takeTexts, writeDense, type Rows } from "../../../data/features/prepare/load.js";
import type { PreparedData } from "../../../data/features/prepare/prepared-data.js";
import { createSparseWriter } from "../../../data/features/prepare/sparse.js";
import { ROLE } from "../../../data/features/prepare/split.js";
import type { Floats } from "../../../data/floats.js";
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import type { PieceContext } from "./scan.js";
import { collectAgain, type Surveyed } from "./survey.js";

export interface Routing extends Surveyed {
  readonly prepared: PreparedData;
  readonly packing?: Packing;
  readonly partitions: number;
  /** How many workers hold partitions. Partition p is on worker p modulo this. */
  readonly workers: number;
  /** Set with members, when every row goes to every worker: the memory that the rows take there. */
  readonly tableBytes?: number;
}

/** The rows of one batch that go to one worker. */
export interface ShuffleBlock {
  /** The number in the data set of the batch's first row, by which a worker sorts its blocks. */
  readonly first: number;
  readonly roles: Uint8Array;
  readonly cells?: Uint8Array;
  readonly targets: Int16Array | Float64Array;
  readonly rowWeights?: Float64Array;
  readonly texts?: readonly TextCells[];
  /** Row after row; or the non-zeros, with `starts` and `indices`. */
  readonly values: Floats;
  readonly starts?: Uint32Array;
  readonly indices?: Uint32Array;
}

/** Fewer values are copied faster one by one than by making a view of them. */
const MIN_BULK_COPY = 32;

/** The chosen rows of an array, in which row r lies from `edge(r)` up to `edge(r + 1)`. */
function pick<T extends Numbers>(from: T, rows: readonly number[], edge = (row: number): number => row): T {
  const to = new (from.constructor as new (length: number) => T)(
    rows.reduce((sum, row) => sum + edge(row + 1) - edge(row), 0),
  );
  let at = 0;
  for (const row of rows) {
    const start = edge(row);
    const end = edge(row + 1);
    if (end - start < MIN_BULK_COPY) for (let i = start; i < end; i++) to[at + i - start] = from[i];
    else to.set(from.subarray(start, end), at);
    at += end - start;
  }
  return to;
}

/** Where each of the chosen rows starts among them, given where every row starts. */
function pickStarts(from: Uint32Array, rows: readonly number[]): Uint32Array {
  const starts = new Uint32Array(rows.length + 1);
  rows.forEach((row, i) => (starts[i + 1] = starts[i] + from[row + 1] - from[row]));
  return starts;
}

const pickTexts = ({ bytes, starts }: TextCells, rows: readonly number[]): TextCells => ({
  bytes: pick(bytes, rows, (row) => starts[row]),
  starts: pickStarts(starts, rows),
});

/**
 * Returns a function that encodes the rows just added to a collection, and returns a maker of blocks from subsets of
 * them.
 */
function createPacker({
  spec,
  prepared,
  packing,
  cells: cellOfRow,
}: Routing): (collection: Collection, roles: Uint8Array, first: number) => (rows: number[]) => ShuffleBlock {
  const Values = spec.train.precision !== "f64" ? Float32Array : Float64Array;
  const width = packing?.width ?? countElements(prepared.profile.shape);
  const writeSparse = prepared.sparse && createSparseWriter(prepared);
  let entries = prepared.sparse?.entries ?? 0;
  return (collection, roles, first) => {
    const { length } = roles;
    const targets = collection.label.targets(prepared.profile, length);
    const rowWeights = collection.takeRowWeights();
    const texts = takeTexts(collection, prepared);
    for (const column of collection.cells) column.codesIn(roles);
    const common = (rows: number[]): Omit<ShuffleBlock, "values"> => ({
      first,
      roles: pick(roles, rows),
      ...(cellOfRow && { cells: pick(cellOfRow.subarray(first), rows) }),
      targets: pick(targets, rows),
      ...(rowWeights && { rowWeights: pick(rowWeights, rows) }),
      ...(texts && { texts: texts.map((cells) => pickTexts(cells, rows)) }),
    });
    if (!writeSparse) {
      const values = new Values(length * width);
      writeDense(collection, prepared, { rows: length, width, packing, span: () => values });
      return (rows) => ({ ...common(rows), values: pick(values, rows, (row) => row * width) });
    }
    const added = collection.vectors[0].entries - entries;
    entries += added;
    const csr = { starts: new Uint32Array(length + 1), indices: new Uint32Array(added), values: new Values(added) };
    writeSparse(collection, csr);
    const edge = (row: number): number => csr.starts[row];
    return (rows) => ({
      ...common(rows),
      starts: pickStarts(csr.starts, rows),
      indices: pick(csr.indices, rows, edge),
      values: pick(csr.values, rows, edge),
    });
  };
}

/** For each batch of a piece, yields a serialized block for each worker that gets any of the batch's rows. */
export async function* route(piece: PieceContext, routing: Routing): AsyncGenerator<[worker: number, block: Buffer][]> {
  const { partitions, workers, roles: all, firstRows } = routing;
  const pack = createPacker(routing);
  let row = firstRows.get(piece.key) ?? 0;
  let training = all ? all.subarray(0, row).reduce((sum, role) => sum + Number(role === ROLE.train), 0) : row;
  for await (const [collection, roles] of collectAgain(piece, routing)) {
    const makeBlock = pack(collection, roles, row);
    if (routing.tableBytes !== undefined) {
      const block = serialize(makeBlock([...roles.keys()]));
      row += roles.length;
      yield roles.length > 0 ? Array.from({ length: workers }, (_, worker) => [worker, block]) : [];
      continue;
    }
    const lists = Array.from({ length: workers }, (): number[] => []);
    roles.forEach((role, i) => lists[(role === ROLE.train ? training++ % partitions : row + i) % workers].push(i));
    row += roles.length;
    yield lists.flatMap((rows, worker) =>
      rows.length > 0 ? [[worker, serialize(makeBlock(rows))] as [number, Buffer]] : [],
    );
  }
}

/** Takes shuffle blocks in any order, and gives their rows in the order of the data. */
export class ShuffleInbox {
  private readonly blocks: { first: number; rows: number; entries: number; bytes: () => Uint8Array }[] = [];
  private readonly labels = new Map<
    number,
    Pick<ShuffleBlock, "roles" | "cells" | "targets" | "rowWeights" | "texts">
  >();

  receive(bytes: Uint8Array): void {
    const { first, roles, cells, targets, rowWeights, texts, values } = deserialize(bytes) as ShuffleBlock;
    this.labels.set(first, {
      roles: roles.slice(),
      cells: cells?.slice(),
      targets: targets.slice(),
      rowWeights: rowWeights?.slice(),
      texts: texts?.map((text) => ({ bytes: text.bytes.slice(), starts: text.starts.slice() })),
    });
    this.blocks.push({ first, rows: roles.length, entries: values.length, bytes: bufferRows(bytes) });
  }

  /** Empties the inbox, so it can be called only once. */
  rows({ task, columns }: Profile): Rows {
    const blocks = this.blocks.splice(0).sort((a, b) => a.first - b.first);
    const total = (key: "rows" | "entries"): number => blocks.reduce((sum, block) => sum + block[key], 0);
    const each = (visit: (block: (typeof blocks)[number], row: number, entry: number) => void): void => {
      let row = 0;
      let entry = 0;
      for (const block of blocks) {
        visit(block, row, entry);
        row += block.rows;
        entry += block.entries;
      }
    };
    const roles = new Uint8Array(total("rows"));
    const targets = new (task === "regression" ? Float64Array : Int16Array)(total("rows"));
    let cells: Uint8Array | undefined;
    let rowWeights: Float64Array | undefined;
    const texts = columns.filter(({ text }) => text).map(({ name }) => ({ name, parts: [] as TextCells[] }));
    each(({ first }, row) => {
      const labels = this.labels.get(first) ?? bug("a shuffle block came twice");
      this.labels.delete(first);
      roles.set(labels.roles, row);
      targets.set(labels.targets, row);
      if (labels.cells) (cells ??= new Uint8Array(roles.length)).set(labels.cells, row);
      if (labels.rowWeights) (rowWeights ??= new Float64Array(roles.length)).set(labels.rowWeights, row);
      labels.texts?.forEach((text, i) => texts[i].parts.push(text));
    });
    const decode = (bytes: () => Uint8Array): ShuffleBlock => deserialize(bytes()) as ShuffleBlock;
    return {
      roles,
      cells,
      targets,
      rowWeights,
      texts: texts.length > 0 ? texts.map(({ name, parts }) => joinTexts(parts.splice(0), name)) : undefined,
      entries: total("entries"),
      writeDense: (into) => each(({ rows, bytes }, row) => into.span(row, rows).set(decode(bytes).values)),
      writeSparse: (into) =>
        each(({ bytes }, row, entry) => {
          const { starts = [], indices = [], values } = decode(bytes);
          into.starts.set(
            starts.map((start) => entry + start),
            row,
          );
          into.indices.set(indices, entry);
          into.values.set(values, entry);
        }),
    };
  }
}
