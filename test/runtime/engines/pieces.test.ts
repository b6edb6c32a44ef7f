// How files are cut, packed into Spark's tasks, and read from the byte ranges that a task is sent.
import { readFileSync, statSync } from "node:fs";
import { expect, it } from "vitest";
import { readBatches } from "../../../data/read.js";
import { cutRowGroups } from "../../../runtime/engines/cluster/cuts.js";
import { Dataset } from "../../../runtime/engines/cluster/dataset.js";
import { planSplits, readPiece } from "../../../runtime/engines/cluster/pieces.js";
import { scanPiece } from "../../../runtime/engines/cluster/scan.js";
import { piecesOfRank, sharedStorage } from "../../../runtime/engines/mpi/files.js";
import { planTasks, receivePieces } from "../../../runtime/engines/spark/inputs.js";
import { faultOf, file, folder } from "../../support/files.js";

const OPTIONS = { dialect: {}, names: ["label"], missing: [], warn: () => {} };

const plan = (path, workers) => planSplits(sharedStorage, path, async () => workers, OPTIONS);

/** What the JVM sends, in frames that fit no row or page. */
async function* framesOf({ ranges }) {
  for (const [path, start, end] of ranges) {
    const bytes = readFileSync(path).subarray(start, end);
    for (let at = 0; at < bytes.length; at += 1009) yield bytes.subarray(at, at + 1009);
    yield Buffer.alloc(0);
  }
}

async function* piecesOnSpark(layout) {
  for (const task of planTasks({ layout })) yield* receivePieces(task.pieces, layout, framesOf(task));
}

const piecesOnMpi = (layout) => [0, 1, 2].flatMap((rank) => [...piecesOfRank(layout, rank, 3)]);

async function rowsOf(data, hasLines = false) {
  const rows = [];
  for await (const batch of readBatches(data, OPTIONS))
    for (let row = 0; row < batch.rows; row++)
      rows.push([hasLines ? batch.place(row).line : "", ...batch.names.map((_, i) => batch.text(row, i))].join());
  return rows;
}

async function rowsOfPieces(layout, pieces, hasLines) {
  let rows = [];
  for await (const piece of pieces) rows = rows.concat(await rowsOf(readPiece(layout, piece), hasLines));
  return rows;
}

async function cutParquet(path) {
  const whole = { path, name: path, size: statSync(path).size };
  const offsets = [1, 2, 3].map((quarter) => (quarter * whole.size) / 8);
  return { files: [{ ...whole, ...(await cutRowGroups(sharedStorage, whole, offsets)) }], readers: 2 };
}

it.each(["snappy", "zstd", "pages-dictionary-2"])(
  "reads %s.parquet by row groups, with its rows' numbers",
  async (name) => {
    const path = `test/fixtures/parquet/${name}.parquet`;
    const layout = await cutParquet(path);
    expect(layout.files[0].cuts.length).toBeGreaterThan(1);
    const rows = await rowsOf(path, true);
    expect(await rowsOfPieces(layout, piecesOnSpark(layout), true)).toEqual(rows);
    expect(await rowsOfPieces(layout, piecesOnMpi(layout), true)).toEqual(rows);
  },
);

it("leaves a damaged Parquet file whole, for its reader to report", async () => {
  const path = file("a.parquet", readFileSync("test/fixtures/parquet/snappy.parquet").subarray(0, -3));
  expect((await cutParquet(path)).files[0].cuts).toBeUndefined();
});

const text = (word, rows = 150_000) =>
  ["x,word,label", ...Array.from({ length: rows }, (_, i) => `${i},${word}${i % 7},${i % 2}`)].join("\r\n");

it.each([
  ["UTF-8 with U+FFFD", Buffer.from(text("a\ufffd"))],
  ["Windows-1252", Buffer.from(text("été"), "latin1")],
])("cuts %s at line ends", async (_, content) => {
  const path = file("a.csv", content);
  const layout = await plan(path, 3);
  expect(planTasks({ layout }).map(({ pieces }) => pieces)).toEqual([0, 1, 2].map((part) => [{ file: 0, part }]));
  expect((await rowsOfPieces(layout, piecesOnSpark(layout))).join("\n")).toBe((await rowsOf(path)).join("\n"));
});

it("packs many small parts into a task for each worker, and gives a fault its file and line", async () => {
  const into = folder();
  for (let part = 0; part < 200; part++) file(`part-${part}`, text(`p${part}-`, part === 7 ? 0 : 20), into);
  const layout = await plan(into, 4);
  expect(planTasks({ layout }).map(({ pieces }) => pieces.length)).toEqual([50, 50, 50, 50]);
  expect(await rowsOfPieces(layout, piecesOnSpark(layout), true)).toEqual(await rowsOf(into, true));

  file("part-120", `${text("a", 5)}\r\n1,2,3,4\r\n`, into);
  const counting = { name: "survey", run: ({ data }) => rowsOf(data) };
  async function scan(job) {
    const results = [];
    for await (const piece of piecesOnSpark(job.layout)) results.push(await scanPiece(counting, job, piece));
    return results;
  }
  const dataset = await Dataset.open({ ...sharedStorage, workers: async () => 4, scan }, into, OPTIONS);
  expect(await faultOf(dataset.scan(counting, null))).toEqual(await faultOf(rowsOf(into)));
});

it("cuts a folder's files only where a worker's share ends", async () => {
  const into = folder();
  for (const part of [0, 1, 2]) file(`part-${part}`, text(`p${part}-`, 80_000), into);
  const layout = await plan(into, 2);
  expect(layout.files.map(({ cuts }) => cuts?.length)).toEqual([undefined, 2, undefined]);
  expect((await rowsOfPieces(layout, piecesOnSpark(layout))).join("\n")).toBe((await rowsOf(into)).join("\n"));
});

it("fails if Spark stops sending a file, as it does when told to ignore corrupt ones", async () => {
  const path = file("a.csv", text("a", 5));
  const layout = await plan(path, 1);
  const frames = (async function* () {
    yield readFileSync(path).subarray(0, 30);
  })();
  const fault = await faultOf(rowsOfPieces(layout, receivePieces(planTasks({ layout })[0].pieces, layout, frames)));
  expect(fault).toMatchObject({ message: "Spark stopped reading this file", place: { file: path } });
});
