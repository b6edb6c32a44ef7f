// Rows of JSON, one object each. A field that a row leaves out is a missing value.
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { groupDigits } from "../../../grammar/diagnostics/wording.js";
import type { Batch } from "../../batch.js";
import type { Records } from "../../cells/records.js";
import { isRow, type Row } from "../../cells/values.js";
import type { Lines, SampledText } from "../../io/lines.js";

/**
 * More than any table has. Without a limit, a file whose rows each bring new fields would take memory quadratic in its
 * rows.
 */
const MAX_FIELDS = 10_000;
/** A batch ends once it has this many cells. */
const MAX_CELLS = 1 << 21;

export const looksLikeJson = ({ bytes }: Lines): boolean =>
  /^\s*(\{\s*["}]|\[\s*\{)/.test(bytes.toString("latin1", 0, 1000));

/**
 * What JSON.parse cannot take as it is: NaN and Infinity, which Python writes, and a whole number past 2^53, such as an
 * ID, which would lose digits.
 */
const NEEDS_REWRITING = /NaN|Infinity|(?<![\d.])\d{16}/;
/**
 * Matches a JSON string of any length: no part of the pattern keeps stack for each character, and an unclosed string
 * takes the rest of the line.
 */
const STRING = /".*?(?:(?<!\\)(?:\\\\)*"|$)/.source;
const REWRITTEN_TOKEN = new RegExp(`${STRING}|(?<![\\d.eE+-])(NaN|-?Infinity|-?\\d{16}\\d*(?![\\d.eE]))`, "gs");
const NUMBER_TOKEN = new RegExp(`${STRING}|(NaN|-?Infinity|-?\\d[\\d.eE+-]*)`, "gs");
const REPLACEMENTS: Readonly<Record<string, string>> = { NaN: "null", Infinity: "1e999", "-Infinity": "-1e999" };
/** Starts the string that carries a long whole number through JSON.parse. */
const LONG_MARK = "\0long";
/** A longer number stays text: no ID has so many digits, and converting it to a bigint would be slow. */
const MAX_LONG_DIGITS = 400;

function restoreLongNumbers(row: unknown): void {
  const pending = [row];
  for (let object; (object = pending.pop() as Record<string, unknown> | undefined);) {
    for (const [key, value] of Object.entries(object)) {
      if (typeof value === "object" && value !== null) pending.push(value);
      else if (typeof value === "string" && value.startsWith(LONG_MARK)) {
        const digits = value.slice(LONG_MARK.length);
        object[key] = digits.length <= MAX_LONG_DIGITS && /^-?\d+$/.test(digits) ? BigInt(digits) : digits;
      }
    }
  }
}

function parseRewritten(source: string): unknown {
  const row: unknown = JSON.parse(
    source.replace(REWRITTEN_TOKEN, (whole, bare?: string) =>
      bare ? (REPLACEMENTS[bare] ?? JSON.stringify(LONG_MARK + bare)) : whole,
    ),
  );
  if (typeof row === "object" && row !== null) restoreLongNumbers(row);
  return row;
}

/** As JSON.parse, but NaN is null, and a whole number of 16 digits or more is a bigint. */
export const parseJson = (source: string): unknown =>
  NEEDS_REWRITING.test(source) ? parseRewritten(source) : JSON.parse(source);

/** Parses a row that is known to be valid, keeping its numbers as the strings that spell them. */
const parseVerbatim = (source: string): Row =>
  JSON.parse(
    source.replace(NUMBER_TOKEN, (whole, bare?: string) => (bare ? (bare === "NaN" ? "null" : `"${bare}"`) : whole)),
  ) as Row;

/** The text of one row, and where it starts. */
export interface JsonRow {
  readonly source: string;
  readonly place: Place;
}

function parseRow({ source, place }: JsonRow): Row {
  // Only a row of JSON Lines is a line, which a diagnostic can point into.
  const isLine = place.source !== undefined;
  let row: unknown;
  try {
    row = parseJson(source);
  } catch (error) {
    if (!isLine) fail("badData", "the row that starts here is not valid JSON", place);
    const column = Math.min(Number(/position (\d+)/.exec(String(error))?.[1] ?? 0), source.length) + 1;
    if (!/^\s*(\[|\{\s*$)/.test(source)) fail("badData", "this line is not valid JSON", { ...place, column });
  }
  if (isRow(row)) return row;
  const help = "give one object on each line, or one array of objects; `jq -c` writes either";
  return fail("badData", "this line is not one JSON object", place, help);
}

/** Each list of rows becomes one batch or more. */
export async function* readJsonRows(
  lists: AsyncIterable<Iterable<JsonRow>>,
  records: Records,
): AsyncGenerator<Batch, void> {
  const fields = new Set<string>();
  for await (const list of lists) {
    let rows: Row[] = [];
    let texts: JsonRow[] = [];
    const flush = (): Batch => {
      const batchTexts = texts;
      const batch = records.fromRows(
        rows,
        (row) => batchTexts[row].place,
        () => batchTexts.map(({ source }) => parseVerbatim(source)),
      );
      rows = [];
      texts = [];
      return batch;
    };
    for (const text of list) {
      rows.push(parseRow(text));
      texts.push(text);
      for (const field of Object.keys(rows[rows.length - 1])) fields.add(field);
      if (fields.size > MAX_FIELDS) {
        const message = `the rows have more than ${groupDigits(MAX_FIELDS)} different fields`;
        fail("tooLarge", message, text.place, "put the numbers in a list");
      }
      if (rows.length * Math.max(fields.size, records.cellsPerRow) >= MAX_CELLS) yield flush();
    }
    yield flush();
  }
}

export async function* splitJsonLines({ chunks }: SampledText): AsyncGenerator<JsonRow[]> {
  for await (const { file, bytes, line } of chunks) {
    const rows: JsonRow[] = [];
    for (const [i, source] of bytes.toString().split("\n").entries())
      if (source.trim() !== "") rows.push({ source, place: { file, line: line + i, column: 1, source } });
    yield rows;
  }
}
