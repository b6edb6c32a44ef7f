// Writes a first spec for some data.
import { basename, dirname, isAbsolute, relative, sep } from "node:path";
import { CellColumn } from "../data/features/columns/cell-column.js";
import { checkColumn } from "../data/features/columns/column-checks.js";
import type { LabelColumn } from "../data/features/columns/label-column.js";
import { describeSavedIndex } from "../data/features/columns/saved-index.js";
import { collect } from "../data/features/prepare/collect.js";
import { trainingOptions } from "../data/features/prepare/prepare.js";
import { MAX_DENSITY } from "../data/features/prepare/sparse.js";
import { sourcePaths } from "../data/io/sources.js";
import { dataName } from "../data/read.js";
import { CODES, fail, isError, MlspecError, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../grammar/diagnostics/wording.js";
import { formatSpec } from "../grammar/format/format.js";
import { detectSyntax } from "../grammar/parse.js";
import type { DataSource, Task } from "../grammar/schema/vocabulary.js";
import { parseText, requireValid, type ParsedSpec } from "../runtime/storage/spec.js";
import { prepareData } from "../runtime/training/data.js";
import { recommendModel, toComment } from "../runtime/training/recipe.js";

export interface InitOptions {
  /** Default: the column named `label`. */
  readonly label?: string;
  /** Where the spec will be saved. Its extension decides between the DSL and YAML. */
  readonly file?: string;
  /** How to read the data, as in `data.separator=";"`, or `data.task`. */
  readonly set?: readonly string[];
  readonly onWarning?: (warning: Diagnostic) => void;
}

/** A label with more distinct whole numbers than this is taken for a quantity. */
const MAX_NUMBERED_CLASSES = 20;

const quoteString = (text: string): string => `"${text.replaceAll('"', '""')}"`;
const quoteList = (names: readonly string[]): string => `[${names.map(quoteString).join(", ")}]`;

function guessTask(label: LabelColumn): Task {
  const { rows, words, isWhole, overflows } = label.survey();
  const { distinct } = label;
  const isFew = !overflows && distinct <= MAX_NUMBERED_CLASSES && (distinct === 2 || (isWhole && rows > 2 * distinct));
  return words > rows / 2 || isFew ? "classification" : "regression";
}

/**
 * Why a column should be left out, if it should. A stray word in a numeric column is an error, for the user to settle.
 */
function findFlaw(column: CellColumn, file: string): string | undefined {
  const verdict = checkColumn(column, { file });
  if (verdict?.code === CODES.badData) throw new MlspecError([verdict]);
  // A column of numbers that are stored as text stays in, with its warning, unless it is a row counter.
  if (verdict && (isError(verdict) || (!column.isCategory && (!column.isText || column.isCounter))))
    return verdict.message.replace(", but is used as an input", "");
  const isKey = /(^|[\W_])id$/i.test(column.name) || /[a-z]I[dD]$/.test(column.name);
  return isKey && column.max - column.min >= column.numbers / 2
    ? `${quote(column.name)} is named like an ID`
    : undefined;
}

/** The text of a spec that is fitted to the data, and trains as it stands. */
export async function init(
  data: DataSource,
  { label, file = "model.mlspec", set = [], onWarning }: InitOptions = {},
): Promise<string> {
  const settings = [...(label === undefined ? [] : [`data.label=${quoteString(label)}`]), ...set];
  const strange = settings.find((text) => !/^\s*data\.(?!train|test|holdout)/.test(text));
  if (strange)
    fail(
      "badOption",
      `init does not take ${quote(strange)}`,
      undefined,
      "it takes how to read the data, and `data.task`; set the rest in the spec",
    );
  const bare = requireValid(await parseText("network { dense(1) }", { file, syntax: "mlspec", set: settings }));
  const name = dataName(data);
  const collection = await collect(
    { ...bare, at: () => ({ file: name }) },
    data,
    trainingOptions(bare.spec, () => {}),
  );
  const flaws = collection.cells.flatMap((column) => {
    const flaw =
      collection.unnamed.has(column.name) && column.numbers + column.words === 0 ? undefined : findFlaw(column, name);
    return flaw ? { name: column.name, flaw } : [];
  });
  flaws.unshift(...collection.indexes.map((index) => ({ name: index, flaw: describeSavedIndex(index) })));
  const task = bare.spec.data.task ?? guessTask(collection.label);
  const [vector] = collection.columns.length === 1 ? collection.vectors : [];
  const isImage = vector?.shape?.length === 3 && Math.min(vector.shape[0], vector.shape[1]) >= 4;
  const isSparse = vector?.isSparse && vector.entries <= MAX_DENSITY * collection.label.rows * (vector.highest + 1);
  const scale =
    collection.vectors.length === 0 || isSparse ? undefined : isImage && vector.isWhole ? "divide(255)" : "standard";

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
  const left = flaws.map((each) => each.name);
  const isUnwritable = flaws.some((each) => each.name.includes("\n"));
  const kept = collection.columns.map((column) => column.name).filter((each) => !left.includes(each));
  // The DSL cannot write a name with a line end, so the columns to keep are listed instead.
  const choice = isUnwritable ? `columns = ${quoteList(kept)}` : `ignore = ${quoteList(left)}`;
  const ignored = flaws.length > 0 ? [...flaws.map(({ flaw }) => toComment(flaw)), choice] : [];
  const inputs = [...ignored, ...(scale ? [`scale = ${scale}`] : [])];
  const head = [
    `model ${quoteString(
      basename(sourcePaths(data)[0])
        .replace(/(?<=.)\..*/, "")
        .replace(/[^\w-]/g, "_"),
    )}`,
    ...[
      "data {",
      `train = ${source}`,
      ...stated,
      `task = ${task}`,
      `holdout = 0.2 ${toComment("kept apart as the test set")}`,
      "}",
    ],
    ...(inputs.length > 0 ? ["features {", ...inputs, "}"] : []),
  ];
  const open = async (lines: readonly string[]): Promise<ParsedSpec> =>
    requireValid(await parseText(lines.join("\n"), { file, syntax: "mlspec" }));
  const probe = await open([...head, `network { ${isImage ? "maxpool(1); flatten; " : ""}dense(outputs) }`]);
  const { profile, summary } = await prepareData(probe, { data, onWarning });
  const kinds = (["numeric", "category", "vector"] as const).flatMap((type) => {
    const names = summary.columns.filter((column) => column.type === type).map((column) => column.name);
    return names.length > 0 ? toComment(`${type}: ${formatList(names)}`) : [];
  });
  const about = toComment(
    `Predicts ${summary.label}, ${task === "regression" ? "a quantity" : `one of ${count(profile.classes.length, "class", "classes")}`}, from ${count(summary.rows, "row")}.`,
  );
  return formatSpec([about, ...kinds, ...head, ...recommendModel(profile, isImage)].join("\n"), {
    file,
    syntax: "mlspec",
    to: detectSyntax(file),
  });
}
