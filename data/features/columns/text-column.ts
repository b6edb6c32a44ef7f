// Keeps the cells of a column of free text as UTF-8, which the garbage collector need not look at.
import type { Batch } from "../../batch.js";
import type { Markers } from "./markers.js";
import { bufferRows } from "./row-buffer.js";
import type { TextCells } from "./text-cells.js";

/** A cell is cut here, after some 1,400 English words, so that one huge cell costs no more than a few pages. */
export const MAX_TEXT_BYTES = 8192;
/** The most bytes of UTF-8 for one of a string's code units. */
const MAX_UNIT_BYTES = 3;

const cutting = new Uint8Array(MAX_TEXT_BYTES);

/** Without Buffer, which an exported module cannot count on. Only whole characters are kept. */
const cutToLimit = (text: string): string =>
  new TextDecoder().decode(cutting.subarray(0, new TextEncoder().encodeInto(text, cutting).written));

/** A cell of test or prediction data as training would have stored it: empty if it is missing, and cut to the limit. */
export function readText(batch: Batch, row: number, column: number, markers: Markers): string {
  const text = batch.text(row, column);
  if (markers.isAbsent(text)) return "";
  // UTF-8 has no half of a surrogate pair, and replaces it.
  const staysAsItIs = text.length * MAX_UNIT_BYTES <= MAX_TEXT_BYTES && !/\p{Cs}/u.test(text);
  return staysAsItIs ? text : cutToLimit(text);
}

/** A `TextColumn`'s counts as plain data, which a worker sends to the driver. */
export type TextSurvey = Pick<TextColumn, "bytes" | "missing">;

/** A separate function, so that the closure keeps nothing of the batch alive. */
const createTaker = (bytes: () => Uint8Array, starts: () => Uint32Array) => (): TextCells => ({
  bytes: bytes(),
  starts: starts(),
});

export class TextColumn {
  bytes = 0;
  missing = 0;
  private scratch = Buffer.alloc(0);

  constructor(
    readonly name: string,
    private readonly markers: Markers,
  ) {}

  survey(): TextSurvey {
    return { bytes: this.bytes, missing: this.missing };
  }

  absorb(next: TextSurvey): void {
    this.bytes += next.bytes;
    this.missing += next.missing;
  }

  /** Counts and stores a batch's cells. The result can be called only once. */
  take(batch: Batch, column: number, rows: Uint32Array): () => TextCells {
    const starts = new Uint32Array(rows.length + 1);
    let end = 0;
    for (let i = 0; i < rows.length; i++) {
      const text = batch.text(rows[i], column);
      if (this.scratch.length < end + MAX_TEXT_BYTES)
        this.scratch = Buffer.concat([this.scratch], 2 * end + MAX_TEXT_BYTES);
      if (this.markers.isAbsent(text)) this.missing++;
      // Only whole characters are written.
      else end += this.scratch.write(text, end, MAX_TEXT_BYTES);
      starts[i + 1] = end;
    }
    this.bytes += end;
    return createTaker(
      bufferRows(new Uint8Array(this.scratch.buffer, this.scratch.byteOffset, end)),
      bufferRows(starts),
    );
  }
}
