// Networks with branches, normalisation and functions of their own, through everything that a run can do.
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { compile, load, parse, savePlan, serve, train } from "../../../api/index.js";
import { deriveKey, shuffle, STREAMS } from "../../../data/random.js";
import { granted, MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { closeTo } from "../../support/cluster.js";
import { noise } from "../../support/execute.js";
import { faultOf, file, folder } from "../../support/files.js";

const FUNCTIONS = `function swish(x, beta: 1) = x * sigmoid(beta * x)
function soft(p, y) = sqrt(1 + (p - y)^2) - 1`;
const STAGE = "batchnorm; dense(8, activation: swish(beta: 1.5)); dropout(0.1)";
const NETWORK = `dense(8); residual { ${STAGE} }; dense(1)`;

const table = (rows, width = 3) => {
  const features = Array.from({ length: rows }, (_, row) => [...noise(width, row)].map((x) => 2 * x + 1));
  return { features, labels: features.map(([a, b, c]) => 10 + a * b - c) };
};
const DATA = table(61);
const CSV = file("a.csv", ["a,b,c,label", ...DATA.features.map((row, i) => [...row, DATA.labels[i]])].join("\n"));

const specOf = ({ network = NETWORK, functions = FUNCTIONS, optimizer = "adam(0.02)", set = [] } = {}) =>
  parse(
    `${functions}
     data { train = "${CSV}"; task = regression }
     features { scale = none }
     network { ${network} }
     train { loss = soft; optimizer = ${optimizer} }`,
    { set },
  );
const run = async (changes, options) => train(await specOf(changes), options);

const weightsOf = ({ model }) =>
  Object.fromEntries([...model.weights].map(([name, { values }]) => [name, [...values]]));
const resultOf = (trained) => [weightsOf(trained), trained.report.objective, lossesOf(trained)];
const lossesOf = ({ report }) => report.history.map(({ loss }) => loss);
const sum = (values) => values.reduce((a, b) => a + b, 0);

const trained = await run();
const { model } = trained;

it.each([
  ["alone", []],
  ["with patience", ["train.validation=0.2", "train.patience=1"]],
  ["on partitions", ["distribute.partitions=3"]],
  ["averaged", ["distribute.partitions=3", "distribute.sync=every(2)"]],
])("ends with the same bits from every checkpoint, %s", async (_, more) => {
  const spec = await specOf({ set: ["train.epochs=2", "train.batch=18", ...more] });
  const checkpoint = join(folder(), "a");
  const copies = [];
  const keep = () => copyFileSync(checkpoint, copies[copies.push(join(folder(), "a")) - 1]);
  const unbroken = resultOf(await train(spec, { checkpoint, checkpointEvery: 0, onCheckpoint: keep }));
  expect(copies.length).toBeGreaterThan(3);
  for (const copy of copies) {
    const events = [];
    const resumed = await train(spec, { checkpoint: copy, resume: true, onCheckpoint: (event) => events.push(event) });
    expect([events, resultOf(resumed)]).toEqual([["resumed"], unbroken]);
  }
});

it("trains the same from a saved plan", async () => {
  const path = join(folder(), "a.mlplan");
  await savePlan(await compile(await specOf()), path);
  expect(resultOf(await train(path))).toEqual(resultOf(trained));
});

it.each([
  ["f32", Float32Array],
  ["f64", Float64Array],
])("saves an %s model with its functions and running statistics", async (precision, type) => {
  const fitted = await run({ set: [`train.precision=${precision}`] });
  const path = join(folder(), "a");
  await fitted.model.save(path);
  const loaded = await load(path);
  expect(weightsOf({ model: loaded })).toEqual(weightsOf(fitted));
  expect(loaded.weights.get("batchnorm_1.variance").values).toBeInstanceOf(type);
  expect(await loaded.predict(CSV)).toEqual(await fitted.model.predict(CSV));
  expect((await loaded.evaluate(CSV)).rmse).toBeCloseTo(fitted.report.train.rmse, 5);
  expect(resultOf(fitted)).toEqual(closeTo(resultOf(trained), precision === "f32" ? 0 : 1e-3));
});

it("keeps the running statistics of the best epoch with its weights", async () => {
  const until = (...set) => run({ optimizer: "adam(0.2)", set: ["train.validation=0.3", ...set] });
  const patient = await until("train.patience=2", "train.epochs=200");
  const { reason, best } = patient.report.stopped;
  expect(reason).toBe("patience");
  expect(weightsOf(patient)).toEqual(weightsOf(await until(`train.epochs=${best}`)));
  const last = await until(`train.epochs=${best + 2}`);
  expect(weightsOf(patient)["batchnorm_1.mean"]).not.toEqual(weightsOf(last)["batchnorm_1.mean"]);
});

describe("a warm start", () => {
  it("goes on from the model's running statistics", async () => {
    // One step, on all rows, moves a statistic a tenth of the way to the batch's value.
    const step = { network: "batchnorm; dense(1)", set: ["train.epochs=1", "train.batch=61", "train.precision=f64"] };
    const first = await run(step);
    const second = await run(step, { from: first.model });
    const means = [0, 1, 2].map((column) => sum(DATA.features.map((row) => row[column])) / 61);
    expect([first, second].map((each) => weightsOf(each)["batchnorm_1.mean"])).toEqual(
      closeTo(
        [0.1, 0.19].map((share) => means.map((mean) => share * mean)),
        1e-12,
      ),
    );
  });

  const CHANGED = "`swish` is not the function that the model has under that name";

  it.each([
    ["nothing", {}, []],
    ["another loss", { functions: FUNCTIONS.replace("- 1", "- 2") }, []],
    ["a chain around some layers", { network: `chain { dense(8); residual { chain { ${STAGE} } } }; dense(1)` }, []],
    ["another body of a function", { functions: FUNCTIONS.replace("sigmoid", "tanh") }, [CHANGED]],
    [
      "another constant",
      { network: NETWORK.replace("1.5", "2") },
      ["the model's activations are swish(beta: 1.5), and this network's swish(beta: 2)"],
    ],
    [
      "other wiring",
      { network: `dense(8); ${STAGE}; dense(1)` },
      ["the model's layers are connected in another way than this network's"],
    ],
  ])("warns rightly of %s", async (_, changes, wanted) => {
    const { warnings } = await run({ ...changes, set: ["train.epochs=1"] }, { from: model });
    expect(warnings.map(({ message }) => message)).toEqual(wanted);
  });

  it("warns of a change in a function that an activation only calls", async () => {
    const functions = `${FUNCTIONS.replace("sigmoid", "gate")}\nfunction gate(x) = sigmoid(x)`;
    const { model: from } = await run({ functions });
    const { warnings } = await run({ functions: functions.replace("sigmoid", "tanh") }, { from });
    expect(warnings.map(({ message }) => message)).toEqual([CHANGED.replace("swish", "gate")]);
  });

  it("refuses another kind of normalisation", async () => {
    const { message } = await faultOf(run({ network: NETWORK.replace("batchnorm", "layernorm") }, { from: model }));
    expect(message).toBe("`layernorm_1.scale` is [8] here, but absent in the model");
  });
});

describe("on partitions, the running statistics", () => {
  const MOMENTUM = 0.25;
  const SHARE = 5;
  const STEPS = 5;
  // The partitions have 21, 20 and 20 rows, so the last step is one row of the first.
  const orders = [0, 1, 2].map((partition) => {
    const order = Uint32Array.from(DATA.labels.keys()).filter((row) => row % 3 === partition);
    shuffle(order, deriveKey(0, STREAMS.shuffle, 0, partition));
    return [...order].map((row) => DATA.features[row][0]);
  });

  function advance([runningMean, runningVariance], values) {
    if (values.length === 0) return [runningMean, runningVariance];
    const mean = sum(values) / values.length;
    const squares = sum(values.map((value) => (value - mean) ** 2));
    const variance = values.length > 1 ? squares / (values.length - 1) : runningVariance;
    return [runningMean + MOMENTUM * (mean - runningMean), runningVariance + MOMENTUM * (variance - runningVariance)];
  }

  /** The first input's mean and variance after an epoch in which the partitions meet every `period` steps. */
  function simulate(period) {
    let state = [0, 1];
    for (let from = 0; from < STEPS; from += period) {
      const shares = orders.map((values) => values.slice(from * SHARE, (from + period) * SHARE));
      const ends = shares.map((values) => {
        const batches = Array.from({ length: period }, (_, step) => values.slice(step * SHARE, (step + 1) * SHARE));
        return batches.reduce(advance, state);
      });
      state = [0, 1].map((i) => sum(ends.map((end, at) => end[i] * shares[at].length)) / shares.flat().length);
    }
    return state;
  }

  it.each([
    ["step", 1],
    ["every(3)", 3],
    ["epoch", STEPS],
  ])("are the mean of the partitions', weighted by rows, with sync = %s", async (sync, period) => {
    const set = ["train.epochs=1", "train.batch=15", "train.precision=f64", "distribute.partitions=3"];
    const network = `batchnorm(momentum: ${MOMENTUM}); ${NETWORK}`;
    const weights = weightsOf(await run({ network, set: [...set, `distribute.sync=${sync}`] }));
    expect([weights["batchnorm_1.mean"][0], weights["batchnorm_1.variance"][0]]).toEqual(
      closeTo(simulate(period), 1e-12),
    );
  });
});

describe("the solvers that take all rows", () => {
  const network = "dense(6); residual { layernorm; concat { dense(2, activation: swish); dense(4) } }; dense(1)";
  const solve = (optimizer, ...set) => run({ network, optimizer, set: ["train.precision=f64", ...set] });

  it("gd takes the steps of sgd on whole batches", async () => {
    const gd = await solve("gd(0.1)", "train.iterations=6", "train.block=7", "distribute.partitions=2");
    expect(weightsOf(gd)).toEqual(
      closeTo(weightsOf(await solve("sgd(0.1)", "train.epochs=6", "train.batch=61")), 1e-10),
    );
  });

  it("lbfgs fits the data, and its objective penalises only the weights", async () => {
    const fitted = await solve("lbfgs", "train.iterations=150", "train.l2=1e-4");
    expect(fitted.report.train.r2).toBeGreaterThan(0.99);
    const { spread } = fitted.model.fitted.scaling.label;
    const { predictions } = await fitted.model.predict(CSV);
    const loss = sum(predictions.map((value, i) => Math.hypot(1, (value - DATA.labels[i]) / spread) - 1)) / 61;
    const weights = Object.entries(weightsOf(fitted)).flatMap(([name, values]) => (/weight$/.test(name) ? values : []));
    expect(fitted.report.objective).toBeCloseTo(loss + 0.5e-4 * sum(weights.map((w) => w * w)), 10);
  });
});

it("keeps LibSVM rows sparse for several first layers, with the result of dense rows", async () => {
  // Each of the 60 inputs occurs, so both runs draw the same first weights.
  const entries = Array.from({ length: 60 }, (_, row) => [
    [row % 30, 1 + (row % 4)],
    [30 + ((7 * row) % 30), 0.5],
  ]);
  const labels = entries.map((_, row) => row % 5);
  const lines = entries.map((pairs, row) => [labels[row], ...pairs.map(([i, value]) => `${i + 1}:${value}`)].join(" "));
  const features = entries.map((pairs) => Array.from({ length: 60 }, (_, i) => new Map(pairs).get(i) ?? 0));
  const changes = {
    network: "add { dense(4); chain { dense(5, activation: swish); dense(4) } }; layernorm; dense(1)",
    set: ["train.precision=f64", "train.batch=16", "train.l2=0.01"],
  };
  const data = file("a.libsvm", lines.join("\n"));
  const sparse = await run(changes, { data });
  const dense = await run(changes, { data: { features, labels } });
  expect([sparse.model.profile.sparse, dense.model.profile.sparse]).toEqual([true, undefined]);
  expect(resultOf(sparse)).toEqual(closeTo(resultOf(dense), 1e-10));
  expect((await sparse.model.predict(data)).raw).toEqual(closeTo((await dense.model.predict(features)).raw, 1e-10));
});

it("ignores rows without weight under a loss that is infinite at a label of 0", async () => {
  const changes = {
    functions: "function soft(p, y) = y / p - log(y / p) - 1",
    network: "dense(1, activation: exp)",
    optimizer: "gd(0.01)",
  };
  const set = ["train.iterations=5", "train.precision=f64"];
  const rows = DATA.features.map(([a, b], i) => ({ a, b, w: Math.min(1, i % 4), label: i % 4 && DATA.labels[i] }));
  const weighted = await run({ ...changes, set: [...set, "data.weight=w"] }, { data: rows });
  const counted = await run({ ...changes, set }, { data: rows.filter(({ w }) => w).map(({ w, ...row }) => row) });
  expect(resultOf(weighted)).toEqual(closeTo(resultOf(counted), 1e-12));
});

describe("scales, shifts and running statistics", () => {
  const network = "dense(4); batchnorm(momentum: 1e-30); layernorm; dense(1)";
  const norms = (fitted) => Object.entries(weightsOf(fitted)).filter(([name]) => name.includes("norm"));
  const oneStep = ["train.epochs=1", "train.batch=61", "train.precision=f64"];

  it.each(["zeros", "spark"])("start as the identity with init = %s, and take no random draws", async (init) => {
    const still = { optimizer: "sgd(1e-30)", set: [...oneStep, `train.init=${init}`] };
    const identity = (name) => Array(4).fill(/scale|variance/.test(name) ? 1 : 0);
    const names = ["scale", "shift", "mean", "variance"].map((name) => `batchnorm_1.${name}`);
    expect(weightsOf(await run({ ...still, network }))).toEqual(
      closeTo(
        {
          ...weightsOf(await run({ ...still, network: "dense(4); dense(1)" })),
          ...Object.fromEntries(
            [...names, "layernorm_1.scale", "layernorm_1.shift"].map((name) => [name, identity(name)]),
          ),
        },
        1e-20,
      ),
    );
  });

  it.each([
    ["l1", "sgd(0.1)", "sgd(0.1)", ["train.l1=0.1"]],
    ["l2", "sgd(0.1)", "sgd(0.1)", ["train.l2=0.1"]],
    ["adamw's decay", "adam(0.1)", "adamw(0.1, decay: 0.5)", []],
  ])("are left alone by %s", async (_, without, optimizer, set) => {
    const changes = { network: "dense(4); batchnorm; layernorm; dense(1)", set: oneStep };
    const { model: from } = await run(changes);
    const plain = await run({ ...changes, optimizer: without }, { from });
    const penalised = await run({ ...changes, optimizer, set: [...oneStep, ...set] }, { from });
    expect(norms(penalised)).toEqual(closeTo(norms(plain), 1e-14));
    expect(weightsOf(penalised)["dense_1.weight"]).not.toEqual(closeTo(weightsOf(plain)["dense_1.weight"], 1e-3));
  });
});

onTargets(MAIN_TARGETS, (_, backend) => {
  const withActivation = (body, network = "dense(8, activation: f); dense(1)") =>
    run({ functions: `${FUNCTIONS}\nfunction f(x) = ${body}`, network }, { backend });

  it("gives the same bits on one thread and on two", async () => {
    const spec = await specOf({
      network: NETWORK.replaceAll("dense(8", "dense(384"),
      // WebAssembly starts threads only for billions of operations.
      set: ["train.epochs=8", "train.batch=128"],
    });
    const runs = [];
    for (const threads of [1, 2]) runs.push(await train(spec, { data: table(300), backend, threads }));
    expect(runs.map(({ report }) => report.threads)).toEqual([1, 2].map(granted));
    expect(resultOf(runs[1])).toEqual(resultOf(runs[0]));
  });

  it.each(["log(x)", "x^1.5", "exp(1000 * x)", "min(1, tanh(log(x)))"])("reports that %s diverges", async (body) =>
    expect((await faultOf(withActivation(body))).code).toBe("E602"),
  );

  it("trains through a function whose other branch is NaN", async () => {
    const losses = lossesOf(await withActivation("if(x > 0, sqrt(x), 0)"));
    expect(losses.at(-1)).toBeLessThan(losses[0] / 2);
  });

  it.each(["if(x > 0, 1, 0)", "2"])("trains only the layers after the flat function %s", async (body) => {
    const fitted = weightsOf(await withActivation(body));
    expect(fitted["dense_1.bias"]).toEqual(Array(8).fill(0));
    expect(fitted["dense_2.bias"][0]).not.toBe(0);
  });

  it("predicts a row alike in any batch, and through a predictor", async () => {
    const { raw } = await model.predict(DATA.features, { backend });
    for (const rows of [1, 7])
      expect((await model.predict(DATA.features.slice(-rows), { backend })).raw).toEqual(
        closeTo(raw.slice(-rows), 1e-6),
      );
    const predictor = await model.predictor({ backend, rows: 5 });
    onTestFinished(() => predictor.close());
    for (const rows of [5, 1]) {
      const scores = predictor.run(Float32Array.from(DATA.features.slice(-rows).flat()));
      expect([...scores.raw]).toEqual(closeTo(raw.slice(-rows).flat(), 1e-6));
    }
  });
});

it("serves what the library predicts", async () => {
  const service = await serve(model, { port: 0 });
  onTestFinished(() => service.close());
  const rows = [
    { a: 1, b: 2, c: 0.5 },
    { a: -1, b: null, c: 2 },
  ];
  const response = await fetch(`${service.url}/predict`, { method: "POST", body: JSON.stringify(rows) });
  expect((await response.json()).predictions).toEqual(closeTo((await model.predict(rows)).predictions, 1e-6));
});
