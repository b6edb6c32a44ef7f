// Prediction on Spark: what each task reads becomes a part file, and each part file has a header.
import { isFormula } from "../../../data/cells/values.js";
import { Encoder } from "../../../data/features/encode/encoder.js";
import { fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { formulaWarning } from "../../inference/csv.js";
import { FittedModel } from "../../inference/model.js";
import { asCsv } from "../../inference/output.js";
import { applyOverrides } from "../../inference/overrides.js";
import type { Fitted } from "../../storage/model.js";
import { Dataset } from "../cluster/dataset.js";
import { validateOnCluster } from "../cluster/environment.js";
import { readPieces, type Layout, type Piece } from "../cluster/pieces.js";
import { openSpark } from "./engine.js";
import type { PredictRequest } from "./messages.js";

/** Yields chunks of whole lines without the last line end, which Spark adds. */
export async function* predictPieces(
  layout: Layout,
  pieces: AsyncIterable<Piece>,
  { fitted, header, ...options }: PredictRequest & { fitted: Fitted },
): AsyncGenerator<Buffer, void, undefined> {
  const model = new FittedModel(fitted);
  const batches = model.predictBatches(readPieces(layout, pieces), { ...options, threads: 1 });
  for await (const bytes of asCsv(model, header, batches, options)) yield bytes.subarray(0, -1);
}

/** Returns how many rows there were. */
export async function predictOnSpark(
  { fitted }: FittedModel,
  data: string,
  folder: string,
  prediction: PredictRequest,
  { master, conf, onWarning }: { master?: string; conf?: readonly string[]; onWarning: (warning: Diagnostic) => void },
): Promise<number> {
  const { spec, profile, scaling } = fitted;
  const schema = { spec, profile, scaling: { indexBase: scaling.indexBase } };
  const predicting = {
    dialect: (await applyOverrides(fitted, prediction.set ?? [])).data,
    keep: prediction.keep ?? [],
  };
  const spark = await openSpark(master, { conf, onWarning });
  try {
    if (await spark.exists(folder))
      fail(
        "file",
        "this exists already",
        { file: folder },
        "Spark writes a new folder: remove it, or give another name",
      );
    const dataset = await Dataset.open(
      spark,
      data,
      new Encoder(schema, onWarning, predicting.dialect, predicting.keep).readOptions(),
    );
    // The data is validated before anything is written, so that an error has its line number and leaves no output.
    const { rows, formula } = await validateOnCluster(dataset, schema, onWarning, predicting);
    if (rows === 0) fail("badData", "this data has no rows", { file: data });
    const guarded = formula ?? [...prediction.header, ...profile.classes].find(isFormula);
    if (guarded !== undefined && !prediction.allowFormulas) onWarning(formulaWarning(guarded));
    await spark.write({ name: "predict", request: { ...prediction, fitted }, layout: dataset.layout }, folder);
    return rows;
  } finally {
    await spark.close();
  }
}
