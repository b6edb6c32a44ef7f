// Whole runs with `data.group` and `data.time`: folds, the model, the report, test data, checkpoints and clusters.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { init, load, parse, train } from "../../../api/index.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { closeTo, resultOf } from "../../support/cluster.js";
import { faultOf, file, folder, mlspec } from "../../support/files.js";
import { range } from "../../support/fitting.js";
import { trainInProcess } from "../../support/in-process-cluster.js";
import { timedLines, membersSpec, singleSpec } from "../../support/mixed-table.js";

const chance = (i, j = 0) => uniform(deriveKey(i), j);
const ofCluster = ({ report, fitted }) => resultOf(report, { fitted });
const ofRun = ({ report, model }) => resultOf(report, model);
const fit = async (text, data, options) => train(await parse(text), { data, ...options });
const messagesOf = ({ warnings }) => warnings.map(({ message }) => message);

it("folds of groups give chance where only the group tells the label", async () => {
  const data = range(600, (i) => ({
    id: i % 150,
    v: range(12, (j) => chance(i % 150, j)),
    label: chance(i % 150, 99) < 0.5,
  }));
  const text = `network { dense(64, activation: relu); dense(outputs, activation: softmax) }
    train { optimizer = adam(rate: 0.03); epochs = 60; folds = 3 }`;
  const { report, model } = await fit(`data { group = id }\n${text}`, data);
  expect(report.validation.accuracy).toBeLessThan(0.62);
  expect((await fit(`features { ignore = [id] }\n${text}`, data)).report.validation.accuracy).toBeGreaterThan(0.85);
  expect(report.split).toEqual({ by: "group", column: "id", groups: { train: 150 } });
  expect((await model.predict([{ v: data[0].v }])).predictions).toHaveLength(1);
});

describe("folds in time", () => {
  const text = (more = "") => `data { time = t }
    features { columns = [x, shop, note]; text = [note]; max_one_hot = 2; target_means = true }
    network { dense(outputs, activation: softmax) }
    train { folds = 3; epochs = 12; batch = 16; optimizer = adam(rate: 0.05); ${more} }`;
  /** From the time `turn` on, the labels are the other way round. */
  const rowsOf = (turn) =>
    range(400, (i) => {
      const t = (i * 37) % 400;
      return {
        t,
        x: chance(i),
        shop: `s${i % 6}`,
        note: `w${i % 4}`,
        label: chance(i) + 0.1 * (i % 6) > 0.75 !== t >= turn,
      };
    });

  it("are judged without any later label, and the model then learns from all rows", async () => {
    const [steady, turned] = [await fit(text(), rowsOf(400)), await fit(text(), rowsOf(300))];
    const losses = ({ report }) => report.members.slice(0, 3).map(({ validation_loss: loss }) => loss);
    expect(losses(turned).slice(0, 2)).toEqual(losses(steady).slice(0, 2));
    expect(losses(turned)[2]).toBeGreaterThan(3 * losses(steady)[2]);
    expect(turned.report.validation.accuracy).toBeLessThan(0.7);
    expect(turned.report.split).toEqual({ by: "time", column: "t", times: { train: [0, 399] }, out_of_fold_rows: 300 });
    expect(turned.report.validation.confusion.flat().reduce((a, b) => a + b)).toBe(300);
    expect(turned.report.members.map(({ fold, refitted, weight }) => [fold, refitted, weight])).toEqual(
      range(6, (fold) => (fold < 3 ? [fold, undefined, 0] : [fold, true, 1 / 3])),
    );
    const late = rowsOf(300).filter(({ t }) => t >= 300);
    const lossOf = async ({ model }) => (await model.evaluate(late)).log_loss;
    expect(await lossOf(turned)).toBeLessThan((await lossOf(steady)) / 2);
  });

  it("drop a losing variant only after half of them", async () => {
    const spec = await parse(text(), { set: ["train.optimizer=adam(rate: each([0.05, 1e-6]))", "train.folds=5"] });
    const { report } = await train(spec, { data: rowsOf(400) });
    expect(report.blend.map(({ status, folds }) => [status, folds])).toEqual([
      ["kept", 5],
      ["dropped", 3],
    ]);
  });

  it("give the model the epochs that patience found, and it can be saved and trained on", async () => {
    const { report, model } = await fit(text("patience = 1"), rowsOf(250));
    const best = report.members
      .slice(0, 3)
      .map(({ stopped }) => stopped.best)
      .sort((a, b) => a - b);
    expect(report.members.slice(3).map(({ iterations }) => iterations)).toEqual([best[1], best[1], best[1]]);
    const from = join(folder(), "model");
    await model.save(from);
    expect((await (await load(from)).evaluate(rowsOf(250))).log_loss).toBeCloseTo(report.train.log_loss, 5);
    expect(messagesOf(await fit(text(), rowsOf(250), { from }))).toEqual([
      expect.stringContaining("out-of-fold metrics flatter"),
    ]);
  });
});

describe.each(["data.group=shop", "data.time=sold"])("with %s", (setting) => {
  const lines = timedLines();
  const whole = file("a.csv", lines.join("\n"));
  const parts = folder();
  for (const i of [0, 1, 2])
    file(`part-${i}`, [lines[0], ...lines.slice(1 + 150 * i, 151 + 150 * i)].join("\n"), parts);
  const set = [setting, "data.holdout=0.2", "features.columns=[size, sold, shop, town, note]", "train.patience=2"];
  const spec = membersSpec(parts);

  it("members have the same bits on other threads and on a cluster", async () => {
    const local = ofRun(await train(spec, { set, threads: 1 }));
    expect(ofRun(await train(spec, { set, threads: 3 }))).toEqual(local);
    expect(ofCluster(await trainInProcess(spec, 2, { set }))).toEqual(local);
  });

  it("partitions on a cluster give the local result", async () => {
    const more = [
      ...set,
      "train.validation=0.2",
      "train.precision=f64",
      "distribute.partitions=3",
      "distribute.sync=epoch",
    ];
    const local = ofRun(await train(singleSpec(parts), { set: more }));
    expect(ofCluster(await trainInProcess(singleSpec(parts), 2, { set: more }))).toEqual(closeTo(local, 1e-9));
  });

  it("a job resumes in its last member", async () => {
    const unbroken = await train(spec, { set });
    const options = { set, threads: 1, checkpoint: join(folder(), "checkpoint") };
    const last = Math.max(...unbroken.report.members.map(({ fold }) => fold));
    const stop = new AbortController();
    const onIteration = (_, __, { fold }) => fold === last && stop.abort("stop");
    await expect(train(spec, { ...options, signal: stop.signal, onIteration })).rejects.toBe("stop");
    expect(ofRun(await train(spec, { ...options, resume: true }))).toEqual(ofRun(unbroken));
  });

  it("the terminal and the page say how the rows were split", () => {
    const page = join(folder(), "report.html");
    const { stderr } = mlspec([
      "train",
      membersSpec(whole),
      "--report",
      page,
      ...set.flatMap((each) => ["--set", each]),
    ]);
    const [, words] =
      /^split +(by (shop, in whole groups: \d+ groups|sold, in order of time: 2021-\S+ to \S+) to train on, .* to test)$/m.exec(
        stderr,
      );
    expect(readFileSync(page, "utf8")).toContain(`The rows were split ${words}.`);
  });

  it("init writes a spec that trains", async () => {
    const spec = file("a.mlspec", await init(whole, { label: "price", set: [setting] }));
    const { report } = await train(spec, { set: ["train.epochs=2"] });
    expect([report.split.column, report.folds]).toEqual([setting.split("=")[1], 5]);
  });
});

describe("separate test data", () => {
  const rows = (keys) => keys.map((k, i) => ({ ...(k !== undefined && { k }), x: i, label: i % 2 === 0 }));
  const text = (key) =>
    `data { ${key} = k }\nfeatures { columns = [x] }\nnetwork { dense(outputs, activation: softmax) }\ntrain { epochs = 1 }`;

  it.each([
    ["group", [3, 4, 4, 5], ["3 test rows have a group in `k` that the training data has too"]],
    ["group", [0, 5], []],
    ["group", [undefined, undefined], []],
    ["time", [4, 5, undefined], ["1 test row has a time in `k` that is not after the training data's last, 4"]],
    ["time", [5, 6], []],
  ])("by %s with %j", async (key, keys, warnings) => {
    const [data, test] = [[1, 2, 3, 4], keys].map((each) =>
      file(
        "a.jsonl",
        rows(each)
          .map((row) => JSON.stringify(row))
          .join("\n"),
      ),
    );
    const spec = file("a.mlspec", text(key));
    expect(messagesOf(await train(spec, { data, test }))).toEqual(warnings);
    expect(messagesOf(await trainInProcess(spec, 1, { data, test }))).toEqual(warnings);
  });
});

it("a checkpoint is refused if only the folds' groups have changed", async () => {
  const text = "data { group = k }\nnetwork { dense(outputs, activation: softmax) }\ntrain { epochs = 2; folds = 2 }";
  const rows = (groups) => range(40, (i) => ({ k: i % groups, x: i, label: i % 2 === 0 }));
  const options = { checkpoint: join(folder(), "checkpoint"), checkpointEvery: 0 };
  await fit(text, rows(5), options);
  expect((await faultOf(fit(text, rows(7), { ...options, resume: true }))).message).toContain("other data");
});

it("rows stay sparse beside a column of groups", async () => {
  const vector = (i) => ({ type: 0, size: 5000, indices: [i % 2, 2 + i], values: [1, 1] });
  const data = range(60, (i) => ({ k: i % 10, v: vector(i), label: i % 2 }));
  const { report, model } = await fit(
    "data { group = k; holdout = 0.2 }\nnetwork { dense(outputs, activation: softmax) }\ntrain { optimizer = lbfgs; folds = 2 }",
    data,
  );
  expect([model.fitted.profile.sparse, report.rows.test, report.test.accuracy]).toEqual([true, 12, 1]);
});

describe("init", () => {
  const table = (header, row) =>
    file("a.csv", [`${header},x,label`, ...range(600, (i) => `${row(i)},${chance(i)},${i % 2}`)].join("\n"));
  const day = (i) => new Date(Date.UTC(2020, 0, 1 + i)).toISOString().slice(0, 10);

  it.each([
    ["patient,day", (i) => [`p${i % 200}`, day(i)], ["group = patient", "time = day"]],
    ["user_id,created_at", (i) => [i % 50, 1.7e9 + 61 * i], ["group = user_id", "time = created_at"]],
    ["customer_id,type_id", (i) => [i, i % 12], []],
    ["birth_date,time", (i) => [day(i), (i * 7) % 100], []],
    ["patient,day", (i) => (i === 9 ? ["", ""] : [`p${i % 200}`, day(i)]), []],
  ])("hints in comments for %s", async (header, row, hints) => {
    const text = await init(table(header, row));
    expect(Array.from(text.matchAll(/#.*`((?:group|time) = \w+)`/g), ([, hint]) => hint)).toEqual(hints);
    expect(Object.keys((await parse(text)).spec.data).filter((key) => /group|time/.test(key))).toEqual([]);
  });

  it.each([
    ["data.group=k", (i) => i % 4, 3],
    ["data.group=k", (i) => i % 2, undefined],
    ["data.time=k", (i) => `0${1 + (i % 5)}/02/2024`, 3],
  ])("with %s has no more folds than the data allows", async (setting, row, folds) => {
    for (const simple of [false, true]) {
      const spec = file("a.mlspec", await init(table("k", row), { set: [setting], simple }));
      expect((await train(spec, { set: ["train.epochs=1"] })).report.folds).toBe(simple ? undefined : folds);
    }
  });
});
