// Writes a first spec for some data.
import { basename, dirname, isAbsolute, relative, sep } from "node:path";
import { elementsOf } from "../compiler/graph/view.js";
import type { Profile } from "../compiler/network/profile.js";
import { CODES, fail, isError, MlspecError, type Diagnostic } from "../grammar/diagnostic.js";
import { formatSpec } from "../grammar/format/format.js";
import { syntaxOf } from "../grammar/parse.js";
import type { DataSource, Task } from "../grammar/vocabulary.js";
import { count, listOf, quote } from "../grammar/wording.js";
import { nameOf } from "./data/read.js";
import { CellColumn } from "./features/cells.js";
import { collect } from "./features/collect.js";
import type { LabelColumn } from "./features/labels.js";
import { trainingOptions } from "./features/prepare.js";
import { describeSavedIndex } from "./features/saved-index.js";
import { DENSEST } from "./features/sparse.js";
import { judgeColumn } from "./features/verdict.js";
import { parseText, pathsOf, sound, type ParsedSpec } from "./files/spec.js";
import { prepareData } from "./planning.js";

export interface InitOptions {
  /** Default: the column named `label`. */
  readonly label?: string;
  /** Where the spec will lie. Its name decides the spelling. */
  readonly file?: string;
  /** How to read the data, as in `data.separator=";"`, or `data.task`. */
  readonly set?: readonly string[];
  readonly onWarning?: (warning: Diagnostic) => void;
}

/** More whole numbers than this are a quantity. */
const MOST_NUMBERED_CLASSES = 20;
/** Fewer rows cannot spare any for validation. */
const ENOUGH_TO_VALIDATE = 2000;
/** A wider input is mostly words or hashes, on which a linear model does as well. */
const WIDEST_FOR_LAYERS = 5000;

const written = (text: string): string => `"${text.replaceAll('"', '""')}"`;
const listed = (names: readonly string[]): string => `[${names.map(written).join(", ")}]`;
/** Text from the data stays inside its comment. */
const remark = (text: string): string => `# ${text.replace(/[\p{Cc}\u2028\u2029]/gu, " ")}`;

function taskOf(label: LabelColumn): Task {
  const { rows, words, isWhole, overflows } = label.survey();
  const { distinct } = label;
  const isFew = !overflows && distinct <= MOST_NUMBERED_CLASSES && (distinct === 2 || (isWhole && rows > 2 * distinct));
  return words > rows / 2 || isFew ? "classification" : "regression";
}

/** Why a column should be left out, if it should. A stray word is the user's to settle. */
function flawOf(column: CellColumn, file: string): string | undefined {
  const verdict = judgeColumn(column, { file });
  if (verdict?.code === CODES.badData) throw new MlspecError([verdict]);
  // Numbers that are stored as text stay in, with their warning, unless they count the rows.
  if (verdict && (isError(verdict) || (!column.isCategory && (!column.isText || column.isCounter))))
    return verdict.message.replace(", but is used as an input", "");
  const isKey = /(^|[\W_])id$/i.test(column.name) || /[a-z]I[dD]$/.test(column.name);
  return isKey && column.max - column.min >= column.numbers / 2
    ? `${quote(column.name)} is named like an ID`
    : undefined;
}

function modelFor({ shape, sparse, task, rows = 0 }: Profile, isImage: boolean): string[] {
  const inputs = elementsOf(shape);
  const last = task === "regression" ? "dense(1)" : "dense(outputs, activation: softmax)";
  const layer = (units: number): string => `dense(${units}, activation: relu)`;
  if (!isImage && (inputs > WIDEST_FOR_LAYERS || (sparse && inputs > rows))) {
    return [
      "network {",
      remark("With this many inputs a linear model is the one to beat."),
      last,
      "}",
      "train {",
      "optimizer = lbfgs",
      `l2 = ${(1 / rows).toPrecision(1)} ${remark("more of it against overfitting")}`,
      "}",
    ];
  }
  const isLarge = rows >= ENOUGH_TO_VALIDATE;
  const pools = isImage ? [16, 32].slice(0, Math.min(shape[0], shape[1]) >= 16 ? 2 : 1) : [];
  const convolutions = pools.flatMap((filters) => [
    `conv2d(${filters}, padding: same, activation: relu)`,
    "maxpool(2)",
  ]);
  const hidden = isImage
    ? [...convolutions, "flatten", layer(128)]
    : isLarge
      ? [layer(128), layer(64)]
      : [layer(inputs > 32 ? 64 : 32)];
  const batch = rows < ENOUGH_TO_VALIDATE ? 32 : rows < 30_000 ? 64 : 128;
  // Enough steps for a small set, and no more passes than a large one needs.
  const epochs = Math.min(
    isLarge ? 100 : 300,
    Math.max(3, Math.ceil(((isImage ? 2500 : isLarge ? 20_000 : 1200) * batch) / rows)),
  );
  return [
    ...[
      "network {",
      ...hidden,
      last,
      "}",
      "train {",
      `optimizer = adam(rate: ${isLarge ? 0.002 : 0.005})`,
      `epochs = ${epochs}`,
      `batch = ${batch}`,
    ],
    `schedule = cosine ${remark("the rate falls to zero over the epochs")}`,
    ...(isLarge
      ? [
          `validation = 0.1 ${remark("watched after each epoch")}`,
          `patience = ${Math.ceil(epochs / 4)} ${remark("stops when it no longer improves, and keeps the best weights")}`,
        ]
      : [
          `l2 = ${Math.min(0.02, (task === "regression" ? 10 : 4) / rows).toPrecision(1)} ${remark("more of it against overfitting")}`,
        ]),
    "}",
  ];
}

/** The text of a spec that is fitted to the data, and trains as it stands. */
export async function init(
  data: DataSource,
  { label, file = "model.mlspec", set = [], onWarning }: InitOptions = {},
): Promise<string> {
  const settings = [...(label === undefined ? [] : [`data.label=${written(label)}`]), ...set];
  const strange = settings.find((text) => !/^\s*data\.(?!train|test|holdout)/.test(text));
  if (strange)
    fail(
      "badOption",
      `init does not take ${quote(strange)}`,
      undefined,
      "it takes how to read the data, and `data.task`; set the rest in the spec",
    );
  const bare = sound(await parseText("network { dense(1) }", { file, syntax: "mlspec", set: settings }));
  const name = nameOf(data);
  const collection = await collect(
    { ...bare, at: () => ({ file: name }) },
    data,
    trainingOptions(bare.spec, () => {}),
  );
  const flaws = collection.cells.flatMap((column) => {
    const flaw =
      collection.unnamed.has(column.name) && column.numbers + column.words === 0 ? undefined : flawOf(column, name);
    return flaw ? { name: column.name, flaw } : [];
  });
  flaws.unshift(...collection.indexes.map((index) => ({ name: index, flaw: describeSavedIndex(index) })));
  const task = bare.spec.data.task ?? taskOf(collection.label);
  const [vector] = collection.columns.length === 1 ? collection.vectors : [];
  const isImage = vector?.shape?.length === 3 && Math.min(vector.shape[0], vector.shape[1]) >= 4;
  const isSparse = vector?.isSparse && vector.entries <= DENSEST * collection.label.rows * (vector.highest + 1);
  const scale =
    collection.vectors.length === 0 || isSparse ? undefined : isImage && vector.isWhole ? "divide(255)" : "standard";

  const path = (each: string): string =>
    written(isAbsolute(each) ? each : relative(dirname(file), each).replaceAll(sep, "/"));
  const [features, targets] = pathsOf(data).map(path);
  const source =
    typeof data === "string"
      ? features
      : `${data.kind}(${data.kind === "idx" ? "images" : "features"}: ${features}, labels: ${targets})`;
  const stated = settings
    .filter((text) => !/^\s*data\.task/.test(text))
    .map((text) => text.trim().slice("data.".length));
  const [left, isUnwritable] = [flaws.map((each) => each.name), flaws.some((each) => each.name.includes("\n"))];
  const kept = collection.columns.map((column) => column.name).filter((each) => !left.includes(each));
  // The DSL cannot write a name with a line end, so the others are named instead.
  const choice = isUnwritable ? `columns = ${listed(kept)}` : `ignore = ${listed(left)}`;
  const ignored = flaws.length > 0 ? [...flaws.map(({ flaw }) => remark(flaw)), choice] : [];
  const inputs = [...ignored, ...(scale ? [`scale = ${scale}`] : [])];
  const head = [
    `model ${written(
      basename(pathsOf(data)[0])
        .replace(/(?<=.)\..*/, "")
        .replace(/[^\w-]/g, "_"),
    )}`,
    ...[
      "data {",
      `train = ${source}`,
      ...stated,
      `task = ${task}`,
      `holdout = 0.2 ${remark("kept apart as the test set")}`,
      "}",
    ],
    ...(inputs.length > 0 ? ["features {", ...inputs, "}"] : []),
  ];
  const open = async (lines: readonly string[]): Promise<ParsedSpec> =>
    sound(await parseText(lines.join("\n"), { file, syntax: "mlspec" }));
  const probe = await open([...head, `network { ${isImage ? "maxpool(1); flatten; " : ""}dense(outputs) }`]);
  const { profile, summary } = await prepareData(probe, { data, onWarning });
  const kinds = (["numeric", "category", "vector"] as const).flatMap((type) => {
    const names = summary.columns.filter((column) => column.type === type).map((column) => column.name);
    return names.length > 0 ? remark(`${type}: ${listOf(names)}`) : [];
  });
  const about = remark(
    `Predicts ${summary.label}, ${task === "regression" ? "a quantity" : `one of ${count(profile.classes.length, "class", "classes")}`}, from ${count(summary.rows, "row")}.`,
  );
  return formatSpec([about, ...kinds, ...head, ...modelFor(profile, isImage)].join("\n"), {
    file,
    syntax: "mlspec",
    to: syntaxOf(file),
  });
}
