// The exact diagnostics for mistakes in functions, blocks, repeats and containers. Shapes are the compiler's to test.
import { expect, it } from "vitest";
import { diagnose, formatDiagnostic, limitDiagnostics } from "../../grammar/diagnostics/diagnostic.js";
import { parseSpec } from "../../grammar/parse.js";

const NETWORK = "\nnetwork { dense(1) }";
const lines = (...all) => all.join("\n");

const FUNCTIONS = {
  "unknown names": lines(
    "function f(x, beta: 1) = x * sigmod(bta * x) + y + pi + exp",
    "function g(x) = pow(x, 2) + softmax(x) + x(1 - x)",
    "network { dense(1, activation: f) }",
  ),
  "wrong arguments in an expression": lines(
    "function f(x, beta: 1) = max(x) + exp(x, 2) + abs(x: 1)",
    "function g(x) = f() + f(x, 1, 2) + f(x, bta: 2) + f(x, 1, beta: 2)" + NETWORK,
  ),
  "wrong signatures": lines(
    "function f(beta: 1, x) = x",
    "function g(x, x) = x",
    "function h(x, k: relu, m: 1e999) = x",
    "function i(x, 3) = 1e999",
    "function j(x) = 1e999" + NETWORK,
  ),
  "wrong uses": lines(
    "function swish(x, beta: 1) = x * sigmoid(beta * x)",
    "function gap(p, y) = p - y",
    "network {",
    "  dense(1, activation: gap)",
    "  dense(1, activation: swsh)",
    "  activation(swish(x))",
    "  activation(swish(1, 2))",
    "  activation(swish(bta: 1))",
    "  activation(relu(x))",
    "  activation(2 * x)",
    "  swish",
    "}",
    "train { loss = swish }",
  ),
  recursion: lines(
    "function f(x) = f(x)",
    "function a(x) = b(x)",
    "function b(x) = c(x)",
    "function c(x) = 1 + a(x)" + NETWORK,
  ),
  names: lines(
    "function my-act(x) = x",
    "function linear(x) = x",
    "function if(x) = x",
    "function relu(x) = relu(x)",
    "function huber(p, y) = p - y",
    "function huber(p, y) = y - p",
    "network { dense(1, activation: my-act); dense(1, activation: linear) }",
  ),
  "other languages": lines(
    "function a(x) = x ** 2",
    "function b(x) = x > 0 ? x : 0",
    "function c(x) = 2x",
    "function d(x) = if(x, 1, 0)",
    "function e(x) = if(x > 0, 1)",
    "function f(x) {",
    "  return x",
    "}",
    "function g(x, k = 1) = x",
    "function h(x) = math.exp(x)",
    "i(x) = x",
    "functions { j = 1 }" + NETWORK,
  ),
  "an unfinished expression": lines("function f(x) = max(x, 0", "function g(x) = x +", "function h(x) =" + NETWORK),
  "a definition inside a section": "network {\n  function f(x) = x\n  dense(1, activation: f)\n}",
  "losses and weights": `train { loss = quantile; class_weights = balancd }${NETWORK}`,
  "ranges of losses and weights": `train { loss = huber(-1); class_weights = [1] }${NETWORK}`,
};

const BLOCKS = {
  "a bad argument": "block b(width) {\n  dense(width)\n}\nnetwork {\n  b(0)\n  b(4)\n  b(relu)\n}",
  "a bad argument passed on": "block a(n) { dense(n) }\nblock b(m: 0) { a(m) }\nnetwork { repeat(3) { b } }",
  "a bad item of a list": "block b(k) { maxpool(k) }\nnetwork { b([2, 0]) }",
  "a size that is not whole": "block b(width) { dense(width/2) }\nnetwork { b(15) }",
  "wrong arithmetic": lines(
    "block b(width) {",
    "  dense(widht * 2)",
    "  dense(widht)",
    '  dense("width")',
    "  dense(width ** 2)",
    "  dense(max(width, 2) / 2)",
    "  select([width * 2])",
    "}",
    "block c(n) { dense(n * 2) }",
    "network { c(outputs); dense(1 / 0); dense(outputs * 2) }",
  ),
  "a fault of the block itself, called twice": "block b { dense(3, activation: rleu) }\nnetwork { b; b() }",
  "faults that the network does not reach":
    "block b(n, rate: 2) { dense(n, bias: 1); dropout(rate) }\nnetwork { repeat(0) { dens(1) }; dense(1) }",
  "wrong calls": lines(
    "block stage(width, drop: 0.1) { dense(width) }",
    "network {",
    "  stage",
    "  stage(1, 2, 3)",
    "  stage(1, dorp: 2)",
    "  stage(1, width: 2)",
    "  stage(drop: 0, 1)",
    "  stag(1)",
    "  stage(dense(3))",
    "  stage([[1]])",
    "  stage(1) { dense(1) }",
    "}",
  ),
  "an argument as a layer": "block b(norm) { norm }\nnetwork { b(layernorm) }",
  recursion: "block a { b }\nblock b {\n  residual { a }\n}\nnetwork { a }",
  names:
    "block chain { flatten }\nblock flatten { identity }\nblock b(a-b) { flatten }\nnetwork { chain { flatten }; b(1) }",
  "wrong groups": lines(
    "network {",
    "  dense(3) { dense(1) }",
    "  residual(3)",
    "  residual(3) { dense(1) }",
    "  residual",
    "  repeat 3 { dense(1) }",
    "  repeat { dense(1) }",
    "  repeat(1.5) { dense(1) }",
    "  resdual { dense(1) }",
    "  concat { dense(1), dense(2) }",
    "}",
  ),
  "empty groups":
    "block none {}\nnetwork {\n  chain {}\n  add { repeat(0) { dense(1) } }\n  concat { identity; none }\n}",
  "an empty network": "network { repeat(0) { dense(1) } }",
  "a repeat among branches": "network { concat { repeat(2) { dense(1); dense(2) } } }",
  pairs: "network { conv2d(1, kernel: [3]); maxpool([1, 2, 3]); avgpool(big); select(age); select([]) }",
  "a container's missing }": "network {\n  residual {\n    dense(1)\n  dense(1)\n}\ntrain { epochs = 0 }",
  "a block's missing }": "block b {\n  residual { dense(1) }\n\nblock c { b }\nnetwork { c }",
  "a container's missing {": "network {\n  repeat(2)\n    dense(1)\n  }\n  dense(1)\n}",
  "a block's missing {": "block b(n)\n  residual { dense(n) }\n}\nnetwork { b(1) }",
  "a section's missing {": "network\n  residual { dense(1) }\n}",
  "a block without its keyword or name": `stage(n) { dense(n) }\nblock { dense(1) }${NETWORK}`,
};

const YAML = {
  "columns in expressions": lines(
    "functions:",
    "  a: { arguments: [x], value: x * bta }",
    "  b: { arguments: [x], value: 'max(x, 0) + bta' }",
    "  c:",
    "    arguments: [x]",
    "    value: >-",
    "      x -",
    "      -bta",
    "  d:",
    "    arguments: [x]",
    "    value: x +",
    "      x ** 2",
    "network: [dense: 1]",
  ),
  "wrong definitions": lines(
    "functions:",
    "  a: x * x",
    "  b: { args: [x], value: x }",
    "  c: { arguments: x, value: x }",
    "  d: { arguments: [x] }",
    "blocks:",
    "  e: { layers: flatten }",
    "block: {}",
    "network: [dense: 1]",
  ),
  "wrong calls": lines(
    "functions: { swish: { arguments: [x, beta: 1], value: x } }",
    "blocks:",
    "  stage: { arguments: [width], layers: [dense: width / 2] }",
    "network:",
    "  - stage: 3",
    "  - stage:",
    "  - repeat: 3",
    "  - repeat: { count: 3, layers: [flatten] }",
    "  - residual: flatten",
    "  - activation: { swish: 2 }",
    "  - activation: swish(2)",
    "  - dense: '2 * 8'",
  ),
};

it.each([
  ["functions", FUNCTIONS, "a.mlspec"],
  ["blocks", BLOCKS, "a.mlspec"],
  ["definitions-yaml", YAML, "a.yaml"],
])("words the errors of %s", async (title, cases, file) => {
  const sections = [];
  for (const [name, text] of Object.entries(cases)) {
    const { diagnostics } = await parseSpec({ file, text });
    expect(diagnostics, name).not.toEqual([]);
    sections.push(`==== ${name}\n${diagnostics.map((diagnostic) => formatDiagnostic(diagnostic)).join("\n")}\n`);
  }
  await expect(sections.join("\n")).toMatchFileSnapshot(`__snapshots__/${title}.txt`);
});

it("adds the calls to any diagnostic at a layer of a block, and tells a repeated fault once", async () => {
  const text = "block a { dense(1) }\nblock b { a }\nnetwork {\n  repeat(2) { b }\n  a\n}";
  const { at } = await parseSpec({ file: "f", text });
  const all = [0, 1, 2].map((i) => diagnose("shape", `\`dense_${i + 1}\` gives [${i}]`, at(["network", i])));
  const place = (line, column, length) => ({ file: "f", line, column, length, source: text.split("\n")[line - 1] });
  const common = { severity: "error", code: "E301", place: place(1, 11, 8) };
  expect(limitDiagnostics(all)).toStrictEqual([
    {
      ...common,
      message: "`dense_1` gives [0]",
      notes: [
        { message: "in this call of `a`", place: place(2, 11, 1) },
        { message: "in this call of `b`", place: place(4, 15, 1) },
      ],
    },
    { ...common, message: "`dense_3` gives [2]", notes: [{ message: "in this call of `a`", place: place(5, 3, 1) }] },
  ]);
});
