// What a spec with `choice` and `range` leaves to `tune`, and what each point of that space means.
import { Ajv } from "ajv";
import { describe, expect, it } from "vitest";
import { parse as parseYaml } from "yaml";
import { formatSpec } from "../../../grammar/format/format.js";
import { parseSpec } from "../../../grammar/parse.js";
import { specSchema } from "../../../grammar/schema/json-schema.js";

const validate = new Ajv({ allowUnionTypes: true, strictTypes: true }).compile(specSchema());
const F = "function f(x, k: 1) = k * x\n";
const NETWORK = "\nnetwork { dense(1) }";

async function read(text, syntax = "mlspec") {
  const located = await parseSpec({ file: "a", text }, syntax);
  expect(
    located.diagnostics.map(({ message }) => message),
    text,
  ).toEqual([]);
  return located;
}

/** The spec as it is written, and as YAML. */
async function readBoth(text) {
  const yaml = formatSpec(text, { to: "yaml" });
  expect(validate(parseYaml(yaml)), yaml).toBe(true);
  return [await read(text), await read(yaml, "yaml")];
}

describe("a point is the spec with its values put in", () => {
  // @ is the hole.
  it.each([
    ["network { dense(@) }", "dense_1.units", "1", "2 * 4", "outputs"],
    ["network { dense(1); dense(4, activation: @) }", "dense_2.activation", "relu", "tanh"],
    ["network { dense(4, bias: @) }", "dense_1.bias", "true", "false"],
    ["network { maxpool(@) }", "maxpool_1.size", "2", "[2, 1]"],
    ["network { select(@) }", "select_1.columns", "[a]", '[a, "b c"]'],
    ["network { @; dense(1) }", "choice_1", "layernorm", "dense(3)"],
    ["network { @ }", "network", "dense(2)", "residual([dense(3)])"],
    ["block b(n) { dense(2 * @) }\nnetwork { b(3) }", "b.dense_1.units", "n", "4"],
    [`train { optimizer = @ }${NETWORK}`, "train.optimizer", "sgd(0.1)", "lbfgs"],
    [`train { loss = @ }${NETWORK}`, "train.loss", "squared", "huber(2)"],
    [`train { folds = @ }${NETWORK}`, "train.folds", "2", "3"],
    [`features { ignore = @ }${NETWORK}`, "features.ignore", "[a]", "[a, b]"],
    [`distribute { sync = @ }${NETWORK}`, "distribute.sync", "step", "every(2)"],
    ["network { dense(each([@, 3])) }\ntrain { folds = 2 }", "dense_1.units.variant_1", "1", "2"],
    [`train { folds = 2; epochs = @ }${NETWORK}`, "train.epochs", "each([1, 2])", "3"],
  ])("with a choice in %j", async (text, name, ...values) => {
    for (const { search } of await readBoth(text.replace("@", `choice([${values.join(", ")}])`))) {
      expect(search.dimensions).toMatchObject([{ name, kind: "choice", values: { length: values.length } }]);
      for (const [i, value] of values.entries()) {
        const filled = search.fill([i]);
        expect([filled.spec, filled.search]).toEqual([(await read(text.replace("@", value))).spec, undefined]);
      }
    }
  });

  it.each([
    ["network { dense(@) }", "dense_1.units", true],
    ["network { dense(8 * @) }", "dense_1.units", true],
    ["network { dense(2^@) }", "dense_1.units", true],
    ["network { maxpool([1, @]) }", "maxpool_1.size.2", true],
    ["network { repeat(@) { dense(2) } }", "repeat_1.times", true],
    ["network { rescale(@) }", "rescale_1.speed", false],
    ["block b(n) { dense(n * 2) }\nnetwork { b(@) }", "b.n", true],
    ["block b(n) { rescale(n * 2) }\nnetwork { b(1); b(n: @) }", "b_2.n", false],
    ["block a(m) { repeat(m + 1) { flatten } }\nblock b(n: @) { a(n * 2) }\nnetwork { b; b }", "b.n", true],
    [`${F}network { dense(1, activation: f(@)) }`, "dense_1.activation.k", false],
    ["function f(x, k: @) = k * x\nnetwork { activation(f) }", "f.k", false],
    [`train { batch = @ }${NETWORK}`, "train.batch", true],
    [`train { optimizer = adam(@) }${NETWORK}`, "train.optimizer.rate", false],
    [`train { loss = huber(@ / 2) }${NETWORK}`, "train.loss.delta", false],
    [`features { scale = robust(@) }${NETWORK}`, "features.scale.clip", false],
    [`predict { threshold = @ }${NETWORK}`, "predict.threshold", false],
    [`distribute { partitions = @ }${NETWORK}`, "distribute.partitions", true],
  ])("with a range in %j", async (text, name, whole) => {
    const value = whole ? 3 : 2.5;
    for (const { search } of await readBoth(text.replace("@", "range(1, 4, log: true)"))) {
      expect(search.dimensions).toMatchObject([{ name, kind: "range", low: 1, high: 4, log: true, whole }]);
      expect(search.fill([value]).spec).toEqual((await read(text.replace("@", value))).spec);
    }
  });
});

it("puts a choice before the holes in its values, and gives a setting to the optimizers that have it", async () => {
  const optimizer = "choice([lbfgs, adam(range(0.1, 0.2)), sgd(rate: range(1, 2))])";
  const text = `train { optimizer = ${optimizer}; epochs = range(1, 9); iterations = 7; validation = 0.3 }${NETWORK}`;
  const { search } = await read(text);
  expect(search.dimensions.map(({ name, parent, values, whole }) => [name, parent, values ?? whole])).toEqual([
    ["train.optimizer", undefined, ["lbfgs", "adam(range(0.1, 0.2))", "sgd(rate: range(1, 2))"]],
    ["train.optimizer.adam.rate", { dimension: 0, value: 1 }, false],
    ["train.optimizer.sgd.rate", { dimension: 0, value: 2 }, false],
    ["train.epochs", undefined, true],
  ]);
  const describePoint = (point) => {
    const { spec, diagnostics } = search.fill(point);
    const { epochs, iterations, validation } = spec.train;
    return [epochs, iterations, validation, diagnostics, point.map((_, d) => search.isActive(point, d))];
  };
  expect(describePoint([0, 0.1, 1, 4])).toEqual([10, 7, 0, [], [true, false, false, false]]);
  expect(describePoint([2, 0.1, 1, 4])).toEqual([4, 100, 0.3, [], [true, false, true, true]]);
  expect(search.validation).toBe(0.3);
});

it("finds that a number must be whole where only one value of a choice needs it, and keeps names apart", async () => {
  const text =
    "block b(n: range(1, 2)) { choice([identity, dense(n), rescale]) }\nnetwork { chain { b }; b(range(3, 4) * range(1, 2)) }";
  const { search } = await read(text);
  expect(search.dimensions.map(({ name, whole }) => [name, whole])).toEqual([
    ["b.n", true],
    ["b.layers", undefined],
    ["b_2.n", true],
    ["b_2.n_2", true],
  ]);
});

it("has one layout in each syntax", () => {
  const dsl = `network {
  dense(range(16, 256), activation: choice([relu, tanh]))
  dense(8 * range(1, 8, log: true))
  choice([[], layernorm])
}

train { optimizer = adam(range(1e-4, 1e-2, log: true)) }
`;
  const yaml = `network:
  - dense: { units: { range: [16, 256] }, activation: { choice: [relu, tanh] } }
  - dense:
      units: 8 * range(1, 8, log:true)
  - choice: [[], layernorm]

train:
  optimizer: { adam: { rate: { range: [1e-4, 1e-2, log: true] } } }
`;
  expect([formatSpec(dsl), formatSpec(dsl, { to: "yaml" })]).toEqual([dsl, yaml]);
  const named = yaml.replace("[16, 256]", "{ low: 16, high: 256 }");
  expect(validate(parseYaml(named))).toBe(true);
  expect(formatSpec(named, { syntax: "yaml", to: "mlspec" })).toBe(dsl.replace("adam(", "adam(rate: "));
});

describe.each(["choice", "range"])("leaves the word %s to a spec that uses it as a name", (word) => {
  it.each([
    ["block @(n, m) { dense(n * m) }\nnetwork { @(3, 4) }"],
    ["block @(columns) { select(columns) }\nnetwork { @([a, b]); dense(1) }"],
    ["block b(@) { dense(2 * @) }\nblock c(@) { select(@) }\nnetwork { c(@: [a, b]); b(@: 2) }"],
    [
      "function @(x, a: 1, b: 2) = a * x + b\nfunction g(x) = 2 * @(x, 1, 2)\nnetwork { dense(1, activation: @(2, 3)) }",
    ],
    ["function @(p, y, k: 1) = k * (p - y)^2\nnetwork { dense(1) }\ntrain { loss = @(2) }"],
    ["model @\ndata { label = @ }\nfeatures { ignore = [default] }\nnetwork { select([@]) }"],
    ["data:\n  label: 2 * @(1, 2)\nnetwork:\n  - select:\n      - age-@(18, 65)\n      - price @(1, 2)", "yaml"],
  ])("%j", async (text, syntax) => {
    const { spec, search } = await read(text.replaceAll("@", word), syntax);
    const renamed = await read(text.replaceAll("@", "other"), syntax);
    expect([JSON.stringify(spec), search]).toEqual([JSON.stringify(renamed.spec).replaceAll("other", word), undefined]);
  });
});

it("has a schema that refuses a misplaced or badly written hole", () => {
  const invalid = [
    "network: [dense: { choice: [] }]",
    "network: [dense: { range: [1] }]",
    "network: [dense: { range: [1, 2, lgo: true] }]",
    "network: [dense: { range: { low: 1 } }]",
    "network: [flatten]\ntrain: { seed: { choice: [2, 3] } }",
    "network: [flatten]\ntrain: { choice: [{}, {}] }",
    "network: [flatten]\ndata: { holdout: { range: [0.1, 0.2] } }",
    "network: [flatten]\ndistribute: { threads: { range: [1, 2] } }",
    "network: [flatten]\nmodel: { choice: [a, b] }",
  ];
  expect(invalid.filter((text) => validate(parseYaml(text)))).toEqual([]);
});
