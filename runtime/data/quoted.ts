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

const SPACED_CELL = /"((?:[^"]|"")*)"(?=[ \t\n])|[^ \t\n]+/g;

function splitBySpaces(text: string): TextRow[] {
  const rows: TextRow[] = [];
  for (let start = 0, end; (end = text.indexOf("\n", start) + 1); start = end) {
    const found = [...text.slice(start, end).matchAll(SPACED_CELL)];
    const isMisquoted = found.some(([whole, inner]) => inner === undefined && whole.startsWith('"'));
    const cells = found.map(([whole, inner]) => inner?.replaceAll('""', '"') ?? whole);
    rows.push({ cells, start, end, ...(isMisquoted && { fault: "misquoted" }) });
  }
  return rows;
}

const escaped = (separator: string): string => `\\u${separator.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** papaparse sees a quote only at a cell's very start, so spaces before one are moved inside it. Offsets stay. */
function withQuotesFirst(text: string, separator: string): string {
  if (!text.includes(' "')) return text;
  const cell = new RegExp(`(?<=^|[\\n${escaped(separator)}])( *)"([^"]*(?:""[^"]*)*(?:"|$))`, "g");
  return text.replace(cell, '"$1$2');
}

/** The text ends in a line end. */
export function splitRows(text: string, separator: string, most = 0): TextRow[] {
  if (separator === SPACES) return splitBySpaces(text).slice(0, most || undefined);
  const rows: TextRow[] = [];
  let start = 0;
  // The library drops a byte-order mark, which would shift its offsets.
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
      if (rows.length === most) parser.abort();
    },
  });
  return rows;
}

/** Where a row's cell starts and ends in the text; the row's end, for a cell that was left off. */
export function spanOfCell(text: string, { start, end }: TextRow, separator: string, column: number): [number, number] {
  const mark = escaped(separator);
  const cell =
    separator === SPACES ? SPACED_CELL : new RegExp(`(?<=^|${mark}) *(?:"(?:[^"]|"")*")?[^${mark}\\n]*`, "g");
  const found = [...text.slice(start, end).matchAll(cell)].at(column);
  if (!found) return [end - 1, end - 1];
  const from = start + found.index;
  return [from + found[0].length - found[0].trimStart().length, from + found[0].trimEnd().length];
}
