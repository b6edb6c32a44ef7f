// Finds the columns that look like groups or times, for `init` to hint at. A false hint costs trust, so names count too.
import type { Verdict } from "./kinds.js";
import { isNamedLikeGroup, isNamedLikeId, type ColumnReadings } from "./survey.js";

/** Fewer values are a category, which the rows to predict will share. An ID of no known entity must have many more. */
const MIN_GROUPS = { entity: 10, id: 100 };
/** With more groups for each row than this, few rows of a random test set would have a twin in training. */
const MAX_GROUPS_PER_ROW = 0.9;
/** Fewer different days cannot fill a holdout and the folds. */
const MIN_DAYS = 10;
/** Seconds since 1970 have been more than this since 1973, and no count or duration is likely to be always so large. */
const MIN_EPOCH = 1e8;

export interface Candidate {
  readonly kind: Verdict["kind"];
  readonly readings: ColumnReadings;
}

/** A hint that is followed must not fail, so a column with gaps gets none. */
function looksLikeGroup({ kind, readings: { cells, keys } }: Candidate): boolean {
  const isEntity = isNamedLikeGroup(cells.name);
  if (cells.gaps > 0 || kind === "date" || !(isEntity || isNamedLikeId(cells.name))) return false;
  const groups = cells.words > 0 ? cells.dictionary.spellings.length : (keys?.size ?? 0);
  return (
    groups >= MIN_GROUPS[isEntity ? "entity" : "id"] && groups <= MAX_GROUPS_PER_ROW * (cells.numbers + cells.words)
  );
}

/** A date of birth or of hiring says something of a row's subject, and not when the row came about. */
const isNamedLikeTrait = (name: string): boolean => /birth|born|dob|hire|join|built|found|expir|due/i.test(name);

function looksLikeTime({ kind, readings: { cells, dates } }: Candidate): boolean {
  if (cells.gaps > 0 || isNamedLikeTrait(cells.name)) return false;
  if (kind !== "date")
    return cells.words === 0 && cells.min >= MIN_EPOCH && /time|date|epoch|unix|(^|[\W_])(ts|at)$/i.test(cells.name);
  const { min, max } = dates.rangeOf("time");
  const hasClock = dates.rangeOf("clock").max > 0;
  return dates.missing === 0 && !dates.first.clock && (hasClock ? max > min : max - min >= MIN_DAYS);
}

/** The first column of each kind. */
export const findSplitHints = (candidates: readonly Candidate[]): { group?: string; time?: string } => ({
  group: candidates.find(looksLikeGroup)?.readings.cells.name,
  time: candidates.find(looksLikeTime)?.readings.cells.name,
});
