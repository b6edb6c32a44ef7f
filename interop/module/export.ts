// Writes a model as one ES module that imports nothing: the runtime's code that it needs, then its data.
import { scoringRows } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { describeRows, Encoder } from "../../data/features/encode/encoder.js";
import { RowScaler } from "../../data/features/scaling/row-scaler.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../grammar/diagnostics/wording.js";
import { keysOf } from "../../grammar/schema/declare.js";
import { findDecisionRule } from "../../runtime/inference/scorer.js";
import type { Fitted } from "../../runtime/storage/model.js";
import { bundleRuntime } from "./bundle.js";
import { writeDeclarations } from "./declarations.js";
import { compileImage, PAGE_BYTES } from "./kernel-image.js";
import { findReachable, type Bundle } from "./link.js";
import { estimateLength, writeLiteral } from "./literal.js";
import type { ModuleModel } from "./runtime/model.js";
import type { Parts } from "./runtime/predict.js";

/** Half of the longest string in V8, which reads a module as one. */
const MAX_MODULE_BYTES = 256 << 20;
/** Browsers on phones and 32-bit machines refuse a larger memory. */
const MAX_MEMORY_BYTES = 1 << 30;
/** With fewer weights, a row's time goes to its cells, and kernels for batches would only lengthen the download. */
const MIN_BATCHED_WEIGHTS = 1 << 14;
/** Enough to fill a register tile, and few enough that padding costs a short list little. */
const BATCH_ROWS = 16;

function checkSize(what: string, bytes: number, maxBytes: number): void {
  if (bytes <= maxBytes) return;
  const message = `a module of this model would ${what} ${byteSize(bytes)}, and the most is ${byteSize(maxBytes)}`;
  fail("tooLarge", message, undefined, "use `mlspec serve`, or export it as ONNX");
}

function describeModel(fitted: Fitted, network: Network): ModuleModel {
  const { spec, profile, scaling } = fitted;
  const { fields = [], missing } = new Encoder(fitted, () => {}, {}, []).readOptions();
  const { plan, indexed, texts } = new RowScaler(profile, scaling, { skipsOneHot: true });
  const weights = [...fitted.weights.values()];
  const isBatched = weights.reduce((sum, { length }) => sum + length, 0) >= MIN_BATCHED_WEIGHTS;
  const batchRows = isBatched ? scoringRows(network, BATCH_ROWS) : 1;
  const chunkRows = batchRows * Math.ceil(scoringRows({ ...network, sparse: false }) / batchRows);
  const data = {
    columns: profile.columns,
    fields,
    missing,
    row: describeRows(fitted),
    plan,
    indexed,
    texts,
    rule: findDecisionRule(network, fitted),
    classes: profile.classes,
    givesValues: profile.task === "regression" || spec.predict.output === "decision",
    hasFunctions: spec.functions !== undefined,
    isDouble: spec.train.precision === "f64",
    chunkRows,
    weights,
  };
  checkSize("take", estimateLength(data), MAX_MODULE_BYTES);
  const kernels = [...new Set([1, batchRows])].map((rows) => compileImage(fitted, network, rows, chunkRows));
  checkSize("need a memory of", PAGE_BYTES * Math.max(...kernels.map(({ pages }) => pages)), MAX_MEMORY_BYTES);
  return { ...data, kernels };
}

function chooseParts({ columns, plan, indexed, texts }: ModuleModel, { sparse }: Network): (keyof Parts)[] {
  const hasVectors = columns.some(({ width }) => width);
  const isNeeded: Record<keyof Parts, boolean> = {
    createCategoryWriter: columns.some(({ categories }) => categories),
    createDateWriter: columns.some(({ date }) => date),
    createListWriter: hasVectors,
    readVectors: hasVectors,
    splitLists: !columns.some(({ categories, date, text }) => categories ?? date ?? text),
    writeAllRanks: plan.ranks.length > 0,
    writeLevels: indexed.length > 0,
    scoreTexts: texts.length > 0,
    stageSparseRows: sparse,
  };
  return keysOf(isNeeded).filter((name) => isNeeded[name]);
}

let bundle: Bundle | undefined;

export function exportModule(fitted: Fitted, network: Network): { code: string; types: string } {
  const model = describeModel(fitted, network);
  const parts = chooseParts(model, network);
  const { declarations, exports } = (bundle ??= bundleRuntime());
  const needed = [exports.createPredict, exports.decodeArray, ...parts.map((name) => exports[name])];
  const lines = [
    "// A model that mlspec exported. Its code is mlspec's, under the MIT licence. `await predict(rows)` runs it.",
    ...findReachable(declarations, needed).flatMap(({ code }) => code || []),
    `const model=${writeLiteral(model, exports.decodeArray)};`,
    ...(model.classes.length > 0 ? ["export const classes=Object.freeze([...model.classes]);"] : []),
    `export const predict=${exports.createPredict}(model,{${parts.map((name) => `${name}:${exports[name]}`).join()}});`,
  ];
  return { code: `${lines.join("\n")}\n`, types: writeDeclarations(model, parts.includes("splitLists")) };
}
