// A DataFrame's Arrow batches, as PyArrow writes them. test/cluster/pyspark has those of the JVM.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { readFrameBatch } from "../../../data/formats/frame/frame.js";

const MESSAGES = JSON.parse(readFileSync("test/fixtures/arrow/batches.json", "utf8"));

/** Ten rows of the partition have come before. */
const read = (name, field, partition = {}) =>
  readFrameBatch(
    new Uint8Array(Buffer.from(MESSAGES[name], "base64")),
    { fields: [{ name: "x", ...field }], ...partition },
    "part",
    10,
  );

const VECTOR = { kind: "vector" };
const ARRAY = { kind: "array", depth: 1 };
const IMAGE = { kind: "array", depth: 2 };

it.each([
  ["doubles", "double", ["0.5", "", "2"], [0.5, NaN, 2]],
  ["longs", "long", ["-7", "", "9007199254740991"], [-7, NaN, 2 ** 53 - 1]],
  ["large longs", "long", ["9007199254740993", "", "9007199254740992"], [2 ** 53, NaN, 2 ** 53]],
  ["strings", "string", ["猫", "", "", "猫"], [NaN, NaN, NaN, NaN]],
])("reads the cells of %s", (name, kind, texts, numbers) => {
  const batch = read(name, { kind });
  expect([Array.from({ length: batch.rows }, (_, row) => batch.text(row, 0)), [...batch.numbers]]).toEqual([
    texts,
    numbers,
  ]);
});

it.each([
  ["dense", VECTOR, { shape: [2], values: Float64Array.of(1, 2, 3, 4) }],
  [
    "mixed",
    VECTOR,
    {
      size: 3,
      starts: Uint32Array.of(0, 1, 4, 7, 7),
      indices: Uint32Array.of(2, 0, 1, 2, 0, 1, 2),
      values: Float64Array.of(5, 1, 0, 2, NaN, NaN, NaN),
    },
  ],
  ["holes", ARRAY, { shape: [2], values: Float64Array.of(NaN, NaN, 1, NaN, 3, 4) }],
  ["nulls", ARRAY, { shape: [], values: new Float64Array() }],
  ["nulls", { ...ARRAY, shape: [1] }, { shape: [1], values: Float64Array.of(NaN, NaN) }],
  ["images", IMAGE, { shape: [2, 2, 1], values: Float64Array.of(1, 2, 3, 4, 5, 6, 7, 8) }],
  ["images", { ...IMAGE, shape: [2, 2, 1] }, { shape: [2, 2, 1] }],
  ["images", { ...IMAGE, shape: [4] }, { shape: [4] }],
])("reads the lists of %s as %j", (name, field, expected) => {
  expect(read(name, field).vectors[0].read()).toMatchObject(expected);
});

it.each([
  ["dense", { ...VECTOR, shape: [3] }, /^part:11: .*has 2 values in this row, where 3/],
  ["other size", VECTOR, /^part:12: .*has 3 values in this row, where 2/],
  ["ragged", IMAGE, /^part:12: .*has 1 value in this row, where 2/],
  ["images", { ...IMAGE, shape: [5] }, /^part:11: .*has 4 values in this row, where 5/],
  ["empty", ARRAY, /^part:11: .*has no values/],
  ["sparse infinity", VECTOR, /^part:13: .*not a finite number/],
  ["mixed", { ...VECTOR, refusesMissing: true }, /^part:13: .*is null in this row/],
  ["doubles", { kind: "double", classes: 3 }, /^part:11: .*is 0.5, but must be a whole number from 0 to 2/],
])("refuses %s as %j, with the row", (name, field, message) => {
  expect(() => read(name, field)).toThrow(message);
});

it.each([
  [13, 4, [1, 1, 4]],
  [14, 8, [8 / 6, 8 / 6, 8 / 6]],
  [16, 4, [1, 1, 1]],
])("weighs the short last block of %i rows in blocks of %i", (rows, blockSize, weights) => {
  const { numbers } = read("doubles", { kind: "double" }, { rows, blockSize });
  expect([1, 3, 5].map((at) => numbers[at])).toEqual(weights);
});
