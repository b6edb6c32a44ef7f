// What functions, blocks, repeats and containers mean, where their parts are, and how large they may be.
import { Ajv } from "ajv";
import { describe, expect, it } from "vitest";
import { parse as parseYaml } from "yaml";
import { githubLine, sarifLog } from "../../cli/terminal/ci-formats.js";
import { checkTree } from "../../grammar/check/check.js";
import { findLayersAt, findSymbolAt } from "../../grammar/check/symbols.js";
import { formatSpec } from "../../grammar/format/format.js";
import { parseSpec } from "../../grammar/parse.js";
import { showExpression } from "../../grammar/schema/expressions.js";
import { specSchema } from "../../grammar/schema/json-schema.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import { fromJson, nestsTooDeep } from "../../grammar/syntax/tree.js";
import { LANGUAGE, LANGUAGE_YAML } from "./samples.js";

const locate = (text, set = []) => parseSpec({ file: "a", text }, "mlspec", set);
const faultsOf = ({ diagnostics }) =>
  diagnostics.map(({ code, message, place }) => `${place.line ?? ""} ${code} ${message}`);

async function specOf(text, set = []) {
  const located = await locate(text, set);
  expect(faultsOf(located)).toEqual([]);
  return located.spec;
}

describe("expressions", () => {
  const bodyOf = async (text) => (await specOf(`function f(a, b, c) = ${text}\nnetwork { dense(1) }`)).functions.f.body;
  const grouped = (node) =>
    node.op === "negate"
      ? `(-${grouped(node.arg)})`
      : "left" in node && node.op !== "if"
        ? `(${grouped(node.left)} ${node.op} ${grouped(node.right)})`
        : showExpression(node);

  it.each([
    ["a-b-1", "((a - b) - 1)", "a - b - 1"],
    ["a-(b-c)", "(a - (b - c))", "a - (b - c)"],
    ["a+(b+c)", "(a + (b + c))", "a + (b + c)"],
    ["((a))+(b*c)", "(a + (b * c))", "a + b * c"],
    ["2*-a/+b", "((2 * (-a)) / b)", "2 * -a / b"],
    ["-a^2", "(-(a ^ 2))", "-a^2"],
    ["(-a)^2", "((-a) ^ 2)", "(-a)^2"],
    ["a^-2*b", "((a ^ (-2)) * b)", "a^-2 * b"],
    ["a^b^c", "(a ^ (b ^ c))", "a^b^c"],
    ["(a^b)^c", "((a ^ b) ^ c)", "(a^b)^c"],
    ["-(a*b)", "(-(a * b))", "-(a * b)"],
    ["1e-3-a", "(0.001 - a)", "0.001 - a"],
    ["\n  a- # why\n  b\n  * c", "(a - (b * c))", "a - b * c"],
    ["if(a\n  == b,\n  1, max(a,b))", "if(a == b, 1, max(a, b))", "if(a == b, 1, max(a, b))"],
  ])("%j", async (text, tree, canonical) => {
    const body = await bodyOf(text);
    expect([grouped(body), showExpression(body), await bodyOf(canonical)]).toEqual([tree, canonical, body]);
  });
});

it("fills in the constants of every use, and keeps built-ins as words", async () => {
  const text = `network { activation(s); activation(s(2)); activation(s(c: 1/4)); activation(relu) }
function s(x, b: 1, c: -2) = later(x, c) * b
function later(x, k) = x + k
function own(p, y) = p - y`;
  const { network, functions } = await specOf(text);
  const uses = [
    { b: 1, c: -2 },
    { b: 2, c: -2 },
    { b: 1, c: 0.25 },
  ].map((constants) => ({ name: "s", constants }));
  expect(network.map(({ name }) => name)).toEqual([...uses, "relu"]);
  expect(functions.s).toMatchObject({ inputs: ["x"], constants: { b: 1, c: -2 } });
  for (const [written, loss] of [
    ["own", { name: "own", constants: {} }],
    ["huber", { name: "huber", constants: { delta: 1 } }],
    ["huber(0.5)", { name: "huber", constants: { delta: 0.5 } }],
    ["quantile(q: 1/4)", { name: "quantile", constants: { q: 0.25 } }],
    ["absolute", "absolute"],
  ])
    expect((await specOf(text, [`train.loss=${written}`])).train.loss).toEqual(loss);
});

it("leaves out a faulty function, those that call it, and their uses", async () => {
  const located = await locate(
    "function f(x) = z\nfunction g(x) = f(x)\nfunction h(x) = x\nnetwork { dense(1, activation: g) }",
  );
  const { spec, isSound } = located;
  expect(faultsOf(located)).toEqual(["1 E202 unknown name `z`"]);
  expect([Object.keys(spec.functions), spec.network[0].activation]).toEqual([["h"], "linear"]);
  expect([["network"], ["functions", "g"], ["functions", "h"]].map(isSound)).toEqual([false, false, true]);
});

it.each([
  [
    "block b(n, r: 0.5) { dense(n); dropout(r) }",
    "b(2); b(r: 0, n: 3)",
    "dense(2); dropout(0.5); dense(3); dropout(0)",
  ],
  [
    "block b(w, n) { dense(w-1); dense(w -1); dense((w + n) / 2); dense(2^n); dense(-n*-1); dense(w-(n)) }",
    "b(6, 2)",
    "dense(5); dense(5); dense(4); dense(4); dense(2); dense(4)",
  ],
  [
    "block a(n) { dense(n) }\nblock b(n, m: n * 2) { a(n-1); a(m) }",
    "b(1 + 2); dense(100 * 1.1)",
    "dense(2); dense(6); dense(110)",
  ],
  [
    "block b(k, p, on) { conv2d(1, kernel: k, padding: p, bias: on) }",
    "b([3, 2 - 1], same, false)",
    "conv2d(1, kernel: [3, 1], padding: same, bias: false)",
  ],
  [
    "block b(n, activation) { dense(n, activation: activation) }",
    "b(outputs, softmax)",
    "dense(outputs, activation: softmax)",
  ],
  [
    'block a(c) { select(c) }\nblock b(age) { a([age, "age", age-group, "1-2"]) }',
    "b(x)",
    'select([x, age, age-group, "1-2"])',
  ],
  ["block b(n) { repeat(n - 1) { dense(6 / (n - 1)) } }", "b(1); b(3)", "dense(3); dense(3)"],
  [
    "block two { dense(1); dense(2) }\nblock one() { dense(3) }",
    "add { two(); one; repeat(2) { two } }",
    "add { chain { dense(1); dense(2) }; dense(3); chain { dense(1); dense(2) }; chain { dense(1); dense(2) } }",
  ],
  [
    "block two { dense(1); dense(2) }",
    "residual { two; repeat(2) { flatten } }",
    "residual { dense(1); dense(2); flatten; flatten }",
  ],
  ["block __proto__(constructor)\n{ dense(constructor) }", "repeat(times: 2)\n{ __proto__(1) }", "dense(1); dense(1)"],
])("%j writes out %j", async (definitions, statements, layers) => {
  const text = `network { ${statements} }\n${definitions}`;
  const expected = await specOf(`network { ${layers} }`);
  expect(await specOf(text)).toEqual(expected);
  expect(await specOf(formatSpec(formatSpec(text, { to: "yaml" }), { syntax: "yaml", to: "mlspec" }))).toEqual(
    expected,
  );
});

it("takes blocks and containers in --set", async () => {
  const set = ["network=[b(2 * 2), residual([repeat(2, layers: [flatten])])]"];
  expect(await specOf("block b(n) { dense(n) }", set)).toEqual(
    await specOf("network { dense(4); residual { flatten; flatten } }"),
  );
});

it("leaves the new words free as names", async () => {
  const words = ["function", "block", "repeat", "chain", "add", "select", "identity", "exp", "balanced", "if", "a-1"];
  for (const word of words) {
    const spec = await specOf(
      `model ${word}\ndata { label = weight }\nfeatures { columns = [\n${word},\nx] }\nnetwork { dense(1) }\ntrain { optimizer = gd; block = 8 }`,
    );
    expect([spec.model, spec.features.columns, "functions" in spec]).toEqual([word, [word, "x"], false]);
  }
});

it("stores functions of any name, and containers in short", async () => {
  const spec = await specOf(
    "function __proto__(x, constructor: 2) = x^constructor\nnetwork { residual { activation(__proto__); maxpool([2, 1]) } }",
  );
  const json = JSON.stringify(specToJson(spec));
  expect(json).toContain('"functions":{"__proto__":{"arguments":["x",{"constructor":2}],"value":"x^constructor"}}');
  expect(json).toContain(
    '[{"residual":[{"activation":{"name":{"__proto__":{"constructor":2}}}},{"maxpool":{"size":[2,1]}}]}]',
  );
  expect(JSON.stringify(checkTree(fromJson(JSON.parse(json), "")).spec)).toBe(JSON.stringify(spec));
});

it("formats each syntax to itself and to the other", () => {
  expect(formatSpec(LANGUAGE)).toBe(LANGUAGE);
  expect(formatSpec(LANGUAGE, { to: "yaml" })).toBe(LANGUAGE_YAML);
  expect(formatSpec(LANGUAGE_YAML, { syntax: "yaml", to: "mlspec" })).toBe(LANGUAGE);
  expect(formatSpec("network {\n  chain { flatten } # why\n}", { to: "yaml" })).toBe(
    "network:\n  # why\n  - chain:\n      - flatten\n",
  );
});

it.each([
  ["mlspec", LANGUAGE, ["age", "layernorm", "hidden", "swish"]],
  ["yaml", LANGUAGE_YAML, ["age", "layernorm", "hidden", "swish"]],
])("places the paths of the expanded network in %s", async (syntax, text, expected) => {
  const { at, has, diagnostics } = await parseSpec({ file: "a", text }, syntax);
  const paths = [
    ["network", 0, "concat", "layers", 0, "chain", "layers", 0, "select", "columns", 0],
    ["network", 3, "residual", "layers", 0],
    ["network", 3, "residual", "layers", 1, "dense", "units"],
    ["functions", "swish"],
  ];
  const textAt = ({ source, column, length }) => source.slice(column - 1, column - 1 + length);
  expect([diagnostics, paths.map((path) => textAt(at(path))), paths.every(has)]).toEqual([[], expected, true]);
});

it("tells an editor what a name and a layer stand for", async () => {
  const located = await locate(LANGUAGE);
  const where = ({ line, column }) => `${line}:${column}`;
  const swish = findSymbolAt(located, 28, 15);
  expect([swish.kind, where(swish.place), swish.uses.map(({ line }) => line)]).toEqual([
    "function",
    "4:10",
    [5, 7, 21, 28],
  ]);
  expect(swish.arguments.map(({ name, fallback }) => [name, fallback])).toEqual([
    ["x", undefined],
    ["beta", "1"],
  ]);
  expect(where(findSymbolAt(located, 14, 12).place)).toBe("7:13");
  const pathsAt = (line, column) => findLayersAt(located, line, column).map(({ path }) => path.join("."));
  expect(pathsAt(10, 6)).toEqual(["network.2.residual.layers.0", "network.3.residual.layers.0"]);
  expect(pathsAt(27, 16)).toHaveLength(10);
});

it("names the calls in the formats of CI", async () => {
  const [fault] = (await locate("block b(n) { dropout(n) }\nnetwork { b(2) }")).diagnostics;
  expect(githubLine(fault)).toMatch(/but is `2`%0Aa:2:13: note: `n` is given here\n$/);
  const region = { startLine: 2, startColumn: 13, endColumn: 14 };
  expect(sarifLog([fault]).runs[0].results[0].relatedLocations).toEqual([
    { id: 0, message: { text: "`n` is given here" }, physicalLocation: { artifactLocation: { uri: "a" }, region } },
  ]);
});

it("has a schema that refuses what it can", () => {
  const validate = new Ajv({ allowUnionTypes: true, strictTypes: true }).compile(specSchema());
  const functions = "functions: { f: { arguments: [x], value: x } }\n";
  const valid = [
    LANGUAGE_YAML,
    "network: [dense: 2 * 8]",
    "blocks: { dense: { layers: [] } }\nnetwork: [dense, flatten]",
  ];
  const invalid = [
    "network: [dens: 1]",
    "network: [dense: wide]",
    "network: [dense: '8']",
    "network: [residual: []]",
    "network: [repeat: { times: 2, layers: [activation: f] }]",
    "network: [flatten]\ntrain: { loss: f }",
    "network: [flatten]\ntrain: { epochs: 2 * 8 }",
    `${functions}network: [residual: [stage]]`,
    "functions: { f: { arguments: [x] } }\nnetwork: [flatten]",
    "blocks: { b: { layers: [dense: { unit: 1 }] } }\nnetwork: [b]",
  ];
  expect(valid.filter((text) => !validate(parseYaml(text)))).toEqual([]);
  expect(invalid.filter((text) => validate(parseYaml(text)))).toEqual([]);
});

describe("limits", () => {
  const levels = (count, line) => Array.from({ length: count }, (_, i) => line(i + 1, i)).join("\n");
  const nest = (count, open, inner) => `${`${open} { `.repeat(count)}${inner}${" }".repeat(count)}`;
  const layers = (name) => `1 E304 \`${name}\` brings the network to more than 1,024 layers`;
  const columns = Array.from({ length: 20_000 }, (_, i) => `c${i}`).join(",");

  it.each([
    ["network { repeat(1e9) { flatten } }", layers("repeat")],
    ["network { repeat(1e300) { repeat(1e300) {} }; flatten }"],
    ["network { repeat(1024) { flatten } }"],
    ["network { repeat(512) { chain { flatten } }; identity }", layers("identity")],
    [`network { ${nest(8, "repeat(3)", "flatten")} }`, layers("repeat")],
    [`network { b30 }\nblock b0 { flatten }\n${levels(30, (n, m) => `block b${n} { b${m}; b${m} }`)}`, layers("b30")],
    [
      `network { b30(1) }\nblock b0(n) {}\n${levels(30, (n, m) => `block b${n}(n) { b${m}(2 * n); b${m}(2 * n + 1) }`)}`,
      "1 E304 `b30` takes too many steps to write out",
    ],
    [
      `network { b600 }\nblock b0 { flatten }\n${levels(600, (n, m) => `block b${n} { b${m} }`)}`,
      "1 E304 `b600` calls blocks more than 32 deep",
    ],
    [
      `network { repeat(1000) { select([${columns}]) } }`,
      "1 E304 `repeat` brings the network to more than 1,048,576 characters of arguments",
    ],
    [`network { ${nest(11, "chain", "flatten")} }`, "1 E304 containers nest more than 10 deep here"],
    [`network { ${nest(9, "repeat(1)", "flatten")} }`, "1 E304 containers and repeats nest too deep here"],
    [
      `network { ${nest(900, "chain", "flatten")} }`,
      "1 E304 containers and repeats nest too deep here",
      "1 E304 braces nest more than 32 deep",
    ],
    [
      `network { activation(f60) }\nfunction f0(x) = x\n${levels(60, (n, m) => `function f${n}(x) = f${m}(f${m}(x))`)}`,
      "11 E304 `f9` has 1,022 operations, with the functions that it calls written out",
    ],
    [
      `network { activation(f999) }\n${levels(999, (n) => `function f${1000 - n}(x) = f${999 - n}(x)`)}\nfunction f0(x) = x`,
    ],
    [`function f(x) = x${"+x".repeat(100_000)}\nnetwork { flatten }`, "1 E304 an expression may have 1,000 operations"],
    [`function f(x) = ${"-".repeat(100_000)}x\nnetwork { flatten }`, "1 E304 an expression may have 1,000 operations"],
    [`function f(x) = ${"(".repeat(100_000)}x\nnetwork { flatten }`, "1 E304 parentheses nest more than 32 deep"],
    [
      `function f(x) = x${"^x".repeat(1000)}\nnetwork { repeat(21) { activation(f) } }`,
      "2 E304 `repeat` brings the network to more than 20,000 operations in functions",
    ],
  ])("case %#", async (text, ...faults) => {
    expect(faultsOf(await locate(text))).toEqual(faults);
  });

  it("hold for a stored spec", () => {
    const nested = (count) => (count === 0 ? "flatten" : { chain: [nested(count - 1)] });
    const functions = { f: { arguments: ["x"], value: `x${"*x".repeat(1001)}` } };
    expect(
      faultsOf(checkTree(fromJson({ functions, network: [nested(11), { chain: Array(1025).fill("flatten") }] }, "a"))),
    ).toEqual([
      " E304 an expression may have 1,000 operations",
      " E304 containers nest more than 10 deep here",
      " E304 `chain` brings the network to more than 1,024 layers",
    ]);
  });

  it("leave room for the deepest spec in YAML and in a plan", async () => {
    const layer = "dense(1, activation: f(k: 2))";
    const text = `function f(x, k: 1) = x\nblock b { ${nest(8, "repeat(1)", layer)} }\nnetwork { ${nest(10, "chain", "b")} }`;
    const spec = await specOf(text);
    expect(nestsTooDeep({ spec: specToJson(spec) })).toBe(false);
    expect((await parseSpec({ file: "a.yaml", text: formatSpec(text, { to: "yaml" }) })).spec).toEqual(spec);
  });
});
