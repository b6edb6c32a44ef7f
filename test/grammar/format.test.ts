import fc from "fast-check";
import { readdirSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { MlspecError } from "../../api/index.js";
import { formatSpec } from "../../grammar/format/format.js";
import { parseSpec } from "../../grammar/parse.js";

const MESSY = `\ufeff# header\r
\r
\r
model = 'my model'   # name\r
data{train='it''s.csv';label="y" # the label\r
missing=[-999,"n/a"]}\r
features { columns = [a, # first\r
   "b c"] }\r
network { # layers\r
\tdense( units:8,activation : "relu" )\r
\r
\r
  flatten()\r
  # last\r
  dense(outputs)\r
  # closing\r
}\r
predict{\r
}\r
train{l2=1e-4}# tail\r
# end`;

it("gives one layout, and keeps every comment where it belongs", () => {
  expect(formatSpec(MESSY)).toBe(`# header

model "my model" # name

data {
  train = "it's.csv"
  label = y # the label
  missing = [-999, "n/a"]
}

features {
  columns = [
    a, # first
    "b c",
  ]
}

network {
  # layers
  dense(units: 8, activation: relu)

  flatten
  # last
  dense(outputs)
  # closing
}

predict {}

train { l2 = 1e-4 } # tail
# end
`);
});

it("converts to YAML, with the comments", () => {
  const text =
    'data { train = "a: b.csv"; label = "no" } # why\nnetwork {\n  dense(8, activation: relu) # wide\n  dropout(0.5); flatten\n}\ntrain { optimizer = adam(0.1) }';
  expect(formatSpec(text, { to: "yaml" })).toBe(
    "data:\n  train: 'a: b.csv'\n  label: 'no' # why\nnetwork:\n  - dense: { units: 8, activation: relu } # wide\n  - dropout: 0.5\n  - flatten\ntrain:\n  optimizer: { adam: 0.1 }\n",
  );
});

it("leaves the example specs as they are", () => {
  for (const file of readdirSync("specs").filter((name) => name.includes(".mlspec"))) {
    const text = readFileSync(`specs/${file}`, "utf8");
    expect(formatSpec(text, { file })).toBe(text);
  }
});

it("refuses what it does not understand", () => {
  for (const text of ["network { dense(1 }", "network { dens(1) }"])
    expect(() => formatSpec(text)).toThrow(MlspecError);
});

it("is idempotent, and keeps the meaning and the comments, in and between both spellings", async () => {
  // ~ is where a line may end inside brackets, and | where a statement ends.
  const name = fc.oneof(
    fc.constantFrom("a", "größe", "2024", '"true"', "null", '"1e3"', "'x \"y\"'", '"a#b"', '"- z"'),
    fc.string({ unit: fc.constantFrom(..."ab:{[&*!%@`\\ '"), minLength: 1, maxLength: 30 }).map((text) => `"${text}"`),
  );
  const names = fc.uniqueArray(name, { minLength: 1, maxLength: 12 }).map((list) => `[~${list.join(",~")}~]`);
  const section = (title, statements) =>
    fc
      .tuple(...statements.map((each) => (typeof each === "string" ? fc.constant(each) : each)))
      .chain((all) => fc.shuffledSubarray(all, { minLength: Number(title === "network") }))
      .map((chosen) => `${title} {~${chosen.join("|")}~}`);
  const spec = fc.tuple(
    name.map((each) => `model ${each}`),
    section("data", [
      'train = idx(~labels: "b",~images: "C:\\a"~)',
      name.map((each) => `label = ${each}`),
      "holdout = .5",
      'decimal = ","',
      "missing = []",
    ]),
    section("features", [names.map((list) => `ignore = ${list}`), "scale = divide(~255~)", "shape = [2,~2,~1]"]),
    section("network", [
      "dense(~3,~activation: tanh,~)",
      "flatten",
      "maxpool()",
      "conv2d(kernel: 2,~filters: 1)",
      "dropout(0.1)",
    ]),
    section("train", ["optimizer = adam(~rate: 1e-3~)", "seed = -3", "schedule = cosine"]),
  );
  const gaps = fc.infiniteStream(fc.constantFrom("", "", "", "\n", "\n\n", " #\n", "\n#\n", "\n\n#\n\n#\n"));
  const meaningOf = async (text, syntax) => (await parseSpec({ file: "a", text }, syntax)).spec;
  const property = fc.asyncProperty(spec, gaps, async (sections, stream) => {
    let comments = 0;
    const gap = (otherwise) => stream.next().value.replaceAll("#", () => `# note${comments++}.`) || otherwise;
    const text = `~${sections.join("|")}~`.replace(/[~|]/g, (mark) => gap(mark === "|" ? ";" : ""));
    const yaml = formatSpec(text, { to: "yaml" });
    for (const [result, syntax] of [
      [formatSpec(text), "mlspec"],
      [yaml, "yaml"],
      [formatSpec(yaml, { syntax: "yaml", to: "mlspec" }), "mlspec"],
    ]) {
      expect(formatSpec(result, { syntax })).toBe(result);
      expect(await meaningOf(result, syntax)).toEqual(await meaningOf(text, "mlspec"));
      expect((result.match(/note\d+\./g) ?? []).sort()).toEqual((text.match(/note\d+\./g) ?? []).sort());
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 200 * Number(process.env.MLSPEC_TEST_RUNS ?? 1) });
});
