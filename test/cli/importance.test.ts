import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { importanceTable } from "../../cli/terminal/importance.js";
import { displayWidth } from "../../interop/report/text.js";
import { folder, mlspec, output } from "../support/files.js";

const resultOf = (columns) => ({
  metric: "rmse",
  baseline: 1.5,
  rows: 1200,
  repeats: 5,
  columns: columns.map(([name, importance]) => ({ name, importance, spread: 0.01 })),
});

const AWKWARD = resultOf([
  ["体重", 0.75],
  ["cafe\u0301 🙂", 0.31],
  ["a\x1b[2J\n\u202eb", 0],
  ["how_satisfied_were_you_with_the_delivery_of_your_order_2024", -1e-9],
  ["noise", -0.25],
]);

it("aligns wide and long names, and draws negative values to the left", () => {
  expect(importanceTable(AWKWARD, 55).split("\n")).toEqual([
    "column                  importance  spread",
    "体重                        0.7500  0.0100     ███████",
    "cafe\u0301 🙂                     0.3100  0.0100     ███▏",
    "a [2J  b                    0.0000  0.0100",
    "how_satisfi…order_2024      0.0000  0.0100",
    "noise                      -0.2500  0.0100  ░░░",
    "",
    "The rise in RMSE from 1.5000, over 5 shuffles of 1,200 rows.",
    "",
  ]);
  for (const line of importanceTable(AWKWARD, 80).split("\n")) expect(displayWidth(line)).toBeLessThan(80);
});

it("gives a pipe every column, and a terminal the first", () => {
  const result = resultOf(Array.from({ length: 100 }, (_, i) => [`c${i}`, 0]));
  expect(importanceTable(result)).toMatch(/^c99 +0.0000/m);
  expect(importanceTable(result, 80)).toMatch(/^c39 .*\nand 60 others/m);
});

it("measures a file or standard input, as a table or as JSON", () => {
  const model = join(folder(), "iris.safetensors");
  const data = "specs/data/iris.csv";
  output(["train", "specs/iris.mlspec", "-o", model]);
  expect(output(["importance", model, data])).toMatch(
    /^column +importance +spread\npetal_\w+ +[\d.]+ +[\d.]+ +█{40}\n/,
  );
  const flags = ["--json", "--rows", "100", "--repeats", "3", "--seed", "4", "--column", "sepal_width"];
  const json = output(["importance", model, data, ...flags]);
  expect(JSON.parse(json)).toMatchObject({
    metric: "log_loss",
    rows: 100,
    repeats: 3,
    columns: [{ name: "sepal_width" }],
  });
  expect(output(["importance", model, "-", ...flags], { input: readFileSync(data) })).toBe(json);
  expect(mlspec(["importance", model, data, "--rows", "1"]).status).toBe(2);
});
