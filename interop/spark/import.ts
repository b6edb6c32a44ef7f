// Reads a saved Spark MultilayerPerceptronClassificationModel: a line of JSON under metadata/, and one Parquet row
// under data/. The layers' widths are in that row before Spark 3.0, and among the parameters since.
import { parquetReadObjects } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { join } from "node:path";
import * as v from "valibot";
import { countElements } from "../../compiler/graph/view.js";
import type { Profile } from "../../compiler/network/profile.js";
import { inferNetwork } from "../../compiler/pipeline.js";
import { FEATURES, LABEL } from "../../data/batch.js";
import { readVector } from "../../data/cells/vectors.js";
import { isList, isRow } from "../../data/cells/values.js";
import { MAX_CLASSES } from "../../data/features/columns/label-column.js";
import { writeVectors } from "../../data/features/columns/vector-column.js";
import { uniformFit } from "../../data/features/prepare/sparse.js";
import { findLocalParts } from "../../data/formats/folder/folder.js";
import { displayPath, readWhole } from "../../data/io/disk.js";
import { checkTree } from "../../grammar/check/check.js";
import { diagnose, fail } from "../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION } from "../../grammar/schema/vocabulary.js";
import { fromJson } from "../../grammar/syntax/tree.js";
import type { RunOptions } from "../../runtime/options.js";
import type { Fitted } from "../../runtime/storage/model.js";

const CLASS = "org.apache.spark.ml.classification.MultilayerPerceptronClassificationModel";

const widths = v.pipe(v.array(v.pipe(v.number(), v.integer(), v.minValue(1))), v.minLength(2));
const parameters = v.optional(
  v.object({
    layers: v.optional(widths),
    featuresCol: v.optional(v.string()),
    labelCol: v.optional(v.string()),
    thresholds: v.optional(v.array(v.number())),
  }),
  {},
);
const metadataSchema = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ class: v.string(), paramMap: parameters, defaultParamMap: parameters }),
);

export async function importSpark(folder: string, { onWarning }: Pick<RunOptions, "onWarning"> = {}): Promise<Fitted> {
  const file = displayPath(folder);
  const refuse = (reason: string, help?: string): never =>
    fail("badModel", `cannot import this: ${reason}`, { file }, help);
  const firstPart = async (name: string): Promise<Buffer> => {
    const [part] = (await findLocalParts(join(folder, name))) ?? [];
    return part
      ? readWhole(part.path)
      : refuse(`it has no part file under ${name}/`, "name the folder that Spark's `model.save` wrote");
  };
  const metadata = v.safeParse(metadataSchema, String(await firstPart("metadata")));
  if (!metadata.success) return refuse("its metadata is not Spark's");
  const { class: kind, paramMap, defaultParamMap } = metadata.output;
  if (kind !== CLASS)
    refuse(
      `it is a ${quote(kind.replace(/.*\./, ""))}`,
      kind.endsWith("PipelineModel")
        ? "name the perceptron's own folder, under stages/"
        : "mlspec imports Spark's multilayer perceptron",
    );
  const settings = { ...defaultParamMap, ...paramMap };

  const { buffer } = new Uint8Array(await firstPart("data"));
  const [row] = await parquetReadObjects({ file: buffer, compressors }).catch(() =>
    refuse("its Parquet file is damaged"),
  );
  const stored: unknown = row?.layers;
  const layers = settings.layers ?? (v.is(widths, stored) ? stored : refuse("it does not give its layers"));
  const [inputs, ...units] = layers;
  const total = units.reduce((sum, width, i) => sum + (layers[i] + 1) * width, 0);

  const classes = units[units.length - 1];
  const { thresholds, featuresCol = FEATURES, labelCol = LABEL } = settings;
  if (thresholds && classes > 2)
    onWarning?.(
      diagnose("ignoredData", "the model's `thresholds` are not kept: the most probable class is predicted", { file }),
    );
  const spec = {
    network: units.map((width, i) => ({
      dense: { units: width, activation: i < units.length - 1 ? "sigmoid" : "softmax" },
    })),
    train: { optimizer: "lbfgs", init: "spark", precision: "f64" },
    // Spark predicts the class with the greatest probability over its threshold.
    predict:
      thresholds?.length === 2 && classes === 2 ? { threshold: thresholds[1] / (thresholds[0] + thresholds[1]) } : {},
  };
  if (inputs > MAX_DIMENSION || classes > MAX_CLASSES) refuse("it has too many inputs or classes");
  const profile: Profile = {
    shape: [inputs],
    task: "classification",
    classes: Array.from({ length: classes }, (_, i) => String(i)),
    columns: [{ name: featuresCol, width: inputs }],
    label: labelCol,
    header: [labelCol],
  };
  const located = checkTree(fromJson(spec, file));
  const network = inferNetwork(located, profile);

  const vector: unknown = row?.weights;
  const size = isRow(vector) && (vector.type === 0 ? vector.size : isList(vector.values) && vector.values.length);
  if (size !== total) refuse(`its layers call for ${count(total, "weight")}, which it does not have`);
  const flat = new Float64Array(total);
  const read = readVector("weights", vector, total, () => ({ file }));
  writeVectors(read, 0, 1, { into: flat, start: 0, stride: total, width: total }, 0);
  if (!flat.every(Number.isFinite)) refuse("some of its weights are not finite");
  // Spark stores parameters in mlspec's order: layer after layer, the weights by input and then the biases.
  let end = 0;
  const weights = new Map(
    network.parameters.map(({ name, dimensions }) => [name, flat.slice(end, (end += countElements(dimensions)))]),
  );
  const scaling = { ...uniformFit(located.spec), label: { center: 0, spread: 1 }, indexBase: 1 } as const;
  return { spec: located.spec, profile, scaling, weights };
}
