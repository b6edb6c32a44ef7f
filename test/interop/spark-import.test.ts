import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { importSpark } from "../../api/index.js";
import { faultOf, folder } from "../support/files.js";

const SAVED = "test/fixtures/spark-2";

it("reads Spark 2's layout, with sparse weights", async () => {
  const hidden = 1 / (1 + Math.exp(-(3 - 2 * 1)));
  const { raw, predictions } = await (await importSpark(SAVED)).predict([{ x: [3, 1] }]);
  expect([raw, predictions]).toEqual([[[expect.closeTo(3 * hidden, 12), expect.closeTo(0.5 - hidden, 12)]], ["0"]]);
});

it.each([
  ["metadata", (text) => text.replace("MultilayerPerceptronClassification", "Pipeline"), "it is a `PipelineModel`"],
  ["metadata", (text) => text.replace('"featuresCol": "x"', '"layers": [2, 2, 2]'), "call for 12 weights"],
  ["metadata", (text) => text.slice(9), "not Spark's"],
  ["data", (text) => text.slice(0, -9), "damaged"],
  ["data", () => "", "no part file under data/"],
])("refuses a folder with a wrong %s part", async (part, change, reason) => {
  const copy = folder();
  cpSync(SAVED, copy, { recursive: true });
  writeFileSync(`${copy}/${part}/part-00000`, change(readFileSync(`${SAVED}/${part}/part-00000`, "latin1")), "latin1");
  expect((await faultOf(importSpark(copy))).message).toContain(reason);
});
