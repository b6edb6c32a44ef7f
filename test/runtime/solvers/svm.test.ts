// CoCoA, and sparse rows.
import { expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { deriveKey, shuffle, STREAMS, uniform } from "../../../data/random.js";
import { granted, MAIN_TARGETS, onTargets } from "../../support/backends.js";
import { noise } from "../../support/execute.js";
import { faultOf, file } from "../../support/files.js";

const WIDTH = 41;
const truth = noise(WIDTH, 9);
const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
/** The first row is empty, and the second has the last input. */
const features = Array.from({ length: 90 }, (_, row) =>
  [...noise(WIDTH, row)].map((value, i) =>
    row > 0 && (Math.abs(value) > 0.88 || (row === 1 && i === WIDTH - 1)) ? value : 0,
  ),
);
const labels = features.map((x, row) => (dot(x, truth) + 0.3 > 0 !== (row % 11 === 0) ? "yes" : "no"));
const libsvm = (spacing = 1) =>
  file(
    "rows.svm",
    features
      .map((x, row) =>
        [labels[row], ...x.flatMap((value, i) => (value ? `${(i + 1) * spacing}:${value}` : []))].join(" "),
      )
      .join("\n"),
  );
const svm = (...set) => parse("network { dense(1) }\ntrain { optimizer = cocoa; l2 = 0.01; precision = f64 }", { set });

/** Flink's rule, on the rows that mlspec draws. An intercept is an input that is always 1. */
function flink({ rounds, blocks, draws, stepsize, bias }) {
  const rows = features.map((x) => (bias ? [...x, 1] : x));
  const scale = 0.01 * rows.length;
  let w = rows[0].map(() => 0);
  let duals = rows.map(() => 0);
  for (let round = 1; round <= rounds; round++) {
    const next = [...w];
    const trial = [...duals];
    for (let block = 0; block < blocks; block++) {
      const own = [...rows.keys()].filter((row) => row % blocks === block);
      const local = [...w];
      const key = deriveKey(0, STREAMS.draws, round, block);
      const shuffled = Uint32Array.from(own);
      shuffle(shuffled, key);
      for (let draw = 0; draw < (draws ?? own.length); draw++) {
        const row = draws ? own[Math.floor(uniform(key, draw) * own.length)] : shuffled[draw];
        const x = rows[row];
        const y = labels[row] === "yes" ? 1 : -1;
        const dual =
          dot(x, x) === 0 ? 1 : Math.min(1, Math.max(0, trial[row] - ((y * dot(local, x) - 1) * scale) / dot(x, x)));
        x.forEach((value, i) => (local[i] += (y * value * (dual - trial[row])) / scale));
        trial[row] = dual;
      }
      local.forEach((value, i) => (next[i] += (stepsize / blocks) * (value - w[i])));
    }
    w = next;
    duals = duals.map((dual, row) => dual + (stepsize / blocks) * (trial[row] - dual));
  }
  const primal =
    0.005 * dot(w, w) +
    rows.reduce((sum, x, row) => sum + Math.max(0, 1 - (labels[row] === "yes" ? 1 : -1) * dot(w, x)), 0) / rows.length;
  return { w, primal, gap: primal - (duals.reduce((a, b) => a + b) / rows.length - 0.005 * dot(w, w)) };
}

onTargets(MAIN_TARGETS, (_, backend) => {
  it.each([
    { rounds: 4, blocks: 1, stepsize: 1, bias: true },
    { rounds: 6, blocks: 4, draws: 10, stepsize: 0.7, bias: false },
  ])("follows Flink's rule on dense and on sparse rows: %o", async (settings) => {
    const { rounds, blocks, draws, stepsize, bias } = settings;
    const spec = await svm(
      `network=[dense(1, bias: ${bias})]`,
      `train.optimizer=cocoa(stepsize: ${stepsize}${draws ? `, local_iterations: ${draws}` : ""})`,
      `train.iterations=${rounds}`,
      `distribute.partitions=${blocks}`,
    );
    const { w, primal, gap } = flink(settings);
    for (const [data, sparse] of [
      [{ features, labels }, undefined],
      [libsvm(), true],
    ]) {
      const { model, report } = await train(spec, { data, backend });
      expect(model.profile.sparse).toBe(sparse);
      expect([...model.weights.values()].flatMap(({ values }) => [...values])).toEqual(
        w.map((value) => expect.closeTo(value, 10)),
      );
      expect([report.objective, report.history.at(-1).gap]).toEqual([
        expect.closeTo(primal, 10),
        expect.closeTo(gap, 10),
      ]);
    }
  });

  it("gives the same bits on any number of threads", async () => {
    const set = [
      "network=[dense(outputs)]",
      "train.iterations=400",
      "train.tolerance=0",
      "data.label=digit",
      "distribute.partitions=3",
      "features.scale=divide(16)",
    ];
    const runs = await Promise.all(
      [1, 3].map(
        async (threads) => (await train(await svm(...set), { data: "specs/data/digits.csv", backend, threads })).report,
      ),
    );
    expect([runs[1].threads, runs[1].objective]).toEqual([granted(3), runs[0].objective]);
    expect(runs[0].train.accuracy).toBeGreaterThan(0.94);
  });
});

it("stops at the duality gap, which bounds the distance from the optimum", async () => {
  const optimum = flink({ rounds: 2000, blocks: 1, stepsize: 1, bias: true }).primal;
  const { report } = await train(
    await svm("train.tolerance=1e-3", "train.iterations=9999", "distribute.partitions=3", "train.precision=f32"),
    { data: libsvm() },
  );
  expect(report.stopped.reason).toBe("gap");
  expect(report.history.filter(({ gap }) => gap <= 1e-3)).toHaveLength(1);
  for (const { loss, gap } of report.history) expect(loss - optimum).toBeLessThanOrEqual(gap + 1e-6);
});

it("trains on eight million inputs as on the few that occur", async () => {
  const [narrow, wide] = await Promise.all(
    [1, 200_000].map(async (spacing) => train(await svm("train.precision=f32"), { data: libsvm(spacing) })),
  );
  expect([wide.report.features, wide.report.train]).toEqual([8_200_000, narrow.report.train]);
  expect((await wide.model.predict(libsvm(200_000))).raw).toEqual((await narrow.model.predict(libsvm())).raw);
  expect((await narrow.model.predict(features)).raw).toEqual((await narrow.model.predict(libsvm())).raw);
});

it.each(["adam", "lbfgs"])("feeds sparse rows to a network, with the result of dense ones: %s", async (optimizer) => {
  const spec = await parse(`network { dense(9, activation: tanh); dense(outputs, activation: softmax) }
    train { optimizer = ${optimizer}; ${optimizer === "adam" ? "epochs" : "iterations"} = 5; precision = f64; l2 = 0.001 }`);
  const [dense, sparse] = await Promise.all(
    [{ features, labels }, libsvm()].map((data) => train(spec, { data, test: data })),
  );
  expect(sparse.model.profile.sparse).toBe(true);
  expect([sparse.report.objective, sparse.report.test.log_loss]).toEqual([
    expect.closeTo(dense.report.objective, 10),
    expect.closeTo(dense.report.test.log_loss, 10),
  ]);
  const again = await Promise.all(
    [
      [dense, { features, labels }],
      [sparse, libsvm()],
    ].map(([{ model }, data]) => train(spec, { data, from: model })),
  );
  expect(again[1].report.objective).toBeCloseTo(again[0].report.objective, 10);
});

it("predicts the greater label above the threshold, or gives the decision value", async () => {
  const { model } = await train(await svm("predict.threshold=0.5"), { data: libsvm() });
  const values = (await model.predict(features, { set: ["predict.output=decision"] })).predictions;
  const [w, [b]] = [...model.weights.values()].map(({ values }) => values);
  expect(values).toEqual(features.map((x) => expect.closeTo(dot(x, w) + b, 10)));
  expect(values.some((value) => value > 0 && value < 0.5)).toBe(true);
  expect((await model.predict(features)).predictions).toEqual(values.map((value) => (value > 0.5 ? "yes" : "no")));
  expect((await model.predict(features, { set: ["predict.threshold=-1"] })).predictions).toEqual(
    values.map((value) => (value > -1 ? "yes" : "no")),
  );
  expect((await faultOf(train(await svm(), { data: libsvm(), from: model }))).message).toMatch(
    /cannot start from a model/,
  );
});

it.each(["dense(1, activation: sigmoid)", "dense(2, activation: softmax)", "dense(2, activation: sigmoid)"])(
  "takes the threshold as a probability for %s",
  async (layer) => {
    const { model } = await train(
      await parse(`network { ${layer} }\ntrain { optimizer = sgd(1) }\npredict { threshold = 0.8 }`),
      { data: { features, labels } },
    );
    const { predictions, probabilities } = await model.predict(features);
    expect(probabilities.some(([, p]) => p > 0.5 && p < 0.8)).toBe(true);
    expect(predictions).toEqual(probabilities.map(([, p]) => (p > 0.8 ? "yes" : "no")));
  },
);
