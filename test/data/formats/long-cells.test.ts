// Very long cells, over which a careless regular expression takes hours or runs out of stack.
import { expect, it } from "vitest";
import { parseNumber } from "../../../data/cells/numbers.js";
import { spanOfCell, splitRows } from "../../../data/formats/csv/quoted.js";
import { faultOf, file } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

const LONG = 10_000_000;

it("tells a long number from a long word that starts like one", () => {
  expect(parseNumber(`${"0".repeat(LONG)}1.5`)).toBe(1.5);
  expect(parseNumber(`${"0".repeat(LONG)}x`)).toBeNaN();
});

it.each([",", " "])("splits a row at %j around a long quoted cell", (separator) => {
  const text = `1${separator} "${"a".repeat(LONG)}""b"${separator}end\n`;
  const [row] = splitRows(text, separator);
  expect(row.cells.map((cell) => cell.trim().length)).toEqual([1, LONG + 2, 3]);
  expect(spanOfCell(text, row, separator, 1)).toEqual([3, text.length - 5]);
  expect(spanOfCell(text, row, separator, 2)).toEqual([text.length - 4, text.length - 1]);
});

it("reads long strings and numbers beside a NaN in JSON Lines", async () => {
  const long = `{"a": NaN, "note": "${"\\n".repeat(LONG)} NaN \\\\", "b": ${"1".repeat(LONG)}.5, "label": 0}`;
  const { rows } = await prepareRows(file("a.jsonl", `{"a": 2, "label": 1}\n${long}`), "features.columns=[a]");
  expect(rows).toEqual([[2], [-1]]);
});

it("refuses a JSON line that is cut off in a string of escaped quotes", async () => {
  const fault = await faultOf(
    prepareRows(file("a.jsonl", `{"a": 2, "label": 1}\n{"a": NaN, "b": "${'\\"'.repeat(1e6)}`)),
  );
  expect(fault).toMatchObject({ message: "this line is not valid JSON", place: { line: 2 } });
});

it("does not offer a long stray cell as a marker of missing values", async () => {
  const rows = Array.from({ length: 40 }, (_, i) => `${i}.5,${i % 2}\n`).join("");
  const { help, place } = await faultOf(prepareRows(file("a.csv", `a,label\n${rows}${"word ".repeat(1000)},1\n`)));
  expect(place.line).toBe(42);
  expect(help).toMatch(/^correct it; to make it a category/);
});
