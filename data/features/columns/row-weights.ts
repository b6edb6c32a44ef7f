// Reads the column that `data.weight` names: how much each row counts.
import { diagnose, fail, MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Batch } from "../../batch.js";
import { findDecimalMark, type CellExample, type Markers } from "./markers.js";

/** The AUC multiplies two sums of row weights, and the product must stay finite. */
const MAX_ROW_WEIGHT = 1e100;

export const missingRowWeightError = (name: string, { place }: CellExample): Diagnostic =>
  diagnose(
    "badData",
    `this row has no weight in ${quote(name)}`,
    place,
    "give it one: 1 for an ordinary row, or 0 for a row that should not count",
  );

/** For test data whose metrics would be means over no weight at all. */
export const failWithoutWeight = (file: string): never =>
  fail("badData", "every labelled row has the weight 0", { file }, "give some rows a weight above 0");

function badRowWeightError(name: string, value: number, cell: CellExample, isDelimited: boolean): Diagnostic {
  const error = (problem: string, help: string): Diagnostic =>
    diagnose("badData", `the weight ${quote(cell.text)} in ${quote(name)} ${problem}`, cell.place, help);
  if (value < 0) return error("is negative", "correct it, or write 0 for a row that should not count");
  if (value > MAX_ROW_WEIGHT)
    return error(`is above ${MAX_ROW_WEIGHT}`, "divide all the weights by one number: only their ratios matter");
  const mark = isDelimited ? findDecimalMark(cell.text) : undefined;
  const help = mark ? `if it is a number, set \`data.decimal = "${mark}"\`` : "write a number, 0 or more";
  return error("is not a finite number", help);
}

/** Precondition: `markers` have blanked the batch. Fails unless the cell is a number, 0 or more. */
export function readRowWeight(batch: Batch, row: number, column: number, name: string, markers: Markers): number {
  const value = batch.numbers[row * batch.names.length + column];
  if (value >= 0 && value <= MAX_ROW_WEIGHT) return value;
  const cell = { text: batch.text(row, column), place: batch.place(row, column) };
  throw new MlspecError([
    markers.isAbsent(cell.text)
      ? missingRowWeightError(name, cell)
      : badRowWeightError(name, value, cell, batch.format === "csv" || batch.format === "tsv"),
  ]);
}
