import { numberOf } from "../data/numbers.js";

/** A text cell. Unless `allowsFormulas`, one that a spreadsheet would run gets a leading apostrophe. */
export function csvCell(text: string, allowsFormulas: boolean): string {
  const isFormula =
    !allowsFormulas && /^[=+\-@\t\r]/.test(text) && Number.isNaN(numberOf(text)) && Number.isNaN(numberOf(text, ","));
  const safe = isFormula ? `'${text}` : text;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/** The fewest digits that name the same 32-bit float: more would only be noise. */
export function shortSingle(value: number): number {
  const single = Math.fround(value);
  // A regression's value is scaled after the network, and may hold more than a single does.
  if (single !== value) return value;
  for (const digits of [6, 7, 8]) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === single) return short;
  }
  return Number(value.toPrecision(9));
}
