// Settings that are each valid but make no sense together. What depends on shapes is the compiler's to check.
import { diagnose, type Diagnostic } from "../diagnostics/diagnostic.js";
import { parseSize, quote } from "../diagnostics/wording.js";
import type { DataFormat } from "../schema/data-formats.js";
import { hasMembers, MINIBATCH, type Spec } from "../schema/vocabulary.js";
import { checkFeatures } from "./features.js";
import type { LocatedSpec } from "./located.js";
import { checkTraining } from "./training.js";

const TABLE_FORMATS: readonly DataFormat[] = ["csv", "tsv", "parquet", "jsonl", "json", "xlsx", "records"];

/** The settings that only some formats have, with those formats and what to call them. */
const FORMAT_SETTINGS: readonly (readonly [
  section: "data" | "features",
  keys: readonly (keyof Spec["data"] | keyof Spec["features"])[],
  formats: readonly DataFormat[],
  noun: string,
])[] = [
  ["data", ["header"], ["csv", "tsv", "xlsx"], "delimited text and Excel workbooks"],
  ["data", ["separator", "decimal"], ["csv", "tsv"], "delimited text"],
  ["data", ["encoding"], ["csv", "tsv", "jsonl", "json", "libsvm"], "text"],
  ["data", ["sheet"], ["xlsx"], "Excel workbooks"],
  ["data", ["index_base"], ["libsvm"], "LibSVM"],
  ["data", ["label", "weight", "group", "time", "missing"], TABLE_FORMATS, "tables"],
  ["features", ["columns", "ignore", "numeric", "category", "date", "text"], TABLE_FORMATS, "tables"],
  ["features", ["date_order", "max_one_hot", "target_means", "flag_missing"], TABLE_FORMATS, "tables"],
];

function describeCure(key: string, format: DataFormat): string {
  const isSplit = key === "group" || key === "time";
  if (format === "arrays" && (isSplit || key === "weight"))
    return `give the rows as objects, such as { features: [1, 2], label: 0, ${key}: 3 }`;
  return isSplit ? "remove it, or use Parquet or JSON lines, which hold other columns beside a vector" : "remove it";
}

/** Errors for the settings that data of this format has no use for. */
export function checkFormatSettings({ has, at }: LocatedSpec, format: DataFormat): Diagnostic[] {
  return FORMAT_SETTINGS.flatMap(([section, keys, formats, noun]) =>
    keys
      .filter((key) => !formats.includes(format) && has([section, key]))
      .map((key) =>
        diagnose(
          "noEffect",
          `${quote(key)} is for ${noun}, and has no effect on ${format} data`,
          at([section, key], "key"),
          describeCure(key, format),
        ),
      ),
  );
}

/** The separator that `data.separator` names. */
export const parseSeparator = (setting: string): string => (setting === "tab" || setting === "\\t" ? "\t" : setting);

function isEncoding(name: string): boolean {
  try {
    return Boolean(new TextDecoder(name));
  } catch {
    return false;
  }
}

function* checkData(located: LocatedSpec): Generator<Diagnostic> {
  const { spec, at } = located;
  const { train, test, holdout, separator, decimal, encoding, format, label, group, time } = spec.data;
  if (test !== undefined && holdout > 0) {
    yield diagnose("conflict", "`holdout` and `test` both give a test set", at(["data", "holdout"], "key"), "keep one");
  }
  if (separator !== undefined && !/^[^"\r\n]$/.test(parseSeparator(separator))) {
    const message = `${quote(separator)} cannot separate cells`;
    yield diagnose("badValue", message, at(["data", "separator"]), 'give one character, such as ";", or `tab`');
  }
  if (separator !== undefined && separator === decimal) {
    yield diagnose("conflict", "the separator and the decimal mark are the same", at(["data", "decimal"]));
  }
  if (encoding !== undefined && !isEncoding(encoding)) {
    const help = "common ones are utf-8, utf-16le, windows-1252 and latin1";
    yield diagnose("unknownName", `unknown encoding ${quote(encoding)}`, at(["data", "encoding"]), help);
  }
  if (typeof train === "object" && format !== undefined && format !== train.kind) {
    yield diagnose(
      "conflict",
      `\`format\` is ${format}, but \`train\` is ${train.kind}`,
      at(["data", "format"]),
      "remove `format`",
    );
  }
  for (const key of ["weight", "group", "time"] as const) {
    const name = spec.data[key];
    if (name === (label ?? "label"))
      yield diagnose("conflict", `${quote(name)} is the label, so it cannot be the ${key}`, at(["data", key]));
  }
  if (group !== undefined && time !== undefined) {
    const message = "`group` and `time` cannot both hold: a group's rows may lie on both sides of any moment";
    const help = "keep `time` if the model is for later rows, or `group` if it is for groups that it has not seen";
    yield diagnose("conflict", message, at(["data", "time"], "key"), help);
  }
  const known = typeof train === "object" ? train.kind : format;
  if (known !== undefined) yield* checkFormatSettings(located, known);
}

function* checkZeroWeights({ spec: { train }, at }: LocatedSpec): Generator<Diagnostic> {
  if (typeof train.class_weights === "object" && train.class_weights.every((weight) => weight === 0)) {
    const help = "give some class a weight above 0";
    yield diagnose("badValue", "every class has the weight 0", at(["train", "class_weights"]), help);
  }
}

/**
 * The master becomes an argument of spark-submit, so anything that is not a master's URL, such as a flag, is refused.
 */
const SPARK_MASTER = /^(yarn|local(-cluster)?(\[[\d*, ]+\])?|(spark|k8s):\/\/[\w.:,/[\]-]+)$/;

function* checkDistribute({ spec, at, isSound }: LocatedSpec): Generator<Diagnostic> {
  const { distribute, train } = spec;
  const { engine, master, sync } = distribute;
  if (master !== undefined && !SPARK_MASTER.test(master)) {
    const help = "write `spark://host:port`, `k8s://url`, `yarn` or `local[n]`";
    yield diagnose("badValue", `${quote(master)} is not a Spark master`, at(["distribute", "master"]), help);
  }
  // Each worker trains whole members, so no step of theirs is a job.
  if (hasMembers(spec)) return;
  const areSound = isSound(["distribute", "sync"]) && isSound(["train", "optimizer"]) && isSound(["train", "folds"]);
  if (engine === "spark" && sync.kind === "step" && MINIBATCH.includes(train.optimizer.kind) && areSound) {
    const help = "set `sync = epoch` or `sync = every(n)` to average the partitions, or use `engine = mpi`";
    yield diagnose(
      "conflict",
      "Spark cannot run `sync = step`: each step would be a job, hundreds of times as long as the step",
      at(["distribute", "sync"]),
      help,
    );
  }
}

function* checkSize({ spec: { limits }, at }: LocatedSpec): Generator<Diagnostic> {
  if (limits.memory !== undefined && !(parseSize(limits.memory) > 0))
    yield diagnose(
      "badValue",
      `${quote(limits.memory)} is not a size`,
      at(["limits", "memory"]),
      'give bytes, or such as "64 MiB" or "2 GB"',
    );
}

export function checkSettings(located: LocatedSpec): Diagnostic[] {
  return [
    ...checkData(located),
    ...checkFeatures(located),
    ...checkTraining(located),
    ...checkZeroWeights(located),
    ...checkDistribute(located),
    ...checkSize(located),
  ];
}
