// Reads a saved Spark MultilayerPerceptronClassificationModel: a line of JSON under metadata/, and one Parquet row
// under data/. The layers' widths are in that row before Spark 3.0, and among the parameters since.
import { parquetReadObjects } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { join } from "node:path";
import * as v from "valibot";
import { FEATURES, LABEL } from "../../data/batch.js";
import { readVector } from "../../data/cells/vectors.js";
import { isList, isRow } from "../../data/cells/values.js";
import { MAX_CLASSES } from "../../data/features/columns/label-column.js";
import { writeVectors } from "../../data/features/columns/vector-column.js";
import { findLocalParts } from "../../data/formats/folder/folder.js";
import { displayPath, readWhole } from "../../data/io/disk.js";
import { diagnose, fail } from "../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION } from "../../grammar/schema/vocabulary.js";
import type { RunOptions } from "../../runtime/options.js";
import type { Fitted } from "../../runtime/storage/model.js";
import { assemblePerceptron, countWeights } from "./perceptron.js";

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
  const total = countWeights(layers);

  const classes = units[units.length - 1];
  const { thresholds, featuresCol = FEATURES, labelCol = LABEL } = settings;
  if (thresholds && classes > 2)
    onWarning?.(
      diagnose("ignoredData", "the model's `thresholds` are not kept: the most probable class is predicted", { file }),
    );
  if (inputs > MAX_DIMENSION || classes > MAX_CLASSES) refuse("it has too many inputs or classes");

  const vector: unknown = row?.weights;
  const size = isRow(vector) && (vector.type === 0 ? vector.size : isList(vector.values) && vector.values.length);
  if (size !== total) refuse(`its layers call for ${count(total, "weight")}, which it does not have`);
  const flat = new Float64Array(total);
  const read = readVector("weights", vector, total, () => ({ file }));
  writeVectors(read, 0, 1, { into: flat, start: 0, stride: total, width: total }, 0);
  if (!flat.every(Number.isFinite)) refuse("some of its weights are not finite");
  return assemblePerceptron({ layers, featuresCol, labelCol, thresholds }, flat, file);
}
