// Writes collected rows as the network's inputs, not yet imputed or scaled. Each block is released once it is written.
import { layOutRow } from "../../../compiler/network/row-layout.js";
import { parseNumber } from "../../cells/numbers.js";
import type { Floats } from "../../floats.js";
import type { Codes } from "../columns/cell-column.js";
import { writeDates } from "../columns/date-column.js";
import { joinTexts } from "../columns/join-texts.js";
import { writeVectors, type Destination } from "../columns/vector-column.js";
import type { Matrix } from "../scaling/scaling.js";
import type { LocalRows } from "../scaling/statistics.js";
import type { Collection } from "./collect.js";
import { packPrepared, type PreparedData } from "./prepared-data.js";
import { createSparseWriter, type Csr } from "./sparse.js";

/** The rows that one process is to hold. */
export interface Rows extends Pick<LocalRows, "targets" | "roles" | "rowWeights" | "texts" | "cells"> {
  /** How many non-zeros they have, if they stay sparse. */
  readonly entries: number;
  /** Call either this or `writeSparse`, once, on memory that holds zeros. */
  writeDense(into: Matrix): void;
  writeSparse(into: Csr): void;
}

/** The cells of the collection's rows in each column of free text. Call it once, before `writeDense`. */
export function takeTexts({ blocks }: Collection, { mappings }: PreparedData): Rows["texts"] {
  const texts = mappings
    .filter(({ column }) => column.text)
    .map(({ column, position }) =>
      joinTexts(
        blocks.map((block) => block.texts[position]()),
        column.name,
      ),
    );
  return texts.length > 0 ? texts : undefined;
}

/** Rows are written in tiles of about this many inputs, which stay in the first-level cache for all their columns. */
const TILE_INPUTS = 1 << 13;
/** A tile of wide rows has this many at least, to pay for a call for each column. */
const MIN_TILE_ROWS = 32;

type Target = Omit<Destination, "width">;

/** Writes one column of a block's rows `from` up to `to`. */
type ColumnWriter = (from: number, to: number) => void;

/** `slots` has each code's position among the categories, or a negative number. */
function createLevelWriter(
  codes: Codes,
  slots: Int32Array,
  isIndexed: boolean,
  { into, start, stride }: Target,
): ColumnWriter {
  return (from, to) => {
    for (let row = from, at = from * stride + start; row < to; row++, at += stride) {
      const slot = codes[row] < 0 ? -1 : slots[codes[row]];
      if (isIndexed) into[at] = slot + 1;
      else if (slot >= 0) into[at + slot] = 1;
    }
  };
}

function createNumberWriter(
  numbers: Floats,
  width: number,
  first: number,
  offset: number,
  { into, start, stride }: Target,
): ColumnWriter {
  return (from, to) => {
    for (let row = from; row < to; row++) into[row * stride + start] = numbers[row * width + first] + offset;
  };
}

/** Writes the sections `values` and `levels`. Scaling fills in the others. */
export function writeDense(collection: Collection, prepared: PreparedData, matrix: Matrix): void {
  const { mappings, indexBase = 0 } = matrix.packing ? packPrepared(prepared) : prepared;
  const { width } = matrix;
  const layout = layOutRow(mappings.map(({ column }) => column));
  const tileRows = Math.max(MIN_TILE_ROWS, Math.floor(TILE_INPUTS / width));
  const valuesOfCodes: (number[] | undefined)[] = [];
  let first = 0;
  for (const block of collection.blocks.splice(0)) {
    const into = matrix.span(first, block.rows);
    const numbers = block.numbers();
    const writers: ColumnWriter[] = [];
    for (const [i, { position, column, slots, treatment }] of mappings.entries()) {
      if (column.text) continue;
      const target = { into, start: layout.columns[i][column.indexed ? "levels" : "values"].first, stride: width };
      const cells = block.cells[position];
      if (column.date) writeDates(block.dates[position](), column.date, target, treatment.shift);
      else if (column.width !== undefined)
        writeVectors(block.vectors[position](), 0, block.rows, { ...target, width: column.width }, indexBase);
      else if ("offset" in cells) {
        // In a category, such a block has nothing but missing values.
        if (!slots)
          writers.push(createNumberWriter(numbers, block.width, cells.at, cells.offset - treatment.shift, target));
      } else if (slots) writers.push(createLevelWriter(cells, slots, column.indexed ?? false, target));
      else {
        // Numbers that are stored as text were kept as codes, in case they were a category.
        const values = (valuesOfCodes[position] ??= collection.cells[position].dictionary.spellings.map((text) =>
          parseNumber(text),
        ));
        const decoded = Float64Array.from(cells, (code) => values[code] ?? NaN);
        writers.push(createNumberWriter(decoded, 1, 0, 0 - treatment.shift, target));
      }
    }
    for (let from = 0; from < block.rows && writers.length > 0; from += tileRows)
      for (const write of writers) write(from, Math.min(block.rows, from + tileRows));
    first += block.rows;
  }
}

/** The collection's rows, which leave it as they are written. */
export const takeRows = (
  collection: Collection,
  prepared: PreparedData,
  known: Pick<Rows, "targets" | "roles" | "cells" | "entries">,
): Rows => ({
  ...known,
  rowWeights: collection.takeRowWeights(),
  texts: takeTexts(collection, prepared),
  writeDense: (into) => writeDense(collection, prepared, into),
  writeSparse: (into) => createSparseWriter(prepared)(collection, into),
});
