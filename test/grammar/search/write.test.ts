// A spec with holes keeps its meaning and its comments when it is formatted, and when a point is written into it.
import { join } from "node:path";
import { Ajv } from "ajv";
import fc from "fast-check";
import { expect, it } from "vitest";
import { parse as parseYaml } from "yaml";
import { isError } from "../../../grammar/diagnostics/diagnostic.js";
import { formatSpec } from "../../../grammar/format/format.js";
import { parseSpec } from "../../../grammar/parse.js";
import { specSchema } from "../../../grammar/schema/json-schema.js";
import { dataPathsOf, parseText } from "../../../runtime/storage/spec.js";
import { writePoint } from "../../../runtime/storage/tuned.js";
import { folder } from "../../support/files.js";

const validate = new Ajv({ allowUnionTypes: true, strictTypes: true }).compile(specSchema());

const DSL = `# Keep me.
block stage(width, drop: range(0, 0.5)) { dense(width * 2);   dropout(drop) }

network {
    stage(8 * range(1, 4))   # odd layout
    choice([
      [], # nothing
      [layernorm, dense(choice([4, 8]))],
    ])
    dense(1)
}

train {
  optimizer = choice([adam(range(1e-4, 1e-2, log: true)), gd])
  epochs = 3 # for adam
  l2 = choice([default, 1e-3])
}
`;

const YAML = `# Keep me.
network:
    - dense:
        units:
          range: { low: 4, high: 64 }   # wide
        activation: { choice: [relu, tanh] }
    - choice:
        - []
        - - layernorm:
          - dense:
              units: 3
    - dense: 1
train:
    optimizer:
      choice:
        - adam:
            rate: { range: [1e-4, 1e-2, log: true] }
        - lbfgs
    epochs: 3
    schedule: { choice: [default, cosine: 0.1] }
`;

const write = async (text, point, { output, ...options } = {}) =>
  writePoint(await parseText(text, options), point, output);

it("keeps the layout of the DSL", async () => {
  expect(await write(DSL, [0.25, 3, 1, 1, 0, 0.002, 1])).toBe(`# Keep me.
block stage(width, drop: 0.25) { dense(width * 2);   dropout(drop) }

network {
    stage(8 * 3)   # odd layout
    # nothing
    layernorm
    dense(8)
    dense(1)
}

train {
  optimizer = adam(0.002)
  epochs = 3 # for adam
  l2 = 1e-3
}
`);
  expect(await write(DSL, [0, 1, 0, 0, 1, 0.002, 0])).toContain(`odd layout
    # nothing
    dense(1)
}

train {
  optimizer = gd
  # for adam
}
`);
});

it("keeps the layout of YAML", async () => {
  expect(await write(YAML, [7, 1, 1, 0, 0.002, 1], { file: "a.yaml" })).toBe(`# Keep me.
network:
    - dense:
        units: 7   # wide
        activation: tanh
    - layernorm:
    - dense:
        units: 3
    - dense: 1
train:
    optimizer:
      adam:
        rate: 0.002
    epochs: 3
    schedule: { cosine: 0.1 }
`);
  expect(await write(YAML, [7, 1, 0, 1, 0.002, 0], { file: "a.yaml" })).toMatch(
    / {8}activation: tanh\n {4}- dense: 1\ntrain:\n {4}optimizer: lbfgs\n$/,
  );
});

it("writes --set in, with its holes filled", async () => {
  const set = ["train.epochs=range(1, 9)", "train.optimizer=sgd(choice([0.1, 0.2]))", "predict.column=y", "model=m"];
  expect(await write("network { dense(1) }\r\ntrain {\r\n  epochs = 2 # few\r\n}", [5, 1], { set })).toBe(
    "network { dense(1) }\r\ntrain {\r\n  epochs = 5 # few\r\n  optimizer = sgd(0.2)\r\n}\r\n\r\npredict { column = y }\r\n\r\nmodel m\r\n",
  );
  expect(await write("network: [dense:   1]\ntrain: { epochs: 2 }\n", [5, 1], { set, file: "a.yaml" })).toBe(
    "network: [dense:   1]\ntrain: { epochs: 5, optimizer: { sgd: 0.2 } }\n\npredict:\n  column: 'y'\n\nmodel: m\n",
  );
});

it("writes YAML whose aliases lose their anchor", async () => {
  const text = "# Which?\nnetwork:\n  - choice: [&wide { dense: 9 }, dense: 2]\n  - *wide\n";
  expect(await write(text, [1], { file: "a.yaml" })).toBe("# Which?\nnetwork:\n  - dense: 2\n  - dense: 9\n");
});

it.each([
  [
    "a.mlspec",
    'data { train = "./rows.csv"; test = npy(features: "/x.npy", labels: "sub\\y.npy") }\nnetwork { dense(range(1, 2)) }',
  ],
  ["a.yaml", "data: { train: &rows ./rows.csv, test: *rows }\nnetwork: [dense: { range: [1, 2] }]"],
])("keeps the data paths of %s leading to the same files", async (name, text) => {
  const home = folder();
  const source = await parseText(text, { file: join(home, name) });
  expect(await writePoint(source, [2], join(home, `best-${name}`))).toContain("./rows.csv");
  for (const file of [join(home, "it's", "best.mlspec"), join(home, "..", "best.yml")]) {
    const written = await parseText(await writePoint(source, [2], file), { file });
    expect([written.diagnostics, dataPathsOf(written)]).toEqual([[], dataPathsOf(source)]);
  }
});

/** In the text, ~ is where a line may end inside brackets, and | where a statement ends. */
function randomSearch(below) {
  const pick = (...items) => items[below(items.length)];
  const several = (least, make) => Array.from({ length: least + below(3) }, make).join(",~");
  let holes = 0;
  const choice = (make) => (holes++ > 30 ? make() : `choice(~[~${several(1, make)}~]~)`);
  const range = () => (holes++ > 30 ? "2" : pick("range(~1,~4~)", "range(1, 3,~log: true)", "range(high: 2, low: 1)"));
  const maybe = (make) =>
    pick(
      make,
      make,
      () => choice(make),
      () => choice(() => choice(make)),
    )();
  const hasEach = below(3) === 0;
  const each = (make) => (hasEach && below(2) ? `each([${make()},~${make()}])` : make());
  const size = () =>
    maybe(() =>
      pick(
        () => "2",
        () => "2*3",
        range,
        () => `2 * ${range()}`,
        () => "(1 + choice([1, 2 * 2]))^2",
      )(),
    );
  const layer = () =>
    pick(
      () => `dense(~${size()},~activation: ${maybe(() => pick("relu", "f", `f(~${pick("2", "range(-1, 1)")})`))})`,
      () => `activation(${maybe(() => pick("tanh", "f(k: 3)"))})`,
      () => `maxpool(${maybe(() => pick("2", "[2,~1]", "[range(1, 2), 1]"))})`,
      () => `b(${pick("", "n: ")}${size()})`,
      () => "layernorm",
    )();
  const list = (least) => `[~${several(least, () => pick(layer, layer, () => choice(layer))())}~]`;
  const layers = () =>
    pick(
      layer,
      () => list(0),
      () =>
        `residual(${pick(
          () => list(1),
          () => choice(() => list(1)),
        )()})`,
    )();
  const statement = (depth) =>
    pick(
      layer,
      () => each(() => maybe(layer)),
      () => each(() => choice(layers)),
      () => (depth ? `${pick("chain", `repeat(${pick("2", "range(0, 2)")})`)} ${body(depth - 1)}` : "flatten"),
    )();
  const body = (depth) => `{~${statement(depth)}|identity|${statement(depth)}~}`;
  const settings = [
    `optimizer = choice([adam,~sgd(~${pick("0.1", "range(1e-7, 0.1, log: true)")}),~gd])`,
    `epochs = ${each(() => maybe(() => pick("choice([default, 2])", "3", "range(1, 5)")))}`,
    `iterations = ${maybe(() => "7")}`,
  ];
  const parts = [
    `function f(x, k: ${pick("1", "range(0.5, 2)", "choice([1, -2])")}) = k * x`,
    `block b(n: ${maybe(() => pick("3", "4"))}) { dense(${maybe(() => pick("n", "n+1", "n * range(1, 2)"))}) }`,
    `network ${body(1)}`,
    `train {~${settings.join("|")}|folds = 2~}`,
    `features {~scale = ${maybe(() => pick("none", "robust(range(1, 4))"))}~}`,
  ];
  let comments = 0;
  const text = `~${parts.join("|")}~`.replace(/[~|]/g, (mark) => {
    const gap = pick("", "", "", "", "", "", "", "", "", "\n", "\n\n", " #\n", "\n#\n");
    return gap.replaceAll("#", () => `# note${comments++}.`) || (mark === "|" ? ";" : "");
  });
  const overrides = ["train.l2=range(0, 1)", "train.epochs=choice([default, 4])", "distribute.partitions=2"];
  const set = [...overrides, "network=choice([[b(range(1, 3)), flatten], dense(2)])"].filter(() => below(4) === 0);
  return { text, set };
}

it("writes what a point means, with every comment, for random searches in both syntaxes", async () => {
  const notesIn = (text) => (text.match(/note\d+\./g) ?? []).sort();
  const property = fc.asyncProperty(fc.noShrink(fc.infiniteStream(fc.noBias(fc.nat()))), async (stream) => {
    const below = (bound) => stream.next().value % bound;
    const { text, set } = randomSearch(below);
    const yaml = formatSpec(text, { to: "yaml" });
    expect(validate(parseYaml(yaml)), yaml).toBe(true);
    expect(formatSpec(yaml, { syntax: "yaml" })).toBe(yaml);
    const values = new Map();
    const specs = [];
    for (const [file, own] of [
      ["a.mlspec", text],
      ["a.yaml", yaml],
    ]) {
      const source = { ...(await parseSpec({ file, text: own }, undefined, set)), directory: process.cwd() };
      expect(source.diagnostics.filter(isError), own).toEqual([]);
      const point = source.search.dimensions.map(({ name, values: listed, low, high, whole }) => {
        const share = below(1001) / 1000;
        const drawn = listed ? below(listed.length) : low + (whole ? below(high - low + 1) : share * (high - low));
        return values.get(name) ?? values.set(name, drawn).get(name);
      });
      const { spec } = source.search.fill(point);
      specs.push(spec);
      const output = below(4) === 0 ? "best.yaml" : file;
      const written = await writePoint(source, point, output);
      const again = await parseSpec({ file: output, text: written });
      expect([again.spec, again.search, again.diagnostics.filter(isError)], written).toEqual([spec, undefined, []]);
      expect(notesIn(written), written).toEqual(notesIn(text));
    }
    expect(specs[1]).toEqual(specs[0]);
  });
  const seed = Number(process.env.MLSPEC_TEST_SEED ?? 1);
  await fc.assert(property, { seed, numRuns: 12 * Number(process.env.MLSPEC_TEST_RUNS ?? 1) });
}, 200_000);
