import { Ajv } from "ajv";
import fc from "fast-check";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse as parseYaml } from "yaml";
import { parse } from "../../api/index.js";
import { checkTree } from "../../grammar/check/check.js";
import { specSchema } from "../../grammar/schema/json-schema.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import { fromJson } from "../../grammar/syntax/tree.js";
import { parseFile, parseText } from "../../runtime/storage/spec.js";
import { file } from "../support/files.js";
import { LANGUAGE, LANGUAGE_YAML } from "./samples.js";

const DSL = `# a comment
model "my model"
data { train = 'C:\\data\\train.csv'; label = Größe; missing = [-999, "n/a ""x"""] }  # another
features
{
  columns = [
    a, 2024, 1.50,   # numbers are names as they are spelled
    "b c",
  ]
  scale = divide(255)
}
network {
  dense(32,
        activation: relu, bias: false)
  dropout(.1); activation(tanh); flatten()
  dense(outputs)
}
train { optimizer = sgd(1e-2, momentum: 0.9); seed = -3 }`;

const YAML = `model: my model
data: { train: 'C:\\data\\train.csv', label: Größe, missing: [-999, 'n/a "x"'] }
features:
  columns: [a, 2024, 1.50, b c]
  scale: { divide: 255 }
network:
  - dense: { units: 32, activation: relu, bias: false }
  - dropout: 0.1
  - activation: tanh
  - flatten:
  - dense: outputs
train:
  optimizer: { sgd: { rate: 1e-2, momentum: 0.9 } }
  seed: -3
distribute:`;

it("reads every form of value, and fills in defaults", async () => {
  expect((await parse(DSL)).spec).toMatchObject({
    model: "my model",
    data: { train: "C:\\data\\train.csv", label: "Größe", missing: ["-999", 'n/a "x"'], holdout: 0 },
    features: { columns: ["a", "2024", "1.50", "b c"], scale: { kind: "divide", by: 255 } },
    network: [
      { kind: "dense", units: 32, activation: "relu", bias: false },
      { kind: "dropout", rate: 0.1 },
      { kind: "activation", name: "tanh" },
      { kind: "flatten" },
      { kind: "dense", units: "outputs", activation: "linear", bias: true },
    ],
    train: { optimizer: { kind: "sgd", rate: 0.01, momentum: 0.9 }, seed: -3, epochs: 10, batch: 32, precision: "f32" },
    distribute: { engine: "local", partitions: 1 },
  });
});

it("gives one spec from the DSL, from YAML, and from its stored form", async () => {
  const { spec } = await parse(DSL);
  expect((await parse(YAML, { syntax: "yaml" })).spec).toEqual(spec);
  const stored = checkTree(fromJson(specToJson(spec), ""));
  expect([stored.spec, stored.diagnostics]).toEqual([spec, []]);
});

it("applies --set in order, also to a section that is absent", async () => {
  const set = [
    "train.seed=1",
    "train.seed = 2",
    "distribute.partitions=4",
    "train.optimizer=adam",
    "network=[dense(2)]",
  ];
  const { train, distribute, network } = (await parse(DSL, { set })).spec;
  expect([train.seed, train.optimizer.kind, distribute.partitions, network.length]).toEqual([2, "adam", 4, 1]);
});

const SAVED = {
  "a byte-order mark": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16 big-endian without a mark": (text) => Buffer.from(text, "utf16le").swap16(),
  "Windows-1252": (text) => Buffer.from(text, "latin1"),
};

it.each(Object.entries(SAVED))("reads a spec saved with %s", async (_, save) => {
  for (const [name, text] of [
    ["a.mlspec", DSL.replaceAll("  ", "\t")],
    ["a.yaml", YAML],
  ]) {
    const { spec, diagnostics } = await parseFile(file(name, save(text)));
    expect(diagnostics.filter(({ severity }) => severity === "error")).toEqual([]);
    expect(spec).toEqual((await parse(DSL)).spec);
  }
});

it("ships the schema that the declarations give, and that takes the YAML spelling", async () => {
  await expect(`${JSON.stringify(specSchema(), null, 2)}\n`).toMatchFileSnapshot("../../grammar/mlspec.schema.json");
  const validate = new Ajv({ allowUnionTypes: true }).compile(specSchema());
  expect(validate(parseYaml(YAML))).toBe(true);
  expect(validate(parseYaml(readFileSync("specs/iris.mlspec.yaml", "utf8").replace("tanh", "than")))).toBe(false);
});

it.each([
  ["mlspec", DSL],
  ["yaml", YAML],
  ["mlspec", LANGUAGE],
  ["yaml", LANGUAGE_YAML],
])("answers any damage to a %s spec with placed diagnostics in our own words", (syntax, original) => {
  const piece = fc.constantFrom(
    ..."{}[]():;,=\"'#\n -&*!|",
    "",
    "dense",
    "1e999",
    "null",
    "true",
    "network",
    "__proto__",
    "function ",
    "block ",
    "repeat",
    "^",
  );
  const edits = fc.array(fc.tuple(fc.nat(original.length), fc.nat(12), piece), { minLength: 1, maxLength: 4 });
  return fc.assert(
    fc.asyncProperty(edits, async (changes) => {
      const text = changes.reduce(
        (now, [at, length, insert]) => now.slice(0, at) + insert + now.slice(at + length),
        original,
      );
      for (const { message, place } of (await parseText(text, { syntax })).diagnostics) {
        expect(place.line).toBeGreaterThan(0);
        expect(message).not.toMatch(/must NOT|must match|must have required|undefined|\[object/);
      }
    }),
    { seed: 1, numRuns: 1000 * Number(process.env.MLSPEC_TEST_RUNS ?? 1) },
  );
});
