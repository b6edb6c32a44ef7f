// JSON Lines: one object a line. A field that a row leaves out is a missing value.
import { fail, type Place } from "../../grammar/diagnostic.js";
import { grouped } from "../../grammar/wording.js";
import type { Batch } from "./batch.js";
import type { Lines, SampledText } from "./lines.js";
import { columnsOf, isRow, type Records, type Row } from "./records.js";

/** More than any table has; a file whose rows each bring new fields would otherwise grow with the square of its rows. */
const MOST_FIELDS = 10_000;
const MOST_CELLS = 1 << 21;

export const looksLikeJson = ({ bytes }: Lines): boolean =>
  /^\s*(\{\s*["}]|\[\s*\{)/.test(bytes.toString("latin1", 0, 1000));

/** Python writes NaN and Infinity, which JSON lacks; and a whole number past 2^53, such as an ID, would lose digits. */
const AWKWARD = /NaN|Infinity|\d{16}/;
/** No part keeps stack for each character, and an unclosed string takes the rest of the line, so any length will do. */
const TOKEN = /".*?(?:(?<!\\)(?:\\\\)*"|$)|(?<![\d.eE+-])(NaN|-?Infinity|-?\d{16}\d*(?![\d.eE]))/gs;

function parseRow(source: string, place: Place): Row {
  let row: unknown;
  try {
    row = JSON.parse(
      AWKWARD.test(source) ? source.replace(TOKEN, (whole, bare?: string) => (bare ? `"${bare}"` : whole)) : source,
    );
  } catch (error) {
    const column = Math.min(Number(/position (\d+)/.exec(String(error))?.[1] ?? 0), source.length) + 1;
    if (!/^\s*(\[|\{\s*$)/.test(source)) fail("badData", "this line is not valid JSON", { ...place, column });
  }
  return isRow(row)
    ? row
    : fail(
        "badData",
        "this line is not one JSON object",
        place,
        "JSON Lines has a row on each line; `jq -c '.[]'` makes that of an array",
      );
}

export async function* readJsonLines({ chunks }: SampledText, records: Records): AsyncGenerator<Batch, void> {
  const fields = new Set<string>();
  for await (const { file, bytes, line } of chunks) {
    let [rows, places]: [Row[], Place[]] = [[], []];
    const flush = (): Batch => {
      const held = places;
      const batch = records.batch(columnsOf(rows), rows.length, (row) => held[row]);
      [rows, places] = [[], []];
      return batch;
    };
    for (const [i, source] of bytes.toString().split("\n").entries()) {
      if (source.trim() === "") continue;
      const place = { file, line: line + i, column: 1, source };
      rows.push(parseRow(source, place));
      places.push(place);
      for (const field of Object.keys(rows[rows.length - 1])) fields.add(field);
      if (fields.size > MOST_FIELDS)
        fail(
          "tooLarge",
          `the rows have more than ${grouped(MOST_FIELDS)} different fields`,
          place,
          "put the numbers in a list",
        );
      if (rows.length * fields.size >= MOST_CELLS) yield flush();
    }
    yield flush();
  }
}
