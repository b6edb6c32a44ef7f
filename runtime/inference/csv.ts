// Cells of the CSV that `predict` writes.
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";

export const quoteCell = (text: string): string => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

/** `text` is the first cell that looked like a formula. */
export const formulaWarning = (text: string): Diagnostic =>
  diagnose(
    "guessed",
    `text that a spreadsheet would run as a formula gets an apostrophe, as in ${quote(`'${text}`)}`,
    undefined,
    "`--allow-formulas` writes it as it is",
  );
