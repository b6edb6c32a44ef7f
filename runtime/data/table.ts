// Delimited text: CSV, TSV and tables separated by spaces.
import { fail, type Place } from "../../grammar/diagnostic.js";
import { count } from "../../grammar/wording.js";
import type { Batch, ReadOptions } from "./batch.js";
import { dialectAfter, dialectOf, type TableDialect } from "./dialect.js";
import { joinLines, LF, linesFrom, LONGEST_LINE, placeIn, type Lines, type SampledText } from "./lines.js";
import { numberOf, NumberScanner } from "./numbers.js";
import { SPACES, spanOfCell, splitRows, type TextRow } from "./quoted.js";

const QUOTE = 34;

function wrongLength(dialect: TableDialect, cells: number, place: Place): never {
  const expected = `${dialect.isNamed ? "the header has" : "the others have"} ${dialect.names.length}`;
  const help =
    cells > dialect.names.length
      ? "put a cell that holds the separator in quotes, or set `data.separator`"
      : "write NA for a missing value";
  return fail("badData", `this row has ${count(cells, "cell")}, but ${expected}`, place, help);
}

/** Any text. What follows a quote that is still open comes back as `rest`. */
export function parseQuoted(lines: Lines, dialect: TableDialect): { batch: Batch; rest?: Lines } {
  const { separator, names, isNamed, mark, allowsGroups } = dialect;
  const text = lines.bytes.toString();
  const byteAt = (at: number): number => Buffer.byteLength(text.slice(0, at));
  const placeOf = (row: TextRow, column = 0): Place => {
    const [start, end] = spanOfCell(text, row, separator, column);
    return placeIn(lines, byteAt(start), byteAt(end));
  };
  const all = splitRows(text, separator);
  const open = all.at(-1)?.fault === "unclosed" ? all.pop() : undefined;
  const rows = all.filter(({ cells, fault }) => fault ?? cells.some((cell) => cell.trim() !== ""));
  const numbers = new Float64Array(rows.length * names.length).fill(NaN);
  for (const [i, row] of rows.entries()) {
    const { cells, fault } = row;
    if (fault)
      fail(
        "badData",
        "a quoted cell in this row does not end at a separator",
        placeOf(row),
        'close its quote, and write a quote inside it as ""',
      );
    const extra = cells.findIndex((cell, column) => column >= names.length && cell.trim() !== "");
    // Between spaces, a cell that is left out would shift the others.
    if (extra >= 0 || (separator === SPACES && cells.length < names.length))
      wrongLength(dialect, cells.length, placeOf(row, Math.max(0, extra)));
    cells
      .slice(0, names.length)
      .forEach((cell, column) => (numbers[i * names.length + column] = numberOf(cell.trim(), mark, allowsGroups)));
  }
  const batch: Batch = {
    format: "csv",
    rows: rows.length,
    names,
    isNamed,
    numbers,
    vectors: [],
    text: (row, column) => rows[row].cells[column]?.trim() ?? "",
    place: (row, column) => placeOf(rows[row], column),
  };
  return { batch, rest: open && linesFrom(lines, byteAt(open.start)) };
}

/** Text without quotes, read from the bytes. It gives what `parseQuoted` gives, several times faster. */
export function parsePlain(lines: Lines, dialect: TableDialect): Batch {
  const { bytes } = lines;
  const { names, isNamed, mark, allowsGroups } = dialect;
  const [width, separator, bySpaces] = [names.length, dialect.separator.charCodeAt(0), dialect.separator === SPACES];
  const other = bySpaces ? 9 : separator;
  const scanner = new NumberScanner(mark);
  const numbers = new Float64Array(lines.count * width);
  const starts = new Uint32Array(lines.count * width);
  const endOf = (start: number): number => {
    let end = start;
    for (let byte = bytes[end]; byte !== separator && byte !== LF && byte !== other;) byte = bytes[++end];
    return end;
  };
  const textAt = (start: number): string => bytes.toString("utf8", start, endOf(start)).trim();

  let rows = 0;
  for (let at = 0; at < bytes.length; at++) {
    const [first, lineStart] = [rows * width, at];
    let [cells, extra, isBlank] = [0, -1, true];
    for (; ; at++) {
      while (bytes[at] === 32 || (bySpaces && bytes[at] === 9)) at++;
      if (bySpaces && bytes[at] === LF) break;
      const start = at;
      let value = scanner.scan(bytes, at);
      at = scanner.end;
      const next = bytes[at];
      if (next !== separator && next !== LF && next !== other) {
        at = endOf(at);
        // A letter starts no number, so most words need no second look.
        value = bytes[start] >= 65 && bytes[start] < 128 ? NaN : numberOf(textAt(start), mark, allowsGroups);
      }
      if ((isBlank || cells >= width) && at > start && (value === value || textAt(start) !== "")) {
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
    if (isBlank) continue;
    if (extra >= 0) wrongLength(dialect, cells, placeIn(lines, extra, endOf(extra)));
    if (bySpaces && cells < width) wrongLength(dialect, cells, placeIn(lines, lineStart));
    for (; cells < width; cells++) [numbers[first + cells], starts[first + cells]] = [NaN, at];
    rows++;
  }
  return {
    format: "csv",
    rows,
    names,
    isNamed,
    numbers,
    vectors: [],
    text: (row, column) => textAt(starts[row * width + column]),
    place: (row, column = 0) => placeIn(lines, starts[row * width + column], endOf(starts[row * width + column])),
  };
}

/** A batch has a slot for every cell of every line, however short the lines are. */
const MOST_CELLS = 1 << 22;

function* bounded(lines: Lines, width: number): Generator<Lines> {
  const most = Math.max(1, Math.floor(MOST_CELLS / width));
  let rest = lines;
  while (rest.count > most) {
    let end = 0;
    for (let i = 0; i < most; i++) end = rest.bytes.indexOf(LF, end) + 1;
    yield { ...rest, bytes: rest.bytes.subarray(0, end), count: most };
    rest = linesFrom(rest, end);
  }
  yield rest;
}

/** `earlier` carries the first part's dialect through a folder. */
export async function* readTable(
  { sample, chunks }: SampledText,
  options: ReadOptions,
  earlier: { table?: TableDialect },
): AsyncGenerator<Batch, void> {
  const dialect = earlier.table ? dialectAfter(earlier.table, sample, options) : dialectOf(sample, options);
  earlier.table ??= dialect;
  if (!dialect) {
    for await (const lines of chunks) {
      if (/[^\s",;|]/.test(lines.bytes.toString()))
        fail("badData", "this file starts with thousands of empty rows", { file: sample.file }, "remove them");
    }
    return;
  }
  const isSimple = /^[^\d\-+.eE\u0080-\uffff]$/.test(dialect.separator) && dialect.separator !== dialect.mark;
  let open: Lines | undefined;
  for await (const chunk of chunks) {
    for (const piece of bounded(chunk.line === 1 ? linesFrom(chunk, dialect.start) : chunk, dialect.names.length)) {
      const lines: Lines = open ? joinLines(open, piece) : piece;
      const parsed =
        isSimple && !lines.bytes.includes(QUOTE)
          ? { batch: parsePlain(lines, dialect), rest: undefined }
          : parseQuoted(lines, dialect);
      open = parsed.rest;
      yield parsed.batch;
    }
    if (open && open.bytes.length > LONGEST_LINE / 4) break;
  }
  if (open)
    fail(
      "badData",
      "a quote in this row is never closed",
      placeIn(open, open.bytes.indexOf(QUOTE)),
      'close it, and write a quote inside a cell as ""',
    );
}
