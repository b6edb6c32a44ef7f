// LibSVM, IDX, NPY, and the lists of Parquet and JSON Lines.
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { idx, npy } from "../../support/bytes.js";
import { faultOf, file } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

describe("LibSVM", () => {
  const ROWS = {
    rows: [
      [0.5, 0, -2],
      [0, 0, 0],
      [0, 1e-3, 4],
    ],
    labels: ["+1", "-1", "+1"],
  };

  it.each([
    ["from 1", "+1 1:0.5 3:-2\n-1\n1.0 2:1e-3 3:4\n"],
    ["from 0", "+1 0:0.5 2:-2\n-1\n1 1:1e-3 2:4\n"],
    ["comments and any white space", "# a, b\n  +1\t1:.5   3:-2.# c:d\n\n-1 # only a label\r\n1 2:0.001 3:+4 "],
    ["unsorted indices", "+1 3:-2 1:0.5\n-1\n1 3:4 2:1e-3"],
    ["query IDs", "+1 qid:7 1:0.5 3:-2\n-1 qid:7\n1 qid:8 2:1e-3 3:4"],
  ])("reads indices %s", async (_, content) => {
    expect(await prepareRows(file("a", content))).toMatchObject({ ...ROWS, warnings: [] });
  });

  it("takes missing values as every format does, and its width from the shape", async () => {
    expect((await prepareRows(file("a", "a 1:nan 2:3\nb 1:? 2:NA"), "features.shape=[3]")).rows).toEqual([
      [-1, 3, 0],
      [-1, -1, 0],
    ]);
  });

  it.each([
    ["2:x", /`2:x` does not have a finite number/],
    ["2:1e999", /finite number/],
    ["2:1,5", /finite number/],
    ["-2:1", /index:value/],
    ["7", /index:value/],
    ["99999999999:1", /above the limit/],
  ])("refuses the entry %s at its place", async (entry, message) => {
    const fault = await faultOf(prepareRows(file("a", `0 1:1 2:2\n1 1:1 2:2\n1 1:1 ${entry}\n`)));
    expect(fault).toMatchObject({ message: expect.stringMatching(message), place: { line: 3, column: 7 } });
  });

  it("refuses an index given twice, several labels, and a table's settings", async () => {
    expect((await faultOf(prepareRows(file("a", "0 1:1\n1 2:1 2:3")))).message).toMatch(/index 2 is given twice/);
    expect((await faultOf(prepareRows(file("a", "0 1:1\n1,2 2:1")))).message).toMatch(/several labels/);
    expect((await faultOf(prepareRows(file("a", "0 1:1\n1 2:1"), "features.ignore=[x]"))).code).toBe("E303");
  });
});

const VALUES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 0];
const IMAGES = { rows: [VALUES.slice(0, 6), VALUES.slice(6)], labels: ["7", "3"] };
const bytesOf = (Type, values) => Buffer.from(Type.from(values).buffer);

describe("IDX", () => {
  const pair = (images, labels = idx(8, [2], Buffer.of(7, 3))) => ({
    kind: "idx",
    images: file("i", images),
    labels: file("l", labels),
  });
  const images = idx(8, [2, 2, 3], Buffer.from(VALUES));

  it.each([
    images,
    gzipSync(images),
    idx(11, [2, 6], bytesOf(Int16Array, VALUES).swap16()),
    idx(13, [2, 6], bytesOf(Float32Array, VALUES).swap32()),
    idx(14, [2, 6], bytesOf(Float64Array, VALUES).swap64()),
  ])("reads type %#", async (content) => {
    expect(await prepareRows(pair(content))).toMatchObject(IMAGES);
  });

  it("gives a convolution the image's shape", async () => {
    expect(
      (await prepareRows(pair(images), "network=[conv2d(1, kernel: 2), flatten, dense(2)]")).prepared.profile.shape,
    ).toEqual([2, 3, 1]);
  });

  it.each([
    [pair(images.subarray(0, -1)), /cut short: it has 1 of the 2 rows/],
    [pair(Buffer.concat([images, Buffer.of(0)])), /goes on after/],
    [pair(images, idx(8, [1], Buffer.of(1))), /1 label, but .* 2 rows/],
    [pair(idx(8, [2], Buffer.of(7, 3)), images), /one value a row/],
    [pair(idx(8, [2, 60000, 60000], Buffer.of())), /a row can have/],
    [file("i", images), /no labels/],
  ])("refuses %#", async (data, message) => {
    expect((await faultOf(prepareRows(data))).message).toMatch(message);
  });
});

describe("NPY", () => {
  const pair = (features, labels = npy("<i8", [2], BigInt64Array.of(7n, 3n))) => ({
    kind: "npy",
    features: file("x", features),
    labels: file("y", labels),
  });
  // Element [row, i, j] lies at row + 2 i + 4 j.
  const fortran = Float32Array.from(VALUES, (_, at) => VALUES[(at % 2) * 6 + ((at >> 1) % 2) * 3 + (at >> 2)]);
  const halves = [0x3c00, 0x4000, 0x4200, 0x4400, 0x4500, 0x4600, 0x4700, 0x4800, 0x4880, 0x4900, 0x4980, 0];

  it.each([
    ...Object.entries({
      "|u1": Uint8Array,
      "|i1": Int8Array,
      "<i2": Int16Array,
      "<u4": Uint32Array,
      "<f4": Float32Array,
      "<f8": Float64Array,
    }).map(([descr, Type]) => [descr, npy(descr, [2, 6], Type.from(VALUES))]),
    ["<f2", npy("<f2", [2, 6], Uint16Array.from(halves))],
    ["big-endian", npy(">f8", [2, 6], bytesOf(Float64Array, VALUES).swap64())],
    ["Fortran order", npy("<f4", [2, 2, 3], fortran, true)],
    ["Fortran order in gzip", gzipSync(npy("<f4", [2, 2, 3], fortran, true))],
  ])("reads %s", async (_, content) => {
    expect(await prepareRows(pair(content))).toMatchObject(IMAGES);
  });

  it("reads labels that are text, or floats", async () => {
    const features = npy("|u1", [2, 6], Uint8Array.from(VALUES));
    expect((await prepareRows(pair(features, npy("<U2", [2], Uint32Array.of(233, 0, 110, 111))))).labels).toEqual([
      "é",
      "no",
    ]);
    expect((await prepareRows(pair(features, npy("<f4", [2, 1], Float32Array.of(0.1, 2))))).labels).toEqual([
      "0.1",
      "2",
    ]);
  });

  it("refuses pickled objects, and a Fortran file that is cut short", async () => {
    expect((await faultOf(prepareRows(pair(npy("|O", [2, 6], Buffer.of()))))).message).toMatch(/pickled/);
    expect((await faultOf(prepareRows(pair(npy("<f4", [2, 6], fortran.subarray(1), true))))).message).toMatch(
      /cut short/,
    );
  });
});

describe("lists", () => {
  const NESTED = "test/fixtures/parquet/nested.parquet";

  it.each([NESTED, file("gz", gzipSync(readFileSync(NESTED)))])(
    "reads Spark's vectors, lists and structs from Parquet %#",
    async (path) => {
      expect(await prepareRows(path, "features.columns=[features, list, point.x]")).toMatchObject({
        rows: [
          [0, 0, 5, 1, 2, 1],
          [1, 0, 2, -1, -1, 2],
          [0, 0, 0, 3, -1, 3],
        ],
        labels: ["true", "false", "true"],
      });
    },
  );

  it("refuses a list that is not numbers only when it is used", async () => {
    expect((await faultOf(prepareRows(NESTED))).message).toMatch(/`tags`/);
  });

  it.each([
    ["[1, 2, 3]", /3 values in this row, but 2/],
    ["5", /not a list in this row/],
    ['[1, "x"]', /`x` in `v` is not a finite number/],
    ['{"type": 0, "size": 2, "indices": [2], "values": [1]}', /indices of `v`/],
    ['{"type": 0, "size": 2, "indices": [-1], "values": [1]}', /indices of `v`/],
  ])("refuses the vector %s on its line", async (vector, message) => {
    const fault = await faultOf(prepareRows(file("a", `{"v": [1, 2], "label": 0}\n{"v": ${vector}, "label": 1}`)));
    expect(fault).toMatchObject({ message: expect.stringMatching(message), place: { line: 2 } });
  });
});
