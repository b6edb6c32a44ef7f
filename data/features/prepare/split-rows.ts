// Splits the training data at random, by group or by time, and says where the data does not allow what the spec asks.
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count, formatList, groupDigits, quote } from "../../../grammar/diagnostics/wording.js";
import type { Classes } from "../columns/label-column.js";
import { Markers } from "../columns/markers.js";
import { SplitColumn, type SplitKeys, type SplitSurvey } from "../columns/split-column.js";
import { GroupNumbers } from "./groups.js";
import { splitByGroup } from "./split-groups.js";
import { showTime, splitByTime } from "./split-times.js";
import { countLeastParts, ROLE, split, type Counts, type SplitSummary } from "./split.js";

type Warn = (warning: Diagnostic) => void;

export interface Split {
  readonly roles: Uint8Array;
  /** Set if groups or times decide each row's cell. */
  readonly cells?: Uint8Array;
  readonly counts: Counts;
  readonly summary: SplitSummary;
}

/** Whole groups or times may put a share off by this factor without a warning. */
const MAX_SHARE_ERROR = 2;

function requireEnough({ spec, at }: LocatedSpec, { by, name }: SplitKeys, found: number): void {
  const { train, validation, test } = countLeastParts(spec);
  const { folds } = spec.train;
  if (found >= train + validation + test) return;
  const before = by === "time" ? " with the rows before them" : "";
  const uses = [
    folds ? `${folds} folds${before}` : "training",
    ...(validation ? ["validation"] : []),
    ...(test ? ["the holdout"] : []),
  ];
  const has = by === "group" ? count(found, "group") : found > 1 ? `${found} different times` : "only one time";
  const most = found - test - (train - (folds ?? 0));
  const cure = folds && most >= 2 ? `set \`train.folds = ${most}\`, or use` : "use";
  fail(
    "conflict",
    `${quote(name)} has ${has}, but ${formatList(uses)} need ${train + validation + test}`,
    at(["data", by]),
    `${cure} ${by === "group" ? "a column with more groups" : "a finer time"}, or more data`,
  );
}

/** Fails if there are too few groups, or different times, for the spec. Returns how many there are. */
export function checkSplitColumn(located: LocatedSpec, column: SplitKeys): number {
  const found = column.keys.toSorted().reduce((sum, key, i, all) => sum + Number(key !== all[i - 1]), 0);
  requireEnough(located, column, found);
  return found;
}

function warnOfShares({ spec, at }: LocatedSpec, { by, name }: SplitKeys, counts: Counts, warn: Warn): void {
  const rest = counts.train + counts.validation;
  for (const [path, share, taken, of] of [
    [["data", "holdout"], spec.data.holdout, counts.test, rest + counts.test],
    [["train", "validation"], spec.train.validation, counts.validation, rest],
  ] as const) {
    const wanted = Math.max(1, share * of);
    if (share === 0 || (taken <= MAX_SHARE_ERROR * wanted && wanted <= MAX_SHARE_ERROR * taken)) continue;
    const whole = by === "group" ? "groups" : "equal times";
    const message = `${quote(path[1])} has ${groupDigits(taken)} of ${count(of, "row")}, since the ${whole} in ${quote(name)} stay together`;
    warn(diagnose("suspicious", message, at(path), "split by a column with more values, or change the share"));
  }
}

function warnOfUntrainedClasses(
  { at }: LocatedSpec,
  { by, name }: SplitKeys,
  classOf: ArrayLike<number>,
  { classes, sizes }: Classes,
  roles: Uint8Array,
  warn: Warn,
): void {
  const isTrained = new Uint8Array(classes.length);
  for (let row = 0; row < roles.length; row++) if (roles[row] === ROLE.train) isTrained[classOf[row]] = 1;
  const untrained = classes.filter((_, c) => sizes[c] > 0 && !isTrained[c]).map(quote);
  if (untrained.length === 0) return;
  const message = `split by ${quote(name)}, no training row has the class ${formatList(untrained, "or")}`;
  const help = `the model cannot learn it; give it ${by === "group" ? "rows in other groups" : "earlier rows"}, or hold out less`;
  warn(diagnose("suspicious", message, at(["data", by]), help));
}

/** `classOf` has each row's class, unless the label is a quantity. `column` is set with `data.group` or `data.time`. */
export function splitRows(
  located: LocatedSpec,
  rows: number,
  labels: Classes,
  classOf: ArrayLike<number> | undefined,
  column: SplitKeys | undefined,
  warn: Warn,
): Split {
  if (!column) return { ...split(located, rows, classOf, warn), summary: { by: "random" } };
  const check = (found: number): void => requireEnough(located, column, found);
  const { spec } = located;
  const made = column.by === "group" ? splitByGroup(spec, column, classOf, check) : splitByTime(spec, column, check);
  const sizes = [0, 0, 0];
  for (let row = 0; row < rows; row++) sizes[made.roles[row]]++;
  const counts = { train: sizes[ROLE.train], validation: sizes[ROLE.validation], test: sizes[ROLE.test] };
  warnOfShares(located, column, counts, warn);
  if (classOf) warnOfUntrainedClasses(located, column, classOf, labels, made.roles, warn);
  return { ...made, counts };
}

/** A warning if separate test data shares groups with the training data, or is not later. `surveys` are of its pieces. */
export function checkTestSplit(trained: SplitKeys, surveys: readonly SplitSurvey[], file: string): Diagnostic[] {
  const { by, name } = trained;
  const column = new SplitColumn(trained, new Markers(), trained.order);
  for (const survey of surveys) column.absorb(survey);
  const { keys, isDated } = column.finish();
  if (keys.length === 0 || isDated !== trained.isDated) return [];
  const groups = new GroupNumbers();
  if (by === "group") trained.keys.forEach((key) => groups.add(key));
  const latest = trained.keys.reduce((a, b) => Math.max(a, b));
  const rows = keys.reduce((sum, key) => sum + Number(by === "group" ? groups.has(key) : key <= latest), 0);
  if (rows === 0) return [];
  const fault =
    by === "group"
      ? `a group in ${quote(name)} that the training data has too`
      : `a time in ${quote(name)} that is not after the training data's last, ${showTime(trained, latest)}`;
  const message = `${count(rows, "test row")} ${rows === 1 ? "has" : "have"} ${fault}`;
  const help =
    "the test metrics may flatter: leave those rows out, or give all rows in one file and use `data.holdout`";
  return [diagnose("suspicious", message, { file }, help)];
}
