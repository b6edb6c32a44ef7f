import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { load, parse, train } from "../../api/index.js";
import { closeTo, launch } from "../support/cluster.js";
import { file, folder, output } from "../support/files.js";

it("imports what the installed Spark saves, predicts as Spark does, and goes on from there", async () => {
  const rows = readFileSync("specs/data/iris.csv", "utf8")
    .trim()
    .split("\n")
    .slice(1)
    .map((line) => line.split(","));
  const data = file(
    "a.libsvm",
    rows
      .map(
        (row) =>
          `${Number(row[4] === "virginica")} ${row
            .slice(0, 4)
            .map((x, i) => `${i + 1}:${x}`)
            .join(" ")}\n`,
      )
      .join(""),
  );
  const saved = join(folder(), "spark");
  const path = join(folder(), "model");
  const { status, stdout, stderr } = launch(["python3", "test/peers/save_spark.py", data, saved]);
  expect(status, stderr).toBe(0);
  output(["import", saved, "-o", path]);
  const model = await load(path);
  expect(await model.predict(data)).toMatchObject(closeTo(JSON.parse(stdout), 1e-9));

  const spec = await parse(
    "network { dense(5, activation: sigmoid); dense(4, activation: sigmoid); dense(2, activation: softmax) }\ntrain { optimizer = gd(0.001); iterations = 2; precision = f64 }",
  );
  const { report } = await train(spec, { data, from: model });
  expect(report.history[0].loss).toBeCloseTo((await model.evaluate(data)).log_loss, 9);
});
