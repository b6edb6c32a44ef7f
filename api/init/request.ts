// What `init` was asked for, and the parts of a spec that are the same for all data.
import { basename, dirname, isAbsolute, relative, sep } from "node:path";
import type { Classes, LabelColumn } from "../../data/features/columns/label-column.js";
import { sourcePaths } from "../../data/io/sources.js";
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { formatSpec } from "../../grammar/format/format.js";
import { detectSyntax } from "../../grammar/parse.js";
import type { DataSource, Task } from "../../grammar/schema/vocabulary.js";
import { parseText, requireValid, type ParsedSpec } from "../../runtime/storage/spec.js";
import { toComment } from "../../runtime/training/recipe.js";

export interface Request {
  readonly data: DataSource;
  /** Where the spec will be saved. */
  readonly file: string;
  /** Of the form `data.key=value`. */
  readonly settings: readonly string[];
  readonly warn: (warning: Diagnostic) => void;
}

export const HOLDOUT = 0.2;
/** A label with more distinct whole numbers than this is taken for a quantity. */
const MAX_NUMBERED_CLASSES = 20;

export const quoteString = (text: string): string => `"${text.replaceAll('"', '""')}"`;
export const quoteList = (names: readonly string[]): string => `[${names.map(quoteString).join(", ")}]`;

export function guessTask(label: LabelColumn): Task {
  const { rows, words, isWhole, overflows } = label.survey();
  const { distinct } = label;
  const isFew = !overflows && distinct <= MAX_NUMBERED_CLASSES && (distinct === 2 || (isWhole && rows > 2 * distinct));
  return words > rows / 2 || isFew ? "classification" : "regression";
}

export const parseLines = async (
  lines: readonly string[],
  file: string,
  set: readonly string[] = [],
): Promise<ParsedSpec> => requireValid(await parseText(lines.join("\n"), { file, syntax: "mlspec", set }));

/** Lines of the DSL, in the canonical layout of the syntax that `file` has. */
export const formatLines = (lines: readonly string[], file: string): string =>
  formatSpec(lines.join("\n"), { file, syntax: "mlspec", to: detectSyntax(file) });

export function describeGoal(
  label: string,
  { task, classes }: Pick<Classes, "task" | "classes">,
  rows: number,
): string {
  const what = task === "regression" ? "a quantity" : `one of ${count(classes.length, "class", "classes")}`;
  return toComment(`Predicts ${label}, ${what}, from ${count(rows, "row")}.`);
}

/** The model's name and the `data` section. `hints` are comments for above `holdout`, and `remark` is the one beside it. */
export function writeHead(
  { data, file, settings }: Request,
  task: Task,
  hints: readonly string[] = [],
  remark = "kept apart as the test set",
): string[] {
  const path = (each: string): string =>
    quoteString(isAbsolute(each) ? each : relative(dirname(file), each).replaceAll(sep, "/"));
  const [features, targets] = sourcePaths(data).map(path);
  const source =
    typeof data === "string"
      ? features
      : `${data.kind}(${data.kind === "idx" ? "images" : "features"}: ${features}, labels: ${targets})`;
  const stated = settings
    .filter((text) => !/^\s*data\.task/.test(text))
    .map((text) => text.trim().slice("data.".length));
  const name = basename(sourcePaths(data)[0])
    .replace(/(?<=.)\..*/, "")
    .replace(/[^\w-]/g, "_");
  return [
    `model ${quoteString(name)}`,
    "data {",
    `train = ${source}`,
    ...stated,
    `task = ${task}`,
    ...hints,
    `holdout = ${HOLDOUT} ${toComment(remark)}`,
    "}",
  ];
}
