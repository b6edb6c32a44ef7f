// Delimited text: CSV, TSV and tables separated by spaces.
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { UNCLOSED_QUOTE, type Batch, type ReadOptions } from "../../batch.js";
import { parseNumber } from "../../cells/numbers.js";
import { recycle } from "../../io/bytes.js";
import { defaultCores } from "../../io/cores.js";
import { joinLines, LF, linesFrom, MAX_LINE_BYTES, placeIn, type Lines, type SampledText } from "../../io/lines.js";
import { ByteParser, type ParsedChunk } from "./byte-parser.js";
import { failOnRowLength, sniffDialect, sniffLaterPart, type TableDialect } from "./dialect.js";
import { isRecord, SPACES, spanOfCell, splitRows, type TextRow } from "./quoted.js";
import { CHUNKS_AHEAD, Scanner, type Scan } from "./scanner.js";
import { QUOTE } from "./simd.js";

/** Parses any delimited text, through a string for each cell. */
export function parseQuoted(lines: Lines, dialect: TableDialect): ParsedChunk {
  const { separator, names, isNamed, indexNames, mark, allowsGroups, keepsEmptyRows } = dialect;
  const text = lines.bytes.toString();
  const byteAt = (at: number): number => Buffer.byteLength(text.slice(0, at));
  const placeOf = (row: TextRow, column = 0): Place => {
    const [start, end] = spanOfCell(text, row, separator, column);
    return placeIn(lines, byteAt(start), byteAt(end));
  };
  const all = splitRows(text, separator);
  const open = all.at(-1)?.fault === "unclosed" ? all.pop() : undefined;
  const rows = all.filter(
    (row) => row.fault ?? (row.cells.some((cell) => cell.trim() !== "") || (keepsEmptyRows && isRecord(text, row))),
  );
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
      failOnRowLength(dialect, cells.length, placeOf(row, Math.max(0, extra)));
    cells
      .slice(0, names.length)
      .forEach((cell, column) => (numbers[i * names.length + column] = parseNumber(cell.trim(), mark, allowsGroups)));
  }
  const batch: Batch = {
    format: "csv",
    rows: rows.length,
    names,
    isNamed,
    indexNames,
    numbers,
    vectors: [],
    text: (row, column) => rows[row].cells[column]?.trim() ?? "",
    place: (row, column) => placeOf(rows[row], column),
  };
  return { batch, rest: open && linesFrom(lines, byteAt(open.start)) };
}

/** A batch has a slot for every cell of every line, however short the lines are. */
const MAX_CELLS = 1 << 22;

function* limitCells(lines: Lines, width: number): Generator<Lines> {
  const maxLines = Math.max(1, Math.floor(MAX_CELLS / width));
  let rest = lines;
  while (rest.count > maxLines) {
    let end = 0;
    for (let i = 0; i < maxLines; i++) end = rest.bytes.indexOf(LF, end) + 1;
    yield { ...rest, bytes: rest.bytes.subarray(0, end), count: maxLines };
    rest = linesFrom(rest, end);
  }
  yield rest;
}

/** Assembling the SIMD scanner takes about as long as reading this much without it. */
const MIN_SIMD_BYTES = 1 << 20;
/** Starting the scanner's worker thread takes about as long as reading this much without it. */
const MIN_WORKER_BYTES = 16 << 20;

/**
 * Pulls items up to `CHUNKS_AHEAD` before they are used. An error is thrown only after the items that came before it.
 */
async function* readAhead<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
  const queue: T[] = [];
  try {
    for await (const item of items) if (queue.push(item) > CHUNKS_AHEAD) yield* queue.splice(0, 1);
  } catch (error) {
    yield* queue;
    throw error;
  }
  yield* queue;
}

interface TableChunk {
  readonly lines: Lines;
  /** Whether `ByteParser` takes these lines. */
  readonly isSimple: boolean;
  readonly scan?: Scan;
}

async function* scanChunks(
  { chunks, size }: SampledText,
  { names, separator, mark, start }: TableDialect,
  { threads = defaultCores(), sharesCores = false }: ReadOptions,
): AsyncGenerator<TableChunk> {
  const isOneByte = /^[^\d\-+.eE\u0080-\uffff]$/.test(separator) && separator !== mark;
  let scanner: Scanner | undefined;
  let seen = 0;
  try {
    for await (const chunk of chunks) {
      let isCopied = true;
      for (const lines of limitCells(chunk.line === 1 ? linesFrom(chunk, start) : chunk, names.length)) {
        const isSimple = isOneByte && !(separator === SPACES && lines.bytes.includes(QUOTE));
        const amount = isSimple ? Math.max(size, (seen += lines.bytes.length)) : 0;
        if (amount > MIN_SIMD_BYTES) scanner ??= new Scanner(names.length, separator, mark);
        if (amount > MIN_WORKER_BYTES && threads > 1) scanner?.startWorker(!sharesCores);
        const scan = isSimple && lines.count > 1 ? scanner?.begin(lines.bytes, lines.count) : undefined;
        isCopied &&= scan !== undefined;
        yield { lines: { ...lines, bytes: scan?.bytes ?? lines.bytes }, isSimple, scan };
      }
      if (isCopied) recycle(chunk.bytes);
    }
  } finally {
    await scanner?.close();
  }
}

/** What the reader carries from one part of a folder, or one piece of a file, to the next. */
export interface TableReaderState {
  /** The dialect of the first part. */
  table?: TableDialect;
  /** The dialect of the latest part. */
  latest?: TableDialect;
  /** The next bytes are further rows of the latest part, and not the start of a file. */
  resumes?: boolean;
}

function nextDialect(state: TableReaderState, sample: Lines, options: ReadOptions): TableDialect | undefined {
  if (state.resumes && state.latest) return { ...state.latest, start: 0 };
  state.latest = state.table ? sniffLaterPart(state.table, sample, options) : sniffDialect(sample, options);
  state.table ??= state.latest;
  return state.latest;
}

export async function* readTable(
  text: SampledText,
  options: ReadOptions,
  state: TableReaderState,
): AsyncGenerator<Batch, void> {
  const { sample, chunks, size } = text;
  const dialect = nextDialect(state, sample, options);
  if (!dialect) {
    for await (const lines of chunks) {
      if (/[^\s",;|]/.test(lines.bytes.toString()))
        fail("badData", "this file starts with thousands of empty rows", { file: sample.file }, "remove them");
    }
    return;
  }
  const parser = new ByteParser(dialect);
  const scanned = scanChunks(text, dialect, options);
  let open: Lines | undefined;
  let rescanner: Scanner | undefined;
  // Rows from a pipe are not held back, since the next may be long in coming.
  for await (const chunk of size > 0 ? readAhead(scanned) : scanned) {
    const lines = open ? joinLines(open, chunk.lines) : chunk.lines;
    // A cell of many lines must not get a row of slots for each.
    const isSimple = chunk.isSimple && (!open || lines.count * dialect.names.length <= 2 * MAX_CELLS);
    let { scan } = chunk;
    // A chunk that starts inside quotes was scanned in vain.
    if (open && scan && isSimple) {
      rescanner ??= new Scanner(dialect.names.length, dialect.separator, dialect.mark, 0);
      scan = rescanner.begin(lines.bytes, lines.count);
    }
    const { batch, rest } = (isSimple ? parser.parse(lines, scan) : undefined) ?? parseQuoted(lines, dialect);
    // A copy, since the scanner reuses its memory.
    open = rest && { ...rest, bytes: Buffer.from(rest.bytes) };
    yield { ...batch, isLasting: size > 0 };
    if (open && open.bytes.length > MAX_LINE_BYTES / 4) break;
  }
  if (open)
    fail(
      "badData",
      UNCLOSED_QUOTE,
      placeIn(open, open.bytes.indexOf(QUOTE)),
      'close it, and write a quote inside a cell as ""',
    );
}
