import { expect, it } from "vitest";
import { findParallelGroups, overlapByBytes, overlapByName } from "../../../compiler/plan/parallel-groups.js";

const copy = (from, to) => ({ kind: "rows", values: [{ op: "load", buffer: from }], stores: [{ buffer: to }] });
const sizesOf = (work, overlap = overlapByName) => findParallelGroups(work, overlap).map(({ length }) => length);

it.each([
  ["a read after a read", copy("a", "c"), [2]],
  ["a read after a write", copy("b", "c"), [1, 1]],
  ["a write after a read", copy("c", "a"), [1, 1]],
  ["a write after a write", copy("c", "b"), [1, 1]],
])("groups %s", (_, second, sizes) => {
  expect(sizesOf([copy("a", "b"), second])).toEqual(sizes);
});

it("puts no barrier between dependent phases that one thread runs", () => {
  const chain = (...threads) => threads.map((count, i) => ({ kernel: copy(`${i}`, `${i + 1}`), threads: count }));
  expect(sizesOf(chain(1, 1, 2, 1, 1))).toEqual([2, 1, 2]);
});

it("after the layout, separates kernels whose buffers share bytes, or may", () => {
  const work = [copy("a", "b"), copy("a", "c")];
  const withOffset = (offset) =>
    overlapByBytes({
      precision: "f32",
      buffers: Object.entries({ a: 0, b: 128, c: offset }).map(([name, offset]) => ({ name, offset, elements: 32 })),
    });
  expect(sizesOf(work, withOffset(256))).toEqual([2]);
  expect(sizesOf(work, withOffset(192))).toEqual([1, 1]);
  expect(sizesOf(work, withOffset("x"))).toEqual([1, 1]);
});
