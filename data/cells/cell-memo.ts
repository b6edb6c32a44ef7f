// Remembers a number for each distinct cell of a column, such as a category's code, so that a repeated cell needs no
// string. Within a batch it goes by the reader's ids, and from batch to batch by the cell's bytes.
import type { Batch, CellBytes } from "../batch.js";
import { ByteMap } from "./byte-map.js";

/** Room for the largest category in two spellings. Further cells are looked up anew in each batch. */
const MAX_CELLS = 1 << 21;
const MAX_BYTES = 1 << 26;
/** In a smaller batch, filling the map costs more than it saves. */
const MIN_ROWS = 64;
const UNSEEN = -(2 ** 30);

/** For each id, the number of the call of `lookUp` that last met it, and its result. So no call need clear them. */
let byId = new Int32Array();
let calls = 0;
/** The count starts again while it still fits `byId`. */
const MAX_CALLS = 2 ** 30;

let counting = new Uint32Array();

/** The numbers from 0 up to `rows`. The array is shared, and must not be changed. */
export function allRows(rows: number): Uint32Array {
  if (counting.length < rows) counting = new Uint32Array(rows).map((_, row) => row);
  return counting.subarray(0, rows);
}

export type Memo = Pick<CellMemo, "lookUp">;

/** For batches that have neither ids nor bytes, in which there is nothing to go by. */
export const NO_MEMO: Memo = {
  lookUp: (_batch, _column, rows, into, resolve) => rows.forEach((row, i) => (into[i] = resolve(row))),
};

export class CellMemo {
  private byBytes?: ByteMap;
  private dialect?: string;

  /** A result for which `isKept` is false is forgotten with its batch, so that ever new cells do not fill the memory. */
  constructor(private readonly isKept: (result: number) => boolean) {}

  private lookUpBytes(cells: CellBytes, map: ByteMap, row: number, resolve: (row: number) => number): number {
    const start = cells.start(row);
    const end = cells.end(start);
    const known = map.get(cells.bytes, start, end, UNSEEN);
    if (known !== UNSEEN) return known;
    const result = resolve(row);
    if (this.isKept(result) && map.size < MAX_CELLS && map.keyBytes + end - start < MAX_BYTES)
      map.add(cells.bytes, start, end, result);
    return result;
  }

  /**
   * Sets `into[i]` to `resolve(rows[i])`, which is called in the rows' order, and at least for the first of equal cells.
   * It must give equal cells equal small integers.
   */
  lookUp(batch: Batch, column: number, rows: Uint32Array, into: Int32Array, resolve: (row: number) => number): void {
    const cells = batch.rows >= MIN_ROWS ? batch.cellBytes?.(column) : undefined;
    if (cells && cells.dialect !== this.dialect) this.byBytes = new ByteMap();
    this.dialect = cells?.dialect ?? this.dialect;
    const map = this.byBytes;
    const find = cells && map ? (row: number): number => this.lookUpBytes(cells, map, row, resolve) : resolve;
    const { ids, maxId = 0 } = batch.cellIds?.(column) ?? {};
    if (!ids) {
      for (let i = 0; i < rows.length; i++) into[i] = find(rows[i]);
      return;
    }
    if (byId.length <= 2 * maxId + 1 || calls === MAX_CALLS) {
      byId = new Int32Array(4 * (maxId + 1));
      calls = 0;
    }
    lookUpIds(ids, rows, into, find, byId, ++calls);
  }
}

function lookUpIds(
  ids: Int32Array,
  rows: Uint32Array,
  into: Int32Array,
  find: (row: number) => number,
  met: Int32Array,
  call: number,
): void {
  for (let i = 0; i < rows.length; i++) {
    const at = ids[rows[i]] << 1;
    if (met[at] !== call) {
      met[at + 1] = find(rows[i]);
      if (at !== 0) met[at] = call;
    }
    into[i] = met[at + 1];
  }
}
