// Trains each network here and in PyTorch, in f64, from the same weights and on the same batches.
import { execFileSync } from "node:child_process";
import { beforeAll, expect, it } from "vitest";
import { parse, train } from "../../api/index.js";
import { deriveKey, shuffle, STREAMS } from "../../data/random.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { MAIN_TARGETS, onTargets } from "../support/backends.js";
import { closeTo } from "../support/cluster.js";
import { noise } from "../support/execute.js";

/** Two full batches and a short one. */
const ROWS = 21;
const SETTINGS = { optimizer: { sgd: { rate: 0.05, momentum: 0.5 } }, batch: 8, epochs: 3, precision: "f64", seed: 7 };
const TOLERANCE = 1e-11;

/** train_torch.py spells these in Python. */
const FUNCTIONS = {
  snake: { arguments: ["x", { a: 1.5 }], value: "if(x > 0, x + sin(a * x)^2 / a, x * (1 + x^2)^-0.75)" },
  log_cosh: { arguments: ["p", "y"], value: "log((exp(p - y) + exp(y - p)) / 2)" },
};

const dense = (units, activation = "linear", more = {}) => ({ dense: { units, activation, ...more } });
const conv = (filters, kernel, more = {}) => ({ conv2d: { filters, kernel, activation: "tanh", ...more } });
const same = (filters, kernel, more = {}) => conv(filters, kernel, { padding: "same", ...more });
const batchnorm = (settings = {}) => ({ batchnorm: settings });
const layernorm = (settings = {}) => ({ layernorm: settings });
const relu = { activation: { name: "relu" } };
const flatten = { flatten: {} };
const globalMean = { global_avgpool: {} };

const body = (layers, shape = [5]) => ({
  network: [...layers, dense(3, "softmax")],
  shape,
  classes: 3,
  train: { loss: "cross_entropy" },
});
const image = (layers) => body(layers, [7, 6, 2]);

/** `classes` is 0 for a regression. */
const head = (loss, last, classes, { weighted, ...more } = {}) => ({
  network: [dense(6, "tanh"), last],
  shape: [5],
  classes,
  weighted,
  train: { loss, ...more },
});

const CLASSIFIER_VARIANTS = {
  "": {},
  " with label smoothing": { label_smoothing: 0.2 },
  " with row weights": { weighted: true },
  " with balanced classes": { class_weights: "balanced" },
  " with smoothing and both weights": { label_smoothing: 0.1, weighted: true, class_weights: "balanced" },
};

const CASES = {
  layernorm: body([dense(17), layernorm(), relu, dense(4), layernorm({ epsilon: 0.1 })]),
  "layernorm of the input": body([layernorm()]),
  "layernorm of an image's channels": image([layernorm({ epsilon: 0.1 }), conv(5, [3, 3]), layernorm(), flatten]),
  batchnorm: body([dense(17), batchnorm(), relu, dense(4, "tanh"), batchnorm({ momentum: 0.4, epsilon: 0.1 })]),
  "batchnorm of the input": body([batchnorm({ momentum: 1 })]),
  "batchnorm of images": image([batchnorm(), conv(17, [3, 3]), batchnorm({ momentum: 0.3 }), relu, flatten]),
  branches: body([
    { residual: [dense(7, "gelu"), dense(5)] },
    { concat: [dense(3, "tanh"), { multiply: [dense(4, "sigmoid"), dense(4), dense(4, "elu")] }, layernorm()] },
    { add: [dense(6), { chain: [dense(2, "relu"), batchnorm({ epsilon: 0.01 }), dense(6)] }] },
  ]),
  "a ResNet": image([
    same(16, [3, 3]),
    { residual: [same(16, [3, 3], { activation: "linear", bias: false }), batchnorm(), relu, same(16, [3, 3])] },
    { add: [same(5, [3, 3], { stride: [2, 2] }), conv(5, [1, 1], { stride: [2, 2] })] },
    globalMean,
  ]),
  "branches of images": image([
    { concat: [same(3, [1, 3]), relu, { multiply: [same(2, [2, 1]), batchnorm()] }] },
    { concat: [globalMean, flatten] },
  ]),
  "oblong convolutions": image([conv(3, [3, 2], { stride: [1, 2] }), same(4, [2, 3], { stride: [2, 1] }), flatten]),
  "oblong pools": image([
    same(4, [1, 4]),
    { maxpool: { size: [1, 2] } },
    { avgpool: { size: [3, 2], stride: [2, 1] } },
    { maxpool: { size: [2, 1], stride: [1, 1] } },
    flatten,
  ]),
  "the mean of the input's pixels": image([globalMean]),
  ...Object.fromEntries(
    [...Object.keys(ACTIVATIONS), "snake"].map((name) => [`the activation ${name}`, body([dense(9, name)])]),
  ),
  ...Object.fromEntries(
    Object.entries(CLASSIFIER_VARIANTS).flatMap(([variant, more]) => [
      [`cross_entropy${variant}`, head("cross_entropy", dense(3, "softmax"), 3, more)],
      [`logistic${variant}`, head("logistic", dense(1, "sigmoid"), 2, more)],
    ]),
  ),
  "cross_entropy with a list of weights": head("cross_entropy", dense(3), 3, { class_weights: [0.5, 3, 1] }),
  "logistic for three classes": head("logistic", dense(3), 3, { label_smoothing: 0.3 }),
  hinge: head("hinge", dense(1), 2),
  "hinge for three classes, with row weights": head("hinge", dense(3), 3, { weighted: true }),
  squared: head("squared", dense(1), 0),
  "squared for classes": head("squared", dense(3, "softmax"), 3),
  absolute: head("absolute", dense(1), 0),
  huber: head({ huber: 0.6 }, dense(1), 0),
  "quantile with row weights": head({ quantile: 0.8 }, dense(1), 0, { weighted: true }),
  "poisson after exp": head("poisson", dense(1, "exp"), 0),
  "poisson after softplus": head("poisson", dense(1, "softplus"), 0),
  "a loss of the spec's own": head("log_cosh", dense(1), 0),
  "a loss of the spec's own, for two classes": head("log_cosh", dense(1, "sigmoid"), 2, { weighted: true }),
};

function shuffledRows(epoch) {
  const order = Uint32Array.from(Array(ROWS).keys());
  shuffle(order, deriveKey(SETTINGS.seed, STREAMS.shuffle, epoch, 0));
  return [...order];
}

/** The spec, its data and the model to start from; and the same for PyTorch. */
async function prepare({ network, shape, classes, weighted, train: own }) {
  const width = shape.reduce((a, b) => a * b);
  const features = Array.from({ length: ROWS }, (_, row) => [...noise(width, row)].map((x) => 2 * x + 0.5));
  // The classes are of unequal size, and the quantities are counts.
  const labels = features.map(([x], row) => (classes ? (row % 5) % classes : Math.round(x * x)));
  const rowWeights = weighted && features.map((_, row) => (row % 4) * 1.5);
  const data = features.map((x, row) => ({ x, ...(weighted && { w: rowWeights[row] }), label: labels[row] }));
  const settings = { ...SETTINGS, ...own };
  const tree = {
    functions: FUNCTIONS,
    data: { task: classes ? "classification" : "regression", ...(weighted && { weight: "w" }) },
    features: { shape, scale: "none" },
    network,
    train: settings,
  };
  const specWith = (...set) => parse(JSON.stringify(tree), { syntax: "yaml", set });
  // A first epoch moves the biases, scales and statistics off 0 and 1, where a fault could hide.
  const { model: from } = await train(await specWith("train.epochs=1"), { data, backend: "wasm" });
  const { center, spread } = from.fitted.scaling.label;
  const peer = {
    ...{ network, shape, classes, features, rowWeights, train: settings },
    labels: labels.map((label) => (label - center) / spread),
    weights: Object.fromEntries([...from.weights].map(([name, tensor]) => [name, [tensor.shape, [...tensor.values]]])),
    orders: Array.from({ length: SETTINGS.epochs }, (_, epoch) => shuffledRows(epoch)),
  };
  return { spec: await specWith(), data, from, peer };
}

const runs = new Map();

// One process for all cases, since PyTorch takes seconds to load.
beforeAll(async () => {
  for (const [name, description] of Object.entries(CASES)) runs.set(name, await prepare(description));
  const input = JSON.stringify([...runs.values()].map(({ peer }) => peer));
  const results = JSON.parse(execFileSync("python3", ["test/peers/train_torch.py"], { input, maxBuffer: 2 ** 28 }));
  [...runs.values()].forEach((run, i) => (run.theirs = results[i]));
}, 600_000);

onTargets(MAIN_TARGETS, (_, backend) => {
  it.each(Object.keys(CASES))("%s trains as in PyTorch", async (name) => {
    const { spec, data, from, theirs } = runs.get(name);
    const { model, report } = await train(spec, { data, from, backend });
    const { raw, probabilities } = await model.predict(data, { backend });
    const { center, spread } = model.fitted.scaling.label;
    expect({
      history: report.history.map(({ loss }) => loss),
      objective: report.objective,
      weights: Object.fromEntries([...model.weights].map(([key, { values }]) => [key, [...values]])),
      raw,
    }).toEqual(
      closeTo(
        {
          history: theirs.history,
          objective: theirs.objective,
          weights: theirs.weights,
          raw: probabilities ? theirs.raw : theirs.output.map((row) => row.map((value) => value * spread + center)),
        },
        TOLERANCE,
      ),
    );
    if (CASES[name].network.at(-1).dense.activation === "softmax")
      expect(probabilities).toEqual(closeTo(theirs.output, TOLERANCE));
  });
});
