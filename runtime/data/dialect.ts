// Works out how a table is written, from a sample of its start: separator, title, header and decimal mark.
import { fail, type Place } from "../../grammar/diagnostic.js";
import { separatorOf } from "../../grammar/meaning.js";
import { count, quote } from "../../grammar/wording.js";
import { folded, isMissing, type ReadOptions } from "./batch.js";
import { placeIn, type Lines } from "./lines.js";
import { numberOf, type Mark } from "./numbers.js";
import { SPACES, spanOfCell, splitRows, type TextRow } from "./quoted.js";

/** In order of preference: the rarer in ordinary text, the more it means to find it in every row. */
const SEPARATORS = ["\t", ";", "|", ",", SPACES];
const SAMPLE_ROWS = 200;
const SCORED_CELLS = 2000;
const MOST_TITLE_ROWS = 20;

export interface TableDialect {
  readonly separator: string;
  readonly mark: Mark;
  readonly allowsGroups: boolean;
  readonly names: readonly string[];
  readonly isNamed: boolean;
  /** The byte at which the rows start. */
  readonly start: number;
}

const isNumeric = (cell: string): boolean =>
  !Number.isNaN(numberOf(cell, ".", true)) || !Number.isNaN(numberOf(cell, ",", true));
const filledIn = ({ cells }: TextRow): number => cells.filter((cell) => cell !== "").length;

function rowsOf(text: string, separator: string, most: number): TextRow[] {
  const rows = splitRows(text, separator, most).filter(({ fault }) => fault !== "unclosed");
  return rows
    .map((row) => ({ ...row, cells: row.cells.map((cell) => cell.trim()) }))
    .filter((row) => filledIn(row) > 0);
}

/** The right separator splits nearly every row, into equally many cells, and leaves the numbers whole. */
function scoreOf(all: readonly TextRow[]): number {
  const rows = all.filter(({ cells }) => !cells[0].startsWith("#") || cells.length > 1);
  const split = rows.filter(({ cells, fault }) => cells.length > 1 && !fault);
  if (split.length === 0 || split.length < rows.length / 2) return 0;
  const widths = new Map<number, number>();
  for (const { cells } of split) widths.set(cells.length, (widths.get(cells.length) ?? 0) + 1);
  const cells = split.flatMap((row) => row.cells.slice(0, SCORED_CELLS / split.length)).filter((cell) => cell !== "");
  return (
    (split.length + Math.max(...widths.values())) / rows.length +
    cells.filter(isNumeric).length / Math.max(1, cells.length)
  );
}

function separatorIn(text: string, { dialect, usual, names }: ReadOptions): string {
  if (dialect.separator !== undefined) return separatorOf(dialect.separator);
  if (dialect.format === "tsv") return "\t";
  const expected = new Set(names.map(folded));
  const first = folded(text.slice(0, text.indexOf("\n")).replaceAll('"', ""));
  // One column, whose name and values may have spaces or decimal commas in them.
  if (expected.has(first)) return SEPARATORS[0];
  const candidates = [...(usual?.separator ? [separatorOf(usual.separator)] : []), ...SEPARATORS];
  const scores = candidates.map((separator) => {
    const rows = text.includes(separator) ? rowsOf(text, separator, SAMPLE_ROWS) : [];
    const score = scoreOf(rows);
    const showsName = rows
      .slice(0, MOST_TITLE_ROWS)
      .some(({ cells }) => cells.length > 1 && cells.some((cell) => expected.has(folded(cell))));
    return score > 0 && showsName ? score + 1 : score;
  });
  return candidates[scores.indexOf(Math.max(...scores))];
}

/** How many rows are a title, and whether the next is a header. */
function leadOf(
  rows: readonly TextRow[],
  { dialect, names, missing }: ReadOptions,
): { title: number; isNamed: boolean } {
  const top = rows.slice(0, MOST_TITLE_ROWS);
  const body = rows.slice(rows.length >> 1);
  const width = Math.max(...body.map(filledIn));
  const isWord = (cell = ""): boolean => !isMissing(cell, missing) && !isNumeric(cell);
  const numeric = Array.from({ length: Math.max(...body.map(({ cells }) => cells.length)) }, (_, column) => {
    const cells = body.slice(-20).map((row) => row.cells[column] ?? "");
    return cells.filter(isNumeric).length > cells.filter(isWord).length;
  });
  const isRemark = (row: TextRow): boolean =>
    isWord(row.cells.find(Boolean)) && width > 1 && (filledIn(row) === 1 || row.cells[0].startsWith("#"));
  const isWordy = ({ cells }: TextRow): boolean => cells.some((cell, column) => numeric[column] && isWord(cell));
  const remarks = Math.max(
    0,
    top.findIndex((row) => !isRemark(row)),
  );
  if (dialect.header === false) return { title: remarks, isNamed: false };

  const lead = top.slice(
    0,
    Math.max(
      0,
      top.findIndex((row) => !isRemark(row) && !isWordy(row)),
    ) + 1,
  );
  const expected = new Set(names.map(folded));
  const named = (row: TextRow): number => row.cells.filter((cell) => expected.has(folded(cell))).length;
  const fits = (row: TextRow): boolean =>
    filledIn(row) >= Math.min(2, width) && (row.cells.length >= width || !row.cells[0].startsWith("#"));
  // A number among the names proves little, since it may as well be data.
  const proves = (row: TextRow): boolean =>
    fits(row) &&
    named(row) > 0 &&
    (row.cells.some((cell) => isWord(cell) && expected.has(folded(cell))) || row === top[remarks]);
  const distance = (row: TextRow): number => Math.abs(filledIn(row) - width);
  const closest = (candidates: readonly TextRow[]): TextRow | undefined =>
    candidates.toSorted((a, b) => distance(a) - distance(b)).at(0);
  const header =
    closest((numeric.includes(true) ? lead : top).filter(proves)) ??
    closest(lead.filter((row) => fits(row) && isWordy(row)));
  if (header) return { title: rows.indexOf(header), isNamed: true };

  // With no numbers to tell by, names are what does not come again further down.
  const { cells } = rows[remarks];
  const recurs = cells.some((cell, column) => rows.slice(remarks + 1).some((row) => row.cells[column] === cell));
  const isImplicit = names.some((name) => /^c\d+$/.test(name));
  return { title: remarks, isNamed: dialect.header ?? (!isImplicit && !recurs && cells.every(isWord)) };
}

function markOf(
  sample: Lines,
  text: string,
  rows: readonly TextRow[],
  separator: string,
  { dialect, usual }: ReadOptions,
): Pick<TableDialect, "mark" | "allowsGroups"> {
  if (dialect.decimal) return { mark: dialect.decimal, allowsGroups: true };
  const only = (mark: Mark): { row: TextRow; column: number; cell: string }[] =>
    rows.flatMap((row) =>
      row.cells.flatMap((cell, column) =>
        cell.includes(mark) && !Number.isNaN(numberOf(cell, mark)) ? { row, column, cell } : [],
      ),
    );
  const commas = rows.some(({ cells }) => cells.some((cell) => cell.includes(","))) ? only(",") : [];
  if (commas.length === 0 || only(".").length >= commas.length)
    return { mark: ".", allowsGroups: usual?.decimal === "." };
  if (commas.some(({ cell }) => Number.isNaN(numberOf(cell, ".", true))))
    return { mark: ",", allowsGroups: usual?.decimal === "," };
  if (usual?.decimal) return { mark: usual.decimal, allowsGroups: true };
  const [{ row, column, cell }] = commas;
  const [start, end] = spanOfCell(text, row, separator, column).map((at) => Buffer.byteLength(text.slice(0, at)));
  const message = `${quote(cell)} could be ${numberOf(cell, ",")} or ${numberOf(cell, ".", true)}`;
  return fail(
    "badData",
    message,
    placeIn(sample, start, end),
    'set `data.decimal` to "," for the first or "." for the second',
  );
}

/** Undefined if the sample has no rows. */
export function dialectOf(sample: Lines, options: ReadOptions): TableDialect | undefined {
  const text = sample.bytes.toString();
  const separator = separatorIn(text, options);
  const all = rowsOf(text, separator, 0);
  if (all.length === 0)
    return text.includes('"') && /[^\s",;|]/.test(text)
      ? { separator, mark: ".", allowsGroups: false, names: ["c1"], isNamed: false, start: 0 }
      : undefined;
  const { title, isNamed } = leadOf(all.slice(0, SAMPLE_ROWS), options);
  const rows = all.slice(title + Number(isNamed));
  // NumPy writes its header as a comment.
  const header = isNamed ? all[title].cells.slice(separator === SPACES && all[title].cells[0] === "#" ? 1 : 0) : [];
  const widths = rows.map(({ cells }) => cells.length).sort((a, b) => a - b);
  // Without a header, one row that is too long must not widen the table.
  const width = isNamed ? header.length : widths[Math.floor(widths.length * 0.9)];
  return {
    separator,
    ...markOf(sample, text, rows, separator, options),
    names: Array.from({ length: width }, (_, i) => header[i]?.normalize("NFC") || (isNamed ? "" : `c${i + 1}`)),
    isNamed,
    start: Buffer.byteLength(text.slice(0, isNamed ? all[title].end : all[title].start)),
  };
}

/** A folder's later part is written as its first, but may leave the header out. */
export function dialectAfter(first: TableDialect, sample: Lines, options: ReadOptions): TableDialect | undefined {
  const usual = { ...options.usual, ...(first.mark === "," && { decimal: first.mark }) };
  const attempt = (header?: boolean): TableDialect | undefined =>
    dialectOf(sample, {
      ...options,
      usual,
      names: first.names,
      dialect: { ...options.dialect, separator: first.separator, header },
    });
  const own = first.isNamed ? attempt() : undefined;
  const expected = new Set(first.names.filter(Boolean).map(folded));
  if (own?.isNamed && own.names.some((name) => expected.has(folded(name)))) return own;
  const bare = attempt(false);
  return bare && { ...bare, names: first.names, isNamed: first.isNamed };
}

export function wrongLength(dialect: TableDialect, cells: number, place: Place): never {
  const expected = `${dialect.isNamed ? "the header has" : "the others have"} ${dialect.names.length}`;
  const help =
    cells > dialect.names.length
      ? "put a cell that holds the separator in quotes, or set `data.separator`"
      : "write NA for a missing value";
  return fail("badData", `this row has ${count(cells, "cell")}, but ${expected}`, place, help);
}
