// Prediction on Spark: each piece of the data becomes a part file with a header of its own.
import { isFormula } from "../../../data/cells/values.js";
import { Encoder } from "../../../data/features/encode/encoder.js";
import { fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { formulaWarning } from "../../inference/csv.js";
import { FittedModel } from "../../inference/model.js";
import { asCsv, outputRows } from "../../inference/output.js";
import { applyOverrides } from "../../inference/overrides.js";
import type { Fitted } from "../../storage/model.js";
import { Dataset } from "../cluster/dataset.js";
import { validateOnCluster } from "../cluster/environment.js";
import type { PieceContext } from "../cluster/scan.js";
import { openSpark } from "./engine.js";
import type { Prediction } from "./messages.js";

/** Lots of whole lines. Spark ends each with a line end. */
export async function* predictPiece(
  { data }: PieceContext,
  { fitted, header, ...options }: Prediction & { fitted: Fitted },
): AsyncGenerator<Buffer, void, undefined> {
  const model = new FittedModel(fitted);
  const rows = outputRows(model, model.stream(data, { ...options, threads: 1 }), options);
  for await (const text of asCsv(header, rows, options.allowFormulas ?? false))
    if (text !== "") yield Buffer.from(text.slice(0, -1));
}

/** Returns how many rows there were. */
export async function predictOnSpark(
  { fitted }: FittedModel,
  data: string,
  folder: string,
  prediction: Prediction,
  { master, conf, onWarning }: { master?: string; conf?: readonly string[]; onWarning: (warning: Diagnostic) => void },
): Promise<number> {
  const { spec, profile, scaling } = fitted;
  const known = { spec, profile, scaling: { indexBase: scaling.indexBase } };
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
      new Encoder(known, onWarning, predicting.dialect, predicting.keep).readOptions(),
    );
    // First without writing, so that a fault has its line and leaves nothing behind.
    const { rows, formula } = await validateOnCluster(dataset, known, onWarning, predicting);
    if (rows === 0) fail("badData", "this data has no rows", { file: data });
    const guarded = formula ?? [...prediction.header, ...profile.classes].find(isFormula);
    if (guarded !== undefined && !prediction.allowFormulas) onWarning(formulaWarning(guarded));
    await spark.write({ name: "predict", request: { ...prediction, fitted }, layout: dataset.layout }, folder);
    return rows;
  } finally {
    await spark.close();
  }
}
