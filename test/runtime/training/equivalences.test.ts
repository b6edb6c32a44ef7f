// Specs that mean the same must train to the same objective, and networks at the edges must train at all.
import { expect, it } from "vitest";
import { check, compile, dump, parse, train } from "../../../api/index.js";
import { faultsOf, file } from "../../support/files.js";

const ROWS = Array.from({ length: 40 }, (_, i) => ({ a: 1 + (i % 7), b: 1 + ((i * 5) % 11) }));
const withLabel = (of) => ROWS.map((row) => ({ ...row, label: of(row) }));
const QUANTITIES = withLabel(({ a, b }) => 20 + a * 1.5 + b / 3);
const CLASSES = withLabel(({ a, b }) => Number(a > b));
const IMAGES = ROWS.map(({ a, b }) => ({
  features: Array.from({ length: 36 }, (_, i) => Math.sin(a * i + b)),
  label: a,
}));
const SHAPE = "features { shape = [6, 6, 1] }\ndata { task = regression }\n";

const run = async (text, data) =>
  train(await parse(`${text}\ntrain { epochs = 3; batch = 8 }`), { data, backend: "wasm" });
const objectiveOf = async (text, data) => (await run(text, data)).report.objective;

it.each([
  ["a lone branch", "", "add { dense(1, activation: softplus) }", "dense(1, activation: softplus)", QUANTITIES],
  ["a lone softmax branch", "", "concat { dense(2, activation: softmax) }", "dense(2, activation: softmax)", CLASSES],
  ["a function that does nothing", "function f(x) = x", "dense(1, activation: f)", "dense(1)", QUANTITIES],
  [
    "a last function",
    "function f(x) = sigmoid(x)",
    "dense(1, activation: f)",
    "dense(1, activation: sigmoid)",
    CLASSES,
  ],
  [
    "a function's first weights",
    "function f(x) = selu(x)",
    "dense(3, activation: f); dense(1)",
    "dense(3, activation: selu); dense(1)",
    QUANTITIES,
  ],
  [
    "all columns, with dropout",
    "",
    "select([a, b]); dense(5); dropout(0.3); dense(1)",
    "dense(5); dropout(0.3); dense(1)",
    QUANTITIES,
  ],
  [
    "the mean of one pixel",
    SHAPE,
    "conv2d(4); maxpool(4); global_avgpool; dense(1)",
    "conv2d(4); maxpool(4); flatten; dense(1)",
    IMAGES,
  ],
])("%s", async (_, before, layers, plain, data) => {
  expect(await objectiveOf(`${before}\nnetwork { ${layers} }`, data)).toBe(
    await objectiveOf(`${before}\nnetwork { ${plain} }`, data),
  );
});

it("a function behind a convolution gives the built-in's code, with the pool fused", async () => {
  const codeWith = async (name) => {
    const network = `network { conv2d(4, activation: ${name}); maxpool(2); flatten; dense(1) }`;
    return dump(await compile(await parse(`${SHAPE}function soft(x) = x / (1 + abs(x))\n${network}`)), "wat");
  };
  expect(await codeWith("soft")).toBe(await codeWith("elliott"));
});

it.each([
  ["softplus", "softplus", 0],
  ["softplus", "linear", 1],
])("a sum of %s and %s has its label standardised only if it can reach any value", async (first, second, isScaled) => {
  const { model } = await run(
    `network { add { dense(1, activation: ${first}); dense(1, activation: ${second}) } }`,
    QUANTITIES,
  );
  const mean = QUANTITIES.reduce((sum, { label }) => sum + label, 0) / QUANTITIES.length;
  expect(model.fitted.scaling.label.center).toBeCloseTo(isScaled * mean, 9);
});

it("warns of a sum of probabilities", async () => {
  expect(
    await check(file("a.mlspec", "network { add { repeat(2) { dense(1, activation: sigmoid) } } }")),
  ).toMatchObject([{ code: "W301", help: "leave the branches linear, and put `activation(sigmoid)` after it" }]);
});

const ROOT =
  "function root(x) = sqrt(x)\nfeatures { scale = none }\nnetwork { activation(root); dense(2, activation: softmax) }";

it("gives no class to a row whose scores are NaN, and says where it is", async () => {
  const { model } = await run(ROOT, CLASSES);
  const data = file("rows.csv", "a,b,label\n7,1,1\n-1,1,0\n1,-1,0\n");
  const warnings = [];
  const onWarning = ({ message, place }) => warnings.push([place.line, message]);
  expect((await model.predict(data, { onWarning })).predictions).toEqual([expect.stringMatching(/^[01]$/), "", ""]);
  await model.evaluate(data, { onWarning });
  expect(warnings).toEqual([
    [3, "the model gives NaN for this row and 1 other, so there is no prediction"],
    [3, "the model gives NaN for this row and 1 other, so the metrics are wrong"],
  ]);
});

it("points to the functions in use when training diverges", async () => {
  expect(await faultsOf(run(ROOT, [...CLASSES, { a: -1, b: 1, label: 0 }]))).toMatchObject([
    {
      code: "E602",
      notes: [{ message: "`root` may have no finite value or slope for some input", place: { line: 1 } }],
    },
  ]);
});

it("trains with the filler rows of a short batch behind batchnorm", async () => {
  const text = "function root(x) = sqrt(abs(x))\nnetwork { dense(3); batchnorm; activation(root); dense(1) }";
  const spec = await parse(`${text}\ntrain { batch = 64; epochs = 2 }\ndistribute { partitions = 2 }`);
  expect((await train(spec, { data: QUANTITIES.slice(0, 37) })).report.objective).toBeLessThan(5);
});

it.each([
  ["", "dense(2); repeat(1020) { activation(mish) }"],
  ["", "flatten; repeat(1020) { activation(mish) }"],
  [`function f(x) = ${Array(900).fill("x").join(" + ")}`, "dense(2); repeat(20) { activation(f) }"],
  ["function f(x) = if(x >= 0, x, x / 9)", "dense(2); repeat(300) { activation(f) }"],
  ["", "dense(2); repeat(200) { layernorm }"],
  ["", "repeat(200) { batchnorm }"],
])("compiles a very deep network, %#", async (before, layers) => {
  const plan = await compile(await parse(`${before}\nfeatures { shape = [3] }\nnetwork { ${layers}; dense(1) }`));
  expect(Math.max(...plan.programs[0].kernels.map(({ values }) => values.length))).toBeLessThan(3000);
  expect(await dump(plan, "wat")).toContain("(module");
});

it.each([
  ["network { select(a, b); dense(1) }", [], "a list goes in brackets, as in `select([a, b])`"],
  ["network { dense(1, activation: sin) }", [], "define it, as in `function f(x) = sin(x)`, and write `f` here"],
  ["block b(n) { dense(max(n, 2)) }\nnetwork { b(1) }", [], "arithmetic in an argument takes `+ - * / ^`"],
  ["network { dense(1) }", ["functions.f.value=2"], expect.stringContaining("change it in the spec")],
])("gives the cure for %j", async (text, set, help) => {
  expect(await check(file("a.mlspec", text), { set })).toMatchObject([{ severity: "error", help }]);
});
