// Finds a table's header among its first rows, as people, spreadsheets, pandas, R and NumPy write it.
import { diagnose, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { foldName, isMissing, type ReadOptions } from "../batch.js";
import { parseNumber } from "./numbers.js";

export const SAMPLE_ROWS = 200;
export const MAX_TITLE_ROWS = 20;
/** No row of data counts 0, 1, 2 and so on this far by chance. */
const MIN_SURE_NUMBERED_COLUMNS = 10;

/** A row that is not empty, with its cells trimmed. */
export interface SampleRow {
  readonly cells: readonly string[];
  /** The row as a text file has it. */
  readonly source?: string;
  place(): Place;
}

export interface Header {
  readonly names: readonly string[];
  /** Whether the table gave the names. Otherwise they are c1, c2 and so on. */
  readonly isNamed: boolean;
  /** How many of the sample's rows come before the data: titles, comments and the header. */
  readonly skipped: number;
  /** Set if a header of `0,1,2` was skipped, and the columns are named by position. */
  readonly isNumbered?: boolean;
  readonly indexNames?: readonly string[];
}

export const isNumeric = (cell: string): boolean =>
  !Number.isNaN(parseNumber(cell, ".", true)) || !Number.isNaN(parseNumber(cell, ",", true));

const countFilled = ({ cells }: SampleRow): number => cells.filter((cell) => cell !== "").length;
const isDigits = (cell = ""): boolean => /^\d+$/.test(cell);
const usesPositions = ({ names }: ReadOptions): boolean => names.some((name) => /^c\d+$/.test(name));

function hasDistinctFirstCells(rows: readonly SampleRow[]): boolean {
  const firsts = new Set(rows.map(({ cells }) => cells[0]));
  return firsts.size === rows.length && !firsts.has("");
}

/** NumPy writes any text as its header, behind `#`, so the names may be separated otherwise than the numbers. */
function splitComment(row: SampleRow, width: number, expected: ReadonlySet<string>): SampleRow {
  if (!row.source?.startsWith("#")) return row;
  const text = row.source.slice(1).trim();
  const cells = [/\s*[,;\t]\s*/, /\s+/]
    .map((separator) => text.split(separator))
    .find((names) => names.length === width && names[0] !== "" && names.some((name) => expected.has(foldName(name))));
  return cells && !text.includes('"') ? { ...row, cells: [`# ${cells[0]}`, ...cells.slice(1)] } : row;
}

/** A header's names without the `#` that makes it a comment. `# of rooms` and a column named `#` stay. */
function withoutHash({ cells, source }: SampleRow, { names }: ReadOptions): readonly string[] {
  const [first, ...rest] = cells;
  if (first === "#" && /^# +[^\s,;|]/.test(source ?? "")) return rest;
  const bare = /^#\s*(?!of\b)(\S.*)$/i.exec(first)?.[1];
  const isMeant = source?.startsWith('"') || names.includes(first);
  return bare === undefined || isMeant || rest.includes(bare) ? cells : [bare, ...rest];
}

/** R's `write.table` starts each row with the row's name, and gives that column no name in the header. */
function hasRowNames(header: readonly string[], rows: readonly SampleRow[], { warn }: ReadOptions): boolean {
  if (rows.length === 0 || rows.some(({ cells }) => cells.length !== header.length + 1)) return false;
  if (!hasDistinctFirstCells(rows)) return false;
  const isQuoted = rows.every(({ source }) => source?.startsWith('"'));
  const isNumbered = rows.every(({ cells }) => isDigits(cells[0]));
  // A last cell that is always empty is mostly what a separator at the end of each row leaves.
  if (rows.every(({ cells }) => cells.at(-1) === ""))
    return (
      isQuoted &&
      isNumbered &&
      rows.some(({ source = "" }) => /[^"\s,;|]$/.test(source.replace(/"[^"]*"|[\s,;|]+$/g, "")))
    );
  if (isQuoted) return true;
  const isCounted = rows.every(({ cells }, i) => cells[0] === String(i + 1));
  if (!isCounted && rows.some(({ cells }) => isNumeric(cells[0]))) return false;
  const message = "the header is one name short, so the first cell of each row is taken as the row's name";
  warn(diagnose("guessed", message, rows[0].place(), "if it is not, give every column a name"));
  return true;
}

/**
 * Undefined unless the first row is `0,1,2`, as pandas names the columns of an array. "doubtful" if that row could also
 * be data.
 */
function classifyNumberedRow([{ cells }, ...rows]: readonly SampleRow[]): "header" | "doubtful" | undefined {
  const first = cells[0] === "" ? 1 : 0;
  if (cells.length < 2 || !cells.slice(first).every((cell, i) => cell === String(i))) return undefined;
  const hasIndex = first === 1 && rows.length > 1 && hasDistinctFirstCells(rows);
  if (first === 1 && !hasDistinctFirstCells(rows)) return undefined;
  const hasNoIntegersBelow = (column: number): boolean => {
    const below = rows.map((row) => row.cells[column] ?? "").filter((cell) => cell !== "");
    return below.length > 0 && !below.some((cell) => /^[-+]?\d+$/.test(cell));
  };
  const isSure =
    cells.length >= MIN_SURE_NUMBERED_COLUMNS ||
    (hasIndex && rows.every((row) => isDigits(row.cells[0]))) ||
    cells.some((_, column) => column >= first && hasNoIntegersBelow(column));
  return isSure ? "header" : "doubtful";
}

/** Finds the header. `at` is its position in `rows`; without a header, the position of the first row of data. */
function locateHeader(rows: readonly SampleRow[], options: ReadOptions): { header?: SampleRow; at: number } {
  const { dialect, names, missing, fields, keepsEmptyRows } = options;
  const expected = new Set(names.map(foldName));
  const body = rows.slice(rows.length >> 1);
  const width = Math.max(...body.map(countFilled));
  const columns = Math.max(...body.map(({ cells }) => cells.length));
  const top = rows.slice(0, MAX_TITLE_ROWS).map((row) => splitComment(row, columns, expected));
  const isWord = (cell = ""): boolean => !isMissing(cell, missing) && !isNumeric(cell);
  const numeric = Array.from({ length: columns }, (_, column) => {
    const cells = body.slice(-20).map((row) => row.cells[column] ?? "");
    return cells.filter(isNumeric).length > cells.filter(isWord).length;
  });
  const countLeading = (test: (row: SampleRow) => boolean): number =>
    Math.max(
      0,
      top.findIndex((row) => !test(row)),
    );
  const hasWordInNumericColumn = ({ cells }: SampleRow): boolean =>
    cells.some((cell, column) => numeric[column] && isWord(cell));
  // A row such as `#ff0000,3` is data.
  const isComment = (row: SampleRow): boolean =>
    /^(#(\s|$)|sep=.?$)/.test(row.cells[0]) ||
    (/^#./.test(row.cells[0]) && isWord(row.cells[0]) && hasWordInNumericColumn(row));
  const isTitle = (row: SampleRow): boolean =>
    width > 1 && (isComment(row) || (isWord(row.cells.find(Boolean)) && countFilled(row) === 1));
  const titles = countLeading(isTitle);
  // Without a header below it, a title looks just like a row with one value, and prediction must not drop such a row.
  const headless = { at: keepsEmptyRows ? countLeading(isComment) : titles };
  if (dialect.header === false) return headless;

  const lead = top.slice(0, countLeading((row) => isTitle(row) || hasWordInNumericColumn(row)) + 1);
  const countExpected = (row: SampleRow): number => row.cells.filter((cell) => expected.has(foldName(cell))).length;
  const fits = (row: SampleRow): boolean =>
    countFilled(row) >= Math.min(2, width) && (row.cells.length >= width || !row.cells[0].startsWith("#"));
  // Names that are numbers may as well be data. For a trained model all its inputs must be among them, and `1,0` does
  // not pass for the header `0,1`.
  const acceptsNumericNames = ({ cells }: SampleRow): boolean =>
    !fields ||
    (fields.every(({ name, role }) => role !== "input" || cells.includes(name)) &&
      !cells.every((cell) => isDigits(cell) && Number(cell) < cells.length)) ||
    cells.filter(Boolean).every((cell, i) => cell === String(i));
  const hasExpectedNames = (row: SampleRow): boolean =>
    fits(row) &&
    countExpected(row) > 0 &&
    (row.cells.some((cell) => isWord(cell) && expected.has(foldName(cell))) ||
      (row === top[titles] && acceptsNumericNames(row)));
  const distance = (row: SampleRow): number => Math.abs(countFilled(row) - width);
  const best = (candidates: readonly SampleRow[]): SampleRow | undefined =>
    candidates.toSorted((a, b) => countExpected(b) - countExpected(a) || distance(a) - distance(b)).at(0);
  const header =
    best((numeric.includes(true) ? lead : top).filter(hasExpectedNames)) ??
    best(lead.filter((row) => fits(row) && hasWordInNumericColumn(row)));
  if (header) return { header, at: top.indexOf(header) };

  // With no numbers to tell by, the first row is a header if none of its cells recurs further down its column.
  const { cells } = rows[titles];
  const recurs = cells.some((cell, column) => rows.slice(titles + 1).some((row) => row.cells[column] === cell));
  const isNamed = dialect.header ?? (!usesPositions(options) && !recurs && cells.every(isWord) && fits(rows[titles]));
  return isNamed ? { header: rows[titles], at: titles } : headless;
}

function nameByPosition(rows: readonly SampleRow[]): string[] {
  const widths = rows.map(({ cells }) => cells.length).sort((a, b) => a - b);
  // One row that is too long must not widen the table.
  return Array.from({ length: widths[Math.floor(widths.length * 0.9)] }, (_, i) => `c${i + 1}`);
}

/** Precondition: `rows` are the table's first rows, and there is at least one. */
export function findHeader(rows: readonly SampleRow[], options: ReadOptions): Header {
  const sample = rows.slice(0, SAMPLE_ROWS);
  const { header, at } = locateHeader(sample, options);
  if (header) {
    const names = withoutHash(header, options).map((name) => name.normalize("NFC"));
    const isShort = hasRowNames(names, sample.slice(at + 1), options);
    return { names: isShort ? ["", ...names] : names, isNamed: true, skipped: at + 1 };
  }
  const names = nameByPosition(rows.slice(at));
  const numbered = options.dialect.header === undefined ? classifyNumberedRow(sample.slice(at)) : undefined;
  if (!numbered) return { names, isNamed: false, skipped: at };
  const isHeader = numbered === "header";
  const message = `this row counts from 0, like the header that pandas gives an array, ${isHeader ? "and is taken as one" : "but is taken as data"}`;
  const help = "set `data.header` to true if it is a header, or to false if it is data";
  options.warn(diagnose("guessed", message, rows[at].place(), help));
  if (!isHeader) return { names, isNamed: false, skipped: at };
  const { cells } = rows[at];
  // A spec that says `c3`, or a trained model with other column names, still finds its columns by position.
  return usesPositions(options) || options.fields
    ? { names, isNamed: false, skipped: at + 1, isNumbered: true, indexNames: cells[0] === "" ? ["c1"] : [] }
    : { names: cells, isNamed: true, skipped: at + 1 };
}
