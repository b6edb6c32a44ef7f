// The exact diagnostics for mistakes in `each`, folds and the settings for tables.
import { expect, it } from "vitest";
import { parseText, partitionsFollowWorkers } from "../../runtime/storage/spec.js";
import { report } from "../support/diagnostics.js";

const NETWORK = "\nnetwork { dense(1) }";
const FOLDS = "\ntrain { folds = 2 }";
const TWO = "\nnetwork { dense(each([2, 3])); dense(1) }";
const upTo = (n) => Array.from({ length: n }, (_, i) => i + 1).join(", ");

const EACH = {
  "a fault in one value": `network { dense(each([4, 0]), activation: each([rleu, relu])); dense(1) }${FOLDS}`,
  "a fault that all variants share": `network { dense(each([1, 2, 3]), activation: rleu); dense(1) }${FOLDS}`,
  "a fault in a block's argument": `block b(n) { dense(n - 2) }\nnetwork { b(each([3, 2])); dense(1) }${FOLDS}`,
  "a shape that one variant lacks": `network {\n  dense(4)\n  residual { dense(each([4, 5])) }\n  dense(1)\n}${FOLDS}`,
  "a shape that every variant lacks": `network { dense(4); residual { dense(each([5, 6])) }; dense(1) }${FOLDS}`,
  "unequal lengths": `${TWO}\ntrain { folds = 2; epochs = each([1, 2, 3]) }`,
  "too few values": `network { dense(each([1])); dense(each([])) }${FOLDS}`,
  "too many values": `network { dense(each([${upTo(17)}])); dense(1) }${FOLDS}`,
  "no list": `network { dense(each(1, 2)); dense(each(3)); dense(each); dense(1) }${FOLDS}`,
  "one inside another": `network { dense(each([1, each([2, 3])])); dense(1) }${FOLDS}`,
  "in arithmetic": `network { dense(2 * each([1, 2])); dense(each([1, 2]) * 2); dense(1) }${FOLDS}`,
  "in other sections": `data { holdout = each([0.1, 0.2]) }\nfeatures { scale = each([robust, none]) }${NETWORK}${FOLDS}`,
  "in a function": `function f(x, k: each([1, 2])) = k * x\nfunction g(x) = x * each([1, 2])${NETWORK}${FOLDS}`,
  "in settings that variants share": `train {\n  folds = each([2, 3])\n  precision = each([f32, f64])\n  loss = huber(each([1, 2]))\n}${NETWORK}`,
  "`default` for an argument": `network { dense(4, activation: each([default, relu])); dense(1) }${FOLDS}`,
  "a variant with no layers": `network { each([[], dense(1)]) }${FOLDS}`,
  "an open bracket": `network {\n  dense(each([1, 2)\n  dense(1)\n}${FOLDS}`,
  "no rows to blend on": TWO,
  "no rows to blend on, with lbfgs": `train { optimizer = each([adam, lbfgs]) }${NETWORK}`,
  "validation with lbfgs": `train { optimizer = each([adam, lbfgs]); validation = 0.2 }${NETWORK}`,
  "a setting that no variant uses": `train { optimizer = each([gd(0.1), lbfgs]); epochs = 3; folds = 2 }${NETWORK}`,
  "a value that its variant cannot use": `train { optimizer = each([adam, lbfgs]); l1 = each([0.1, 0.2]); folds = 2 }${NETWORK}`,
};

const EACH_IN_YAML = {
  "a fault in one value": "network:\n  - dense: { each: [4, 0] }\n  - dense: 1\ntrain: { folds: 2 }",
  "no list": "network:\n  - dense: { units: { each: 4 } }\ntrain: { folds: 2 }",
  "for a section": "network: [dense: 1]\ntrain: { each: [{ epochs: 1 }, { epochs: 2 }] }",
  "as in the DSL": "network: [dense: 1]\ntrain:\n  folds: 2\n  epochs: each([1, 2])",
};

const TABLES = {
  "folds and validation": `train { folds = 5; validation = 0.1 }${NETWORK}`,
  "too few folds, with patience": `train { folds = 1; patience = 2 }${NETWORK}`,
  "columns in two lists": `data { label = y }
features {
  ignore = [id]
  numeric = [n]
  category = [c]
  date = [id, n, y, d]
  text = [c, d, t, t]
}${NETWORK}`,
  "a format without columns": `data { train = "a.txt"; format = libsvm }
features { date = [d]; text = [t]; date_order = dmy; max_one_hot = 3; target_means = true; flag_missing = true }${NETWORK}`,
  "indexes that nothing reads": `features { max_one_hot = 8 }${NETWORK}`,
  "settings that need another": `features { target_means = true; date_order = dmy }${NETWORK}`,
  "a shape": `features { shape = [4]; date = [d]; text = [t]; max_one_hot = 0; flag_missing = true }
network { embed; dense(each([1, 2])); dense(1) }${FOLDS}`,
  "lbfgs with random categories": "network { embed(dropout: 0.1); dense(1) }\ntrain { optimizer = lbfgs }",
  "a running mean with lbfgs": `train { optimizer = lbfgs; average = 0.9 }${NETWORK}`,
};

it("words the errors of `each`", async () => {
  const reports = [
    await report(EACH, "a.mlspec"),
    await report(EACH_IN_YAML, "a.yaml"),
    await report({ "in --set": TWO + FOLDS }, "a.mlspec", { set: ["train.epochs=each([1, 2, 3])"] }),
  ];
  await expect(reports.join("\n")).toMatchFileSnapshot("__snapshots__/each.txt");
});

it("words the errors of the settings for tables", async () => {
  await expect(await report(TABLES, "a.mlspec")).toMatchFileSnapshot("__snapshots__/tables.txt");
});

it.each([
  `train { folds = 3; patience = 2 }${NETWORK}`,
  `train { folds = 3; optimizer = lbfgs }${NETWORK}`,
  `train { validation = 0.2 }${TWO}`,
  `train { folds = 2; optimizer = each([adam, lbfgs]); epochs = 3; iterations = 9 }${NETWORK}`,
  `features { max_one_hot = 8; target_means = true }${NETWORK}`,
  `features { target_means = false }${NETWORK}`,
  `features { max_one_hot = 8 }\nnetwork { each([[], embed]); dense(1) }${FOLDS}`,
  "network { embed; dense(1) }\ntrain { optimizer = lbfgs }",
  `distribute { engine = spark }${NETWORK}${FOLDS}`,
  `distribute { engine = spark }\ntrain { validation = 0.2 }${TWO}`,
])("accepts %j", async (text) => {
  expect((await parseText(text)).diagnostics.map(({ message }) => message)).toEqual([]);
});

it("gives each worker a partition only if there are no members", async () => {
  const follows = async (text) => partitionsFollowWorkers(await parseText(`distribute { engine = mpi }${text}`));
  const texts = [NETWORK, NETWORK + FOLDS, `${TWO}\ntrain { validation = 0.2 }`];
  expect(await Promise.all(texts.map(follows))).toEqual([true, false, false]);
});
