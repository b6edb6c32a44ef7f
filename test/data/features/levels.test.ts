// Which cells are the same category or class, in the training data and in data that a model reads later.
import { expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { findAmong } from "../../../data/features/columns/matching.js";
import { file } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

it.each([
  [
    ["3.10", "3.1", "3.2", "3.1"],
    ["3.1", "3.10", "3.2"],
  ],
  [
    ["007", "7", "07", "7.0"],
    ["007", "07", "7"],
  ],
  [
    ["1.0", "+1", "1", "1.00", "0", "-0.0", "-1"],
    ["-1", "0", "1.0"],
  ],
  [
    ["1e2", "100", "1E2"],
    ["100", "1E2", "1e2"],
  ],
  [
    ["1", "1.0", "a", "b", "c"],
    ["1", "1.0", "a", "b", "c"],
  ],
  [
    ["9007199254740993", "9007199254740992", "+9007199254740993"],
    ["9007199254740992", "9007199254740993"],
  ],
  [
    ["True", "false", "TRUE"],
    ["false", "True"],
  ],
])("makes of %j the levels %j", async (cells, levels) => {
  const forms = [
    `a,label\n${cells.map((cell) => `${cell},${cell}`).join("\n")}`,
    `a,label\n${cells.map((cell) => `"${cell}","${cell}"`).join("\n")}`,
    cells.map((cell) => JSON.stringify({ a: cell, label: cell })).join("\n"),
  ];
  for (const form of forms) {
    const { prepared, rows, labels } = await prepareRows(
      file("a", form),
      "features.category=[a]",
      "data.task=classification",
    );
    expect(prepared.profile).toMatchObject({ classes: levels, columns: [{ categories: levels }] });
    expect(rows.map((row) => levels[row.indexOf(1)])).toEqual(labels);
    expect(labels.filter((_, i) => levels.includes(cells[i]))).toEqual(cells.filter((cell) => levels.includes(cell)));
  }
  const libsvm = file("a", cells.map((cell) => `${cell} 1:1 2:1`).join("\n"));
  expect((await prepareRows(libsvm, "data.task=classification")).prepared.profile.classes).toEqual(levels);
});

it("keeps codes apart behind a decimal comma, and finds them in a file with points", async () => {
  const spec = await parse("features { category = [a] }\nnetwork { dense(1) }");
  const { model } = await train(spec, { data: file("a", "a;label\n3,1;0,5\n3,10;1,5\n") });
  expect(model.profile.columns[0].categories).toEqual(["3.1", "3.10"]);
  const { raw } = await model.predict(file("b", "x;a\n0;3,1\n0;3,10\n"));
  expect(raw[0]).not.toEqual(raw[1]);
  expect((await model.predict(file("b", "a\n3.1\n3.10\n"))).raw).toEqual(raw);
});

it.each([
  [
    ["3.1", "3.10", "3.2"],
    ["3.10", "3.1", "3.20", "3.100"],
    [1, 0, 2, -1],
  ],
  [
    ["007", "8"],
    ["7", "08", "7.0"],
    [0, 1, 0],
  ],
  [
    ["01", "1.0"],
    ["1", "+1", "01", "001"],
    [1, 1, 0, -1],
  ],
  [
    ["1", "1.0", "a"],
    ["1.0", "1", "+1"],
    [1, 0, -1],
  ],
  [["9007199254740992"], ["9007199254740993"], [-1]],
  [["2024-03-01T00:00:00.000Z"], ["2024-03-01", "2024-03-01T00:00:01"], [0, -1]],
])("finds among %j the later cells %j by spelling, then by a value that only one has", (known, cells, found) => {
  expect([...findAmong(known, cells)]).toEqual(found);
});
