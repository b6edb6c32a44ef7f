// `--set` on a trained model. Only what does not change the model can be set: how the new data is read,
// and what a prediction is.
import { inferNetwork } from "../../compiler/pipeline.js";
import { diagnose, fail, failOnErrors } from "../../grammar/diagnostics/diagnostic.js";
import { formatList } from "../../grammar/diagnostics/wording.js";
import { checkWithOverrides } from "../../grammar/parse.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import { fromJson, placeOf } from "../../grammar/syntax/tree.js";
import type { Fitted } from "../storage/model.js";

const READING = [
  "format",
  "label",
  "header",
  "separator",
  "decimal",
  "encoding",
  "sheet",
  "missing",
  "index_base",
] as const;

export interface Overrides {
  /** Only what was set. */
  readonly data: Partial<Pick<Spec["data"], (typeof READING)[number]>>;
  readonly predict: Spec["predict"];
}

export async function applyOverrides({ spec, profile }: Fitted, set: readonly string[]): Promise<Overrides> {
  if (set.length === 0) return { data: {}, predict: spec.predict };
  const allowed = [
    ...READING.map((key) => `data.${key}`),
    ...["threshold", "output", "column"].map((key) => `predict.${key}`),
  ];
  // Without what the spec says of the training data, so that what is left is of this data.
  const changed = await checkWithOverrides(fromJson({ ...specToJson(spec), data: {}, features: {} }, "--set"), set);
  failOnErrors(changed.diagnostics);
  const fixed = set.filter((text) => !allowed.includes(text.split("=")[0].trim()));
  failOnErrors(
    fixed.map((text) => {
      const place = placeOf({ source: { file: "--set", text }, start: 0, end: text.indexOf("=") });
      return diagnose(
        "noEffect",
        "this cannot be changed in a trained model",
        place,
        `what can be set is ${formatList(allowed)}`,
      );
    }),
  );
  inferNetwork(changed, profile);
  return changed.spec;
}

/** Takes what says where a prediction runs out of `set`. */
export async function splitDistribution(
  given: readonly string[],
): Promise<{ distribute: Spec["distribute"]; set: string[] }> {
  const own = given.filter((text) => /^\s*distribute\.(engine|master)\s*=/.test(text));
  const { spec, at, diagnostics } = await checkWithOverrides(
    fromJson({ network: ["flatten"], train: { optimizer: "gd" } }, "--set"),
    own,
  );
  failOnErrors(diagnostics);
  if (spec.distribute.engine === "mpi")
    fail(
      "noEffect",
      "prediction does not run on MPI",
      at(["distribute", "engine"]),
      "predict on one machine, or on Spark",
    );
  return { distribute: spec.distribute, set: given.filter((text) => !own.includes(text)) };
}
