// The row labels that pandas and R save beside a table. In a file that was sorted by label, they give the label away.
import { diagnose, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Batch } from "../../batch.js";
import { asWritten } from "./markers.js";

/** In Parquet, pandas stores an unnamed index under such a name. The index is not one of the frame's columns. */
export const isStoredIndex = (name: string): boolean => /^__index_level_\d+__$/.test(name);

/** The name that pandas gives an unnamed first column when it reads a file back. The column may have moved since. */
const isReadBack = (name: string): boolean => /^Unnamed(: |\.\.)0(\.\d+)*$/.test(name);

/** The names of the columns that hold a saved index. An unnamed column is called by its position, as `c1`. */
export function findSavedIndexes(batch: Batch): string[] {
  const { names, indexNames = [], isNamed, rows } = batch;
  const hasValues = (column: number): boolean => {
    for (let row = 0; row < rows; row++) if (batch.text(row, column) !== "") return true;
    return false;
  };
  // The names that pandas, readr and Spark give an unnamed column. Without a header Spark names every column so, and
  // `_c0` is then no index.
  const unnamed = names.some((name) => /^_c[1-9]/.test(name)) ? /^(Unnamed: \d+|)$/ : /^(Unnamed: \d+|\.\.\.\d+|_c0|)$/;
  const leading = isNamed ? names.findIndex((name) => !unnamed.test(name) && !isReadBack(name)) : 0;
  return names.flatMap((name, column) => {
    const shown = name || `c${column + 1}`;
    const isIndex = indexNames.includes(shown) || isStoredIndex(name) || isReadBack(name);
    return isIndex || (column < leading && (name !== "" || hasValues(column))) ? shown : [];
  });
}

export const describeSavedIndex = (name: string): string => `${quote(name)} is a data frame's saved index`;

export const savedIndexWarning = (name: string, file: string): Diagnostic =>
  diagnose(
    "ignoredData",
    `${describeSavedIndex(name)}, and is left out`,
    { file },
    `to use it, list it in \`features.numeric\` or \`features.category\`; \`features.ignore = [${asWritten(name)}]\` ends this warning`,
  );
