// What the network would be fed, as plain values.
import { parse } from "../../api/index.js";
import { fitScaling } from "../../data/features/scaling/fit.js";
import { askLocally } from "../../data/query.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { prepareData } from "../../runtime/training/data.js";

/** Unscaled, with -1 for a missing number, unless `set` says otherwise. */
export async function intake(data, ...set) {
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
  const held = { ...prepared.rows, matrix, sizes: [counts.train], here: [0] };
  const fit = await fitScaling(askLocally(held), spec, prepared, (warning) => warnings.push(warning));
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

/** Bytes as a stream, cut at the given offsets. */
export async function* streamOf(content, cuts = []) {
  const bytes = Buffer.from(content);
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  for (let i = 1; i < edges.length; i++) yield bytes.subarray(edges[i - 1], edges[i]);
}

export function npy(descr, shape, bytes, fortran = false) {
  const header =
    `{'descr': '${descr}', 'fortran_order': ${fortran ? "True" : "False"}, 'shape': (${shape.join(", ")},), }`.padEnd(
      117,
    ) + "\n";
  return Buffer.concat([
    Buffer.from("\x93NUMPY\x01\x00\x76\x00", "latin1"),
    Buffer.from(header),
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength),
  ]);
}

export function idx(type, shape, bytes) {
  return Buffer.concat([
    Buffer.of(0, 0, type, shape.length),
    Buffer.from(Uint32Array.from(shape).buffer).swap32(),
    bytes,
  ]);
}
