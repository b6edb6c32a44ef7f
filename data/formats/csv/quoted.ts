// Splits delimited text into cells, quotes and all. papaparse knows the quoting rules; this adds the spaces that
// people put after separators, tables separated by spaces, and each row's position.
import Papa from "papaparse";

/** Stands for runs of spaces and tabs. */
export const SPACES = " ";

export interface TextRow {
  readonly cells: string[];
  /** In characters of the text. */
  readonly start: number;
  readonly end: number;
  readonly fault?: "unclosed" | "misquoted";
}

/** False for a blank line. A row of empty cells has a separator, or quotes. */
export const isRecord = (text: string, { cells, start, end }: TextRow): boolean =>
  cells.length > 1 || text.slice(start, end).trim() !== "";

/**
 * The offset of the quote that closes the one at `opening`, or -1. A regular expression would run out of stack on a
 * long cell.
 */
function closingQuote(text: string, opening: number): number {
  let at = text.indexOf('"', opening + 1);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}

type CellSpan = [from: number, to: number, isQuoted?: boolean];

function spacedCells(line: string): CellSpan[] {
  const word: RegExp = /[^ \t\n]+/g;
  const spans: CellSpan[] = [];
  for (let found; (found = word.exec(line));) {
    const closing = line[found.index] === '"' ? closingQuote(line, found.index) : -1;
    const isQuoted = closing >= 0 && " \t\n".includes(line[closing + 1]);
    if (isQuoted) word.lastIndex = closing + 1;
    spans.push([found.index, word.lastIndex, isQuoted]);
  }
  return spans;
}

function separatedCells(row: string, separator: string): CellSpan[] {
  const spans: CellSpan[] = [];
  for (let from = 0, at = 0; from < row.length; from = ++at) {
    while (row[at] === " ") at++;
    if (row[at] === '"') at = Math.max(at, closingQuote(row, at));
    while (at < row.length && row[at] !== separator && row[at] !== "\n") at++;
    spans.push([from, at]);
  }
  return spans;
}

function splitBySpaces(text: string): TextRow[] {
  const rows: TextRow[] = [];
  for (let start = 0, end; (end = text.indexOf("\n", start) + 1); start = end) {
    const line = text.slice(start, end);
    const spans = spacedCells(line);
    const isMisquoted = spans.some(([from, , isQuoted]) => !isQuoted && line[from] === '"');
    const cells = spans.map(([from, to, isQuoted]) =>
      isQuoted ? line.slice(from + 1, to - 1).replaceAll('""', '"') : line.slice(from, to),
    );
    rows.push({ cells, start, end, ...(isMisquoted && { fault: "misquoted" }) });
  }
  return rows;
}

/** papaparse sees a quote only at a cell's very start, so spaces before one are moved inside it. Offsets stay. */
function withQuotesFirst(text: string, separator: string): string {
  if (!text.includes(' "')) return text;
  let moved = "";
  let copied = 0;
  for (let at = -1; (at = text.indexOf('"', at + 1)) >= 0;) {
    let start = at;
    while (text[start - 1] === " ") start--;
    if (start > 0 && text[start - 1] !== "\n" && text[start - 1] !== separator) continue;
    if (start < at) {
      moved = `${moved}${text.slice(copied, start)}"${text.slice(start, at)}`;
      copied = at + 1;
    }
    if ((at = closingQuote(text, at)) < 0) break;
  }
  return moved + text.slice(copied);
}

/** Precondition: the text ends in a line end. A `maxRows` of 0 means all rows. */
export function splitRows(text: string, separator: string, maxRows = 0): TextRow[] {
  if (separator === SPACES) return splitBySpaces(text).slice(0, maxRows || undefined);
  const rows: TextRow[] = [];
  let start = 0;
  // papaparse drops a byte-order mark, which would shift its offsets.
  Papa.parse<string[]>(withQuotesFirst(text.replace(/^\ufeff/, " "), separator), {
    delimiter: separator,
    newline: "\n",
    fastMode: false,
    step({ data, errors, meta }, parser) {
      const fault = errors.some(({ code }) => code === "InvalidQuotes")
        ? "misquoted"
        : errors.length > 0
          ? "unclosed"
          : undefined;
      if (start < text.length) rows.push({ cells: data, start, end: meta.cursor, fault });
      start = meta.cursor;
      if (rows.length === maxRows) parser.abort();
    },
  });
  return rows;
}

/** Where a row's cell starts and ends in the text; the row's end, for a cell that was left off. */
export function spanOfCell(text: string, { start, end }: TextRow, separator: string, column: number): [number, number] {
  const row = text.slice(start, end);
  const span = (separator === SPACES ? spacedCells(row) : separatedCells(row, separator)).at(column);
  if (!span) return [end - 1, end - 1];
  const [from, to] = span;
  const cell = row.slice(from, to);
  return [start + to - cell.trimStart().length, start + from + cell.trimEnd().length];
}
