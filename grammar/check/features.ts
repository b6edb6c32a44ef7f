// The settings of `features` against each other, the label and the network.
import { diagnose, type Diagnostic } from "../diagnostics/diagnostic.js";
import { quote } from "../diagnostics/wording.js";
import { isEmbedding } from "../schema/vocabulary.js";
import { allLayers } from "../schema/wiring.js";
import { locateVariants, type LocatedSpec } from "./located.js";

/** The lists that say what a column holds. A column may be in only one of them. */
const KINDS = ["numeric", "category", "date", "text"] as const;

function* checkLists({ spec: { data, features }, at }: LocatedSpec): Generator<Diagnostic> {
  const chosen = features.columns && new Set(features.columns);
  const ignored = new Set(features.ignore);
  const kinds = new Map<string, string>();
  for (const key of ["columns", "ignore", ...KINDS] as const) {
    const seen = new Set<string>();
    for (const [index, name] of (features[key] ?? []).entries()) {
      const kind = kinds.get(name);
      const findProblem = (): string | undefined => {
        if (seen.has(name)) return "is listed twice";
        if (key === "ignore") return undefined;
        if (name === data.label) return "is the label, so it cannot be an input";
        if (name === data.weight) return "is the weight, so it cannot be an input";
        if (ignored.has(name)) return "is also in `ignore`";
        if (chosen && !chosen.has(name)) return "is not in `columns`";
        return kind && `is also in ${quote(kind)}`;
      };
      const problem = findProblem();
      if (problem) yield diagnose("conflict", `${quote(name)} ${problem}`, at(["features", key, index]));
      else if (name === data.group && !chosen && key !== "ignore") {
        const message = `${quote(name)} is the group, so it is no input`;
        const help = "remove it here, or list it in `columns` too";
        yield diagnose("suspicious", message, at(["features", key, index]), help);
      }
      seen.add(name);
      if (key !== "columns" && key !== "ignore" && !kind) kinds.set(name, key);
    }
  }
}

function* checkShape(located: LocatedSpec, shape: readonly number[]): Generator<Diagnostic> {
  const { spec, at } = located;
  if (shape.length === 2) {
    const help = `for one channel, write [${shape.join(", ")}, 1]`;
    yield diagnose("badValue", "`shape` must be [height, width, channels] or [n]", at(["features", "shape"]), help);
  }
  const notes = [{ message: "the shape is given here", place: at(["features", "shape"], "key") }];
  for (const key of ["date", "text", "max_one_hot", "flag_missing"] as const) {
    const value = spec.features[key];
    if (value === undefined || value === false) continue;
    const message = `${quote(key)} changes a row's inputs, and \`shape\` fixes them`;
    yield diagnose("conflict", message, at(["features", key], "key"), "keep one", notes);
  }
}

function* checkEmbedding(located: LocatedSpec): Generator<Diagnostic> {
  const { spec, at, isSound } = located;
  const { shape, max_one_hot: maxOneHot, target_means: targetMeans } = spec.features;
  if (!shape && maxOneHot === undefined) return;
  const variants = locateVariants(located);
  const embeds = variants.flatMap((variant) =>
    allLayers(variant.spec.network).flatMap(({ layer, path }) => (isEmbedding(layer) ? [variant.at(path)] : [])),
  );
  if (shape) {
    const message = "`embed` takes a table's columns, and `shape` makes them one array";
    const notes = [{ message: "the shape is given here", place: at(["features", "shape"], "key") }];
    for (const place of embeds)
      yield diagnose("conflict", message, place, "remove `features.shape`, or this layer", notes);
    return;
  }
  const areSound = isSound(["features", "target_means"]) && variants.every((variant) => variant.isSound(["network"]));
  if (embeds.length === 0 && !targetMeans && areSound) {
    yield diagnose(
      "conflict",
      "the categories with more levels than `max_one_hot` would be unused",
      at(["features", "max_one_hot"], "key"),
      "start the network with `embed`, or set `target_means = true`",
    );
  }
}

/** Each setting, the one without which it has no effect, and the cure. */
const PREREQUISITES = [
  ["date_order", "date", "list the columns of dates in `date`, or remove it"],
  ["target_means", "max_one_hot", "add `max_one_hot = 32`, so that categories with more levels get them, or remove it"],
] as const;

export function* checkFeatures(located: LocatedSpec): Generator<Diagnostic> {
  const { spec, at, has } = located;
  if (spec.features.shape) yield* checkShape(located, spec.features.shape);
  yield* checkLists(located);
  yield* checkEmbedding(located);
  for (const [key, needed, help] of PREREQUISITES) {
    if (!spec.features[key] || has(["features", needed])) continue;
    if (key === "date_order" && has(["data", "time"])) continue;
    yield diagnose(
      "noEffect",
      `${quote(key)} has no effect without ${quote(needed)}`,
      at(["features", key], "key"),
      help,
    );
  }
}
