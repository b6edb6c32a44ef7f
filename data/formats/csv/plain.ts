// Parses delimited text without quotes straight from its bytes. It gives what papaparse gives, several times faster.
import { startsWith, type Batch } from "../../batch.js";
import { NumberScanner, parseNumber } from "../../cells/numbers.js";
import { LF, placeIn, type Lines } from "../../io/lines.js";
import { failOnRowLength, type TableDialect } from "./dialect.js";
import { SPACES } from "./quoted.js";
import type { Scan, Slots } from "./scanner.js";

export class PlainParser {
  private scratch: Slots = { numbers: new Float64Array(), starts: new Int32Array(1) };
  private readonly scanner: NumberScanner;
  private readonly separator: number;
  /** A tab in a table that is separated by spaces. Otherwise the same as `separator`. */
  private readonly otherSeparator: number;

  constructor(private readonly dialect: TableDialect) {
    this.scanner = new NumberScanner(dialect.mark);
    this.separator = dialect.separator.charCodeAt(0);
    this.otherSeparator = dialect.separator === SPACES ? 9 : this.separator;
  }

  private cellEnd(bytes: Buffer, start: number): number {
    const { separator, otherSeparator } = this;
    let end = start;
    for (let byte = bytes[end]; byte !== separator && byte !== LF && byte !== otherSeparator;) byte = bytes[++end];
    return end;
  }

  private textAt(bytes: Buffer, start: number): string {
    return bytes.toString("utf8", start, this.cellEnd(bytes, start)).trim();
  }

  /**
   * Reads the rest of a row, whatever its cells hold. The row starts at slot `first`, and `done` of its cells are read.
   * Returns the offset of the row's line end; or for a blank row, -1 minus that offset.
   */
  private finishRow(lines: Lines, { numbers, starts }: Slots, first: number, done: number): number {
    const { bytes } = lines;
    const { dialect, scanner, separator, otherSeparator } = this;
    const width = dialect.names.length;
    const bySpaces = dialect.separator === SPACES;
    const lineStart = starts[first];
    let at = starts[first + done];
    let cells = done;
    let extra = -1;
    let isBlank = done === 0;
    for (; ; at++) {
      while (bytes[at] === 32 || (bySpaces && bytes[at] === 9)) at++;
      if (bySpaces && bytes[at] === LF) break;
      const start = at;
      let value = scanner.scan(bytes, at);
      at = scanner.end;
      const next = bytes[at];
      if (next !== separator && next !== LF && next !== otherSeparator) {
        at = this.cellEnd(bytes, at);
        // A letter starts no number, so most words need no second look.
        value =
          bytes[start] >= 65 && bytes[start] < 128
            ? NaN
            : parseNumber(this.textAt(bytes, start), dialect.mark, dialect.allowsGroups);
      }
      if ((isBlank || cells >= width) && at > start && (value === value || this.textAt(bytes, start) !== "")) {
        isBlank = false;
        if (cells >= width && extra < 0) extra = start;
      }
      if (cells < width) {
        numbers[first + cells] = value;
        starts[first + cells] = start;
      }
      cells++;
      if (bytes[at] === LF) break;
    }
    if (isBlank && !(dialect.keepsEmptyRows && cells > 1)) return -1 - at;
    if (extra >= 0) failOnRowLength(dialect, cells, placeIn(lines, extra, this.cellEnd(bytes, extra)));
    if (bySpaces && cells < width) failOnRowLength(dialect, cells, placeIn(lines, lineStart));
    numbers.fill(NaN, first + cells, first + width);
    starts.fill(at, first + cells, first + width);
    return at;
  }

  /** Stands in for the SIMD scanner: it reads nothing, and so leaves every row to `finishRow`. */
  private scalarScan(cells: number): Scan {
    if (this.scratch.numbers.length < cells) {
      const capacity = Math.ceil(1.25 * cells);
      this.scratch = { numbers: new Float64Array(capacity), starts: new Int32Array(capacity + 1) };
    }
    const { starts } = this.scratch;
    const from = (byte: number, slot: number): number => {
      starts[slot] = byte;
      return slot;
    };
    return { ...this.scratch, from };
  }

  parse(lines: Lines, slots = this.scalarScan(lines.count * this.dialect.names.length)): Batch {
    const { bytes } = lines;
    const { names, isNamed, indexNames } = this.dialect;
    const width = names.length;
    const { numbers, starts, narrowed } = slots;
    let stop = slots.from(0, 0);
    while (starts[stop] < bytes.length) {
      const first = stop - (stop % width);
      const end = this.finishRow(lines, slots, first, stop - first);
      stop = end < 0 ? slots.from(-end, first) : slots.from(end + 1, first + width);
    }
    return {
      format: "csv",
      rows: stop / width,
      names,
      isNamed,
      indexNames,
      numbers: numbers.subarray(0, stop),
      vectors: [],
      narrowed: narrowed && ((columns) => narrowed(stop / width, columns)),
      text: (row, column) => this.textAt(bytes, starts[row * width + column]),
      spells: (row, column, ascii) => {
        const slot = row * width + column;
        const start = starts[slot];
        // A cell of one digit is known by its length, without touching the bytes, which may be in another core's cache.
        const hasNext = column === width - 1 || numbers[slot + 1] === numbers[slot + 1];
        if (hasNext && starts[slot + 1] === start + 2) return ascii.length === 1;
        const next = bytes[start + ascii.length];
        return (next === this.separator || next === LF) && startsWith(bytes, start, ascii);
      },
      place: (row, column = 0) =>
        placeIn(lines, starts[row * width + column], this.cellEnd(bytes, starts[row * width + column])),
    };
  }
}
