// A DataFrame's columns of single values.
import type { CellIds } from "../../batch.js";
import { formatTimestamp } from "../../cells/dates.js";
import { parseNumber } from "../../cells/numbers.js";
import type { TypedColumn } from "../../cells/records.js";
import { shortestFloat32, type CellType } from "../../cells/values.js";
import type { ArrowArray } from "./arrow.js";

const finite = (value: unknown): number => (Number.isFinite(value) ? Number(value) : NaN);

/** These all come as doubles. */
const NUMBER_TYPES = {
  double: { number: finite, text: String },
  float: { number: finite, text: (value) => String(shortestFloat32(Number(value))) },
  timestamp: { number: () => NaN, text: (micros) => `${formatTimestamp(BigInt(Number(micros)) * 1000n)}Z` },
} satisfies Record<string, CellType>;

/** `spelled` values come as strings, but are none in the frame: booleans, dates and decimals. */
export type CellKind = keyof typeof NUMBER_TYPES | "long" | "string" | "spelled";

/** NaN is null. */
export function readNumbers(name: string, values: Float64Array, kind: keyof typeof NUMBER_TYPES): TypedColumn {
  const type: CellType = NUMBER_TYPES[kind];
  return {
    name,
    values: [],
    type,
    decoded: {
      at: (row) => (Number.isNaN(values[row]) ? null : values[row]),
      writeNumbers(into, start, stride) {
        for (let row = 0; row < values.length; row++) into[start + row * stride] = type.number(values[row]);
      },
      ids: () => undefined,
    },
  };
}

/** `keyAt` gives equal words one key, and null none. `wordAt` is asked for each key's first row. */
function readWords(
  name: string,
  rows: number,
  keyAt: (row: number) => string | undefined,
  areStrings: boolean,
  wordAt = keyAt,
): TypedColumn {
  // Null has the id 1, and the words follow.
  const known = new Map<string | undefined, number>([[undefined, 1]]);
  const words = ["", ""];
  const ids = new Int32Array(rows);
  for (let row = 0; row < rows; row++) {
    const key = keyAt(row);
    let id = known.get(key);
    if (id === undefined) known.set(key, (id = words.push(wordAt(row) ?? "") - 1));
    ids[row] = id;
  }
  const numbers = Float64Array.from(words, (word) => parseNumber(word.trim()));
  return {
    name,
    values: [],
    // A cell that is given as a string would count as stored text, so the others are given by their ids.
    type: areStrings ? undefined : { number: (id) => numbers[Number(id)], text: (id) => words[Number(id)] },
    decoded: {
      at: (row) => (ids[row] === 1 ? null : areStrings ? words[ids[row]] : ids[row]),
      writeNumbers(into, start, stride) {
        for (let row = 0; row < rows; row++) into[start + row * stride] = numbers[ids[row]];
      },
      ids: (): CellIds => ({ ids, maxId: words.length - 1 }),
    },
  };
}

export const unusedCells = (name: string, rows: number): TypedColumn => readWords(name, rows, () => undefined, false);

/** Longs that a double would round are kept as their digits. */
function readLongs(name: string, array: ArrowArray): TypedColumn {
  const longs = array.numbers<BigInt64Array>(BigInt64Array);
  const values = new Float64Array(array.length);
  for (let row = 0; row < values.length; row++) values[row] = array.isNull(row) ? NaN : Number(longs[row]);
  return values.some((value) => Math.abs(value) > Number.MAX_SAFE_INTEGER)
    ? readWords(name, array.length, (row) => (array.isNull(row) ? undefined : String(longs[row])), false)
    : readNumbers(name, values, "double");
}

function readStrings(name: string, array: ArrowArray, areStrings: boolean): TypedColumn {
  const { offsets } = array;
  const bytes = Buffer.from(array.bytes.buffer, array.bytes.byteOffset, array.bytes.length);
  // Slicing one string is quicker than decoding each cell.
  const all = bytes.toString("latin1");
  const keyAt = (row: number): string | undefined =>
    array.isNull(row) ? undefined : all.slice(offsets[row], offsets[row + 1]);
  // Spark does not check that a string is UTF-8. Faulty bytes become U+FFFD.
  return readWords(name, array.length, keyAt, areStrings, (row) =>
    bytes.toString("utf8", offsets[row], offsets[row + 1]),
  );
}

export function readCells(name: string, kind: CellKind, array: ArrowArray): TypedColumn {
  if (kind === "long") return readLongs(name, array);
  if (kind === "string" || kind === "spelled") return readStrings(name, array, kind === "string");
  return readNumbers(name, array.doubles(), kind);
}
