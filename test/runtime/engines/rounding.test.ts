// A column's numbers are rounded to f32 less an offset that is chosen for each batch. So members have the local
// engine's bits only if a cluster reads the same batches.
import { statSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { trainingOptions } from "../../../data/features/prepare/prepare.js";
import { readRange } from "../../../data/io/filesystem.js";
import { readPiece } from "../../../runtime/engines/cluster/pieces.js";
import { resultOf, specFor, tableLines } from "../../support/cluster.js";
import { file } from "../../support/files.js";
import { trainInProcess } from "../../support/in-process-cluster.js";

it("members have the local bits in f32 on a large table with a column far from zero", async () => {
  const spec = specFor(file("a.csv", tableLines().join("\n")), "features { category = [code] }");
  const options = { set: ["train.folds=2", "train.iterations=2"], backend: "wasm" };
  const { report, fitted } = await trainInProcess(spec, 3, options);
  const local = await train(spec, options);
  expect(resultOf(report, { fitted })).toEqual(resultOf(local.report, local.model));
});

it("a gzip file has the same batches from a stream, as on Spark, as from its path", async () => {
  const rows = Array.from({ length: 90_000 }, (_, i) => `${1e9 + (i % 50) / 7},${i % 2}`);
  const path = file("a.csv.gz", gzipSync(["x,label", ...rows].join("\n")));
  const { spec } = await parse("network { dense(outputs) }");
  const layout = { files: [{ path, name: path, size: statSync(path).size }] };
  const sizesFrom = async (source) => {
    const sizes = [];
    const { batches } = readPiece(layout, { file: 0, part: 0, sources: [source] });
    for await (const batch of batches(trainingOptions(spec, () => {}))) sizes.push(batch.rows);
    return sizes;
  };
  const expected = await sizesFrom(path);
  expect([await sizesFrom({ file: path, chunks: readRange(path) }), expected.length > 4]).toEqual([expected, true]);
});
