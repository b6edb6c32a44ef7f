import { expect, it } from "vitest";
import { estimateMedians, refineMedians } from "../../../data/features/scaling/median-windows.js";
import { findMedians } from "../../../data/features/scaling/median.js";
import { uniform } from "../../../data/random.js";

const COLUMNS = [
  (i) => uniform(1, i),
  (i) => (i % 3 === 0 ? NaN : -i),
  (i) => Math.floor(4 * uniform(2, i)),
  (i) => i % 2,
  (i) => [-0, 0, -0, 1, -1][i % 5],
  (i) => (i % 1000 === 1 ? i : NaN),
  // The even sample sees none of the values that most rows have.
  (i) => (i % 100 === 0 ? 1e6 + i : uniform(3, i)),
  (i) => (i % 100 === 0 ? -1e6 - i : uniform(4, i)),
  (i) => [-Infinity, Infinity, i][i % 3],
];

/** Rows on three workers, and the names of the queries that were asked of them. */
function spread(columns, rows, Type) {
  const width = columns.length;
  const sizes = [0, 1, 2].map((worker) => Math.ceil((rows - worker) / 3));
  const workers = sizes.map((size, worker) => {
    const values = Type.from({ length: size * width }, (_, at) =>
      columns[at % width](3 * Math.floor(at / width) + worker),
    );
    const span = (first, count) => values.subarray(first * width, (first + count) * width);
    return { matrix: { rows: size, width, span }, roles: new Uint8Array(size), sizes, here: [worker] };
  });
  const asked = [];
  async function ask(query, request) {
    asked.push(query.name);
    return workers.map((worker) => query.answer(worker, request)).reduce(query.merge);
  }
  const wanted = columns.map((column, input) => ({
    input,
    present: Array.from({ length: rows }, (_, i) => column(i)).filter((value) => value === value).length,
  }));
  return { ask, asked, wanted };
}

it.each([
  [50_000, 500, 1, Float64Array],
  [50_001, 4096, undefined, Float32Array],
  [7, 2, 1, Float64Array],
  [7, 7, 1, Float32Array],
])("finds the exact medians of %i rows from a sample of %i", async (rows, sample, budget, Type) => {
  const { ask, wanted } = spread(COLUMNS, rows, Type);
  const estimates = await estimateMedians(ask, [...COLUMNS.keys()], sample);
  expect(await refineMedians(ask, wanted, estimates, budget)).toEqual(
    await findMedians(ask, wanted, Type.BYTES_PER_ELEMENT),
  );
});

it("takes one pass after the sample, and none if the sample is all rows", async () => {
  for (const [sample, passes] of [
    [4096, ["window values"]],
    [60_000, []],
  ]) {
    const { ask, asked, wanted } = spread(COLUMNS.slice(0, 5), 60_000, Float64Array);
    await refineMedians(ask, wanted, await estimateMedians(ask, [0, 1, 2, 3, 4], sample));
    expect(asked).toEqual(["sample values", ...passes]);
  }
});
