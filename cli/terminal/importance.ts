// Importances as a table with bars.
import { count } from "../../grammar/diagnostics/wording.js";
import { describeImportance, importanceRows } from "../../interop/report/importance.js";
import { displayWidth, shorten, stripControls } from "../../interop/report/text.js";
import type { Importance } from "../../runtime/inference/importance/measure.js";
import { table } from "./tables.js";

const MAX_NAME_WIDTH = 48;
const MIN_NAME_WIDTH = 12;
const MAX_BAR_WIDTH = 40;
const MIN_BAR_WIDTH = 10;
/** More would scroll the greatest off a terminal's screen. */
const MAX_TERMINAL_ROWS = 40;
const EIGHTHS = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];

/** Positive values go to the right of a common zero, and negative ones to its left, in a lighter shade. */
function drawBars(values: readonly number[], width: number): string[] {
  const least = Math.min(0, values.at(-1) ?? 0);
  const range = Math.max(0, values.at(0) ?? 0) - least;
  const cells = (value: number): number => (range > 0 ? (Math.abs(value) / range) * width : 0);
  const zero = Math.round(cells(least));
  return values.map((value) => {
    if (value < 0) return "░".repeat(Math.round(cells(value))).padStart(zero);
    const eighths = Math.min(8 * (width - zero), Math.round(8 * cells(value)));
    return " ".repeat(zero) + "█".repeat(eighths >> 3) + EIGHTHS[eighths & 7];
  });
}

/** `terminalWidth` is undefined for a pipe, which gets every row. */
export function importanceTable(result: Importance, terminalWidth?: number): string {
  const columns = result.columns.slice(0, terminalWidth === undefined ? Infinity : MAX_TERMINAL_ROWS);
  const rows = importanceRows(columns);
  const widest = (column: number): number =>
    rows.reduce((most, row) => Math.max(most, displayWidth(stripControls(row[column]))), 0);
  // Three gaps of two, and the last cell, which some terminals wrap at.
  const room = (terminalWidth ?? Infinity) - widest(1) - widest(2) - 7;
  const nameWidth = Math.min(widest(0), MAX_NAME_WIDTH, Math.max(MIN_NAME_WIDTH, room - MIN_BAR_WIDTH));
  const values = columns.map(({ importance }) => importance);
  const bars = ["", ...drawBars(values, Math.max(0, Math.min(MAX_BAR_WIDTH, room - nameWidth)))];
  const lines = rows.map(([name, ...figures], i) => [shorten(stripControls(name), nameWidth), ...figures, bars[i]]);
  const hidden = result.columns.length - columns.length;
  const more = hidden > 0 ? `and ${count(hidden, "other")}, which a pipe or --json lists too\n` : "";
  return `${table(lines, "lrrl")}${more}\n${describeImportance(result)}\n`;
}
