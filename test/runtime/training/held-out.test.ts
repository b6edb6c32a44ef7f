// The page's importances and calibration come from rows that were not trained on. While the sample has all of those, its
// baseline must be the metric that the run reports for them.
import { expect, it } from "vitest";
import { parse, reportPage, train } from "../../../api/index.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { FittedModel } from "../../../runtime/inference/model.js";
import { studyHeldOut } from "../../../runtime/training/study.js";
import { sparseLines, specFor } from "../../support/cluster.js";
import { file } from "../../support/files.js";
import { trainInProcess } from "../../support/in-process-cluster.js";
import { membersSpec, mixedTable, singleSpec } from "../../support/mixed-table.js";
import { wordyTable } from "../../support/wordy-table.js";

const draw = (row, column) => uniform(deriveKey(column), row);
const study = ({ model, fitted, heldOut }) => studyHeldOut(model ?? new FittedModel(fitted), heldOut, {});

async function expectBaseline(trained, set) {
  const { importance, calibration } = await study(trained);
  const { rmse, log_loss: logLoss } = trained.report[set === "test" ? "test" : "validation"];
  expect([trained.heldOut.set, importance.baseline]).toEqual([set, expect.closeTo(rmse ?? logLoss, 4)]);
  expect(calibration?.rows).toBe(logLoss && importance.rows);
  return importance;
}

const timed = () => {
  const line = (i) => `${i},${draw(i, 0)},s${i % 37},${draw(i, 0) + ((i % 37) % 3) + draw(i, 1)}`;
  const data = file("a.csv", ["day,x,shop,label", ...Array.from({ length: 600 }, (_, i) => line(i))].join("\n"));
  return file(
    "a.mlspec",
    `data { train = "${data}"; time = day }
features { columns = [x, shop]; max_one_hot = 8; target_means = true }
network { embed(2); dense(each([8, 5]), activation: silu); dense(1) }
train { optimizer = adam(rate: 0.02); epochs = 4; folds = 3 }`,
  );
};
const sparse = () => specFor(file("a.libsvm", sparseLines(2000).join("\n")));
const otherTable = () => mixedTable(150, 40, 5);

const CASES = [
  ["a holdout", singleSpec, ["data.holdout=0.2", "train.validation=0.2"], "test"],
  ["a test file", singleSpec, [`data.test="${otherTable()}"`], "test"],
  ["validation rows", singleSpec, ["train.validation=0.2"], "validation"],
  ["a blend's holdout", membersSpec, ["data.holdout=0.2"], "test"],
  ["a blend's test file", membersSpec, [`data.test="${otherTable()}"`], "test"],
  ["a blend's folds", membersSpec, [], "out of fold"],
  ["folds of groups", membersSpec, ["data.group=town", "train.folds=2"], "out of fold"],
  ["folds in time", timed, [], "out of fold"],
  ["a sparse holdout", sparse, ["data.holdout=0.2"], "test"],
  ["sparse folds", sparse, ["data.holdout=0", "train.folds=2"], "out of fold"],
];

it.each(CASES)("uses %s", async (_, spec, set, wanted) => {
  await expectBaseline(await train(spec(), { set }), wanted);
});

it.each([0, 1, 5, 8].map((i) => CASES[i]))("uses %s on a cluster", async (_, spec, set, wanted) => {
  await expectBaseline(await trainInProcess(spec(), 2, { set }), wanted);
});

it("expands packed rows, and samples them if they are many", async () => {
  const data = wordyTable();
  const run = async (holdout) =>
    train(
      await parse(`data { holdout = ${holdout} }\nnetwork { dense(1, activation: sigmoid) }\ntrain { epochs = 2 }`),
      { data },
    );
  const { columns } = await expectBaseline(await run(0.05), "test");
  expect(
    columns
      .slice(0, 2)
      .map(({ name }) => name)
      .sort(),
  ).toEqual(["kind", "size"]);
  const { heldOut, report } = await run(0.5);
  expect(heldOut.rows.length).toBe(Math.floor(2 ** 21 / report.features));
});

it("finds nothing, out of fold, in a column that only repeats the training labels", async () => {
  const data = Array.from({ length: 600 }, (_, i) => ({ id: `p${i}`, x: draw(i, 0), label: draw(i, 0) + draw(i, 1) }));
  const spec = await parse(`features { category = [id]; max_one_hot = 8; target_means = true }
network { embed(4); dense(1) }
train { optimizer = adam(rate: 0.02); epochs = 20; folds = 3 }`);
  const { columns } = await expectBaseline(await train(spec, { data }), "out of fold");
  expect(columns).toMatchObject([{ name: "x" }, { name: "id", importance: expect.closeTo(0, 2) }]);
});

it("draws both charts for data in memory, and says why when it cannot", async () => {
  const rows = Array.from({ length: 90 }, (_, i) => ({ x: draw(i, 0), label: draw(i, 0) > 0.5 }));
  const pageOf = async (options) =>
    reportPage(await train(await parse("network { dense(1, activation: sigmoid) }"), { data: rows, ...options }));
  expect(await pageOf({ test: rows.slice(0, 40) })).toMatch(
    /Importance of the columns, on the test set<\/h2>\s*<svg[^]*5 shuffles of 40 rows[^]*Calibration, on the test set<\/h2>\s*<svg/,
  );
  expect(await pageOf({ test: rows.slice(0, 1) })).toMatch(/too few rows were held out/);
  expect(await pageOf({})).toMatch(/no rows were held out/);
});

it("leaves out the importances of a model that is too wide", async () => {
  const features = Array.from({ length: 100 }, (_, i) => new Float32Array(20_000).fill(i % 7));
  const data = { features, labels: features.map(([x]) => x + 0.5) };
  const trained = await train(await parse("network { dense(1) }\ntrain { epochs = 1 }"), { data, test: data });
  expect((await study(trained)).importance).toMatch(/20,000 columns would take too long/);
});
