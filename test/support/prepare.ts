// Prepares training data as `train` does, and gives the network's inputs as plain values.
import { parse } from "../../api/index.js";
import { fitScaling } from "../../data/features/scaling/fit.js";
import { askLocally } from "../../data/query.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { prepareData } from "../../runtime/training/data.js";

/** The rows are unscaled, with -1 for a missing number, unless `set` says otherwise. */
export async function prepareRows(data, ...set) {
  const spec = await parse(
    "network { dense(outputs, activation: softmax) }\nfeatures { scale = none; impute = -1 }\ntrain { precision = f64 }",
    { set },
  );
  const warnings = [];
  const prepared = await prepareData(spec, { data, onWarning: (warning) => warnings.push(warning) });
  const { profile, rows: labels, sparse, counts } = prepared;
  if (sparse) bug("these rows would stay sparse");
  const rows = labels.targets.length;
  const width = profile.shape.reduce((a, b) => a * b);
  const values = new (spec.spec.train.precision === "f32" ? Float32Array : Float64Array)(rows * width);
  const matrix = { rows, width, span: (first, count) => values.subarray(first * width, (first + count) * width) };
  prepared.rows.writeDense(matrix);
  const local = { ...prepared.rows, matrix, sizes: [counts.train], here: [0] };
  const fit = await fitScaling(askLocally(local), spec, prepared, (warning) => warnings.push(warning));
  return {
    columns: profile.columns.map(({ name, categories }) => (categories ? `${name}: ${categories.join("|")}` : name)),
    rows: Array.from({ length: rows }, (_, row) => [...values.subarray(row * width, (row + 1) * width)]),
    labels: Array.from(labels.targets, (target) => profile.classes[target] ?? target),
    warnings: warnings.filter(({ code }) => code !== "W301"),
    allWarnings: warnings,
    prepared,
    fit,
  };
}
