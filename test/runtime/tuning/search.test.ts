// The sampler and the scheduler, on made-up scores.
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parse } from "../../../api/index.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { fromUnit } from "../../../runtime/tuning/axes.js";
import { findBest } from "../../../runtime/tuning/halving.js";
import { ParzenEstimator } from "../../../runtime/tuning/parzen.js";
import { createState, Search } from "../../../runtime/tuning/search.js";
import { explore } from "../../../runtime/tuning/tpe.js";

const spaceOf = async (network, train = "") =>
  (await parse(`network { ${network}; dense(1) }\ntrain { ${train} }`)).search;

const SPACE = await spaceOf(
  "dense(choice([8, 16, 32, 64]), activation: choice([relu, tanh, silu])); dropout(range(0, 0.8))",
  "optimizer = adamw(rate: range(1e-5, 1, log: true), decay: range(1e-4, 1, log: true))",
);
/** Least, at 0, for 32 units of tanh, a dropout of 0.2, a rate of 0.001 and a decay of 0.1. */
const bowl = ([units, activation, dropout, rate, decay]) =>
  (units - 2) ** 2 / 4 +
  Number(activation !== 1) / 2 +
  8 * (dropout - 0.2) ** 2 +
  Math.log10(rate / 1e-3) ** 2 / 2 +
  Math.log10(decay / 0.1) ** 2 / 4;

/** Runs a search whose runs take `turns()` turns of the event loop. It is stopped once `stopAfter` runs have counted. */
async function search({ space = SPACE, lossOf = bowl, turns = () => 0, state = createState(), stopAfter, ...options }) {
  const stop = new AbortController();
  const runs = [];
  let counted = 0;
  const plan = async (point, share) => ({
    shape: String(point[0]),
    flops: (1 + point[0]) * share,
    async run() {
      runs.push({ point, share });
      for (let left = turns(); left > 0; left--) await new Promise(setImmediate);
      stop.signal.throwIfAborted();
      const loss = lossOf(point, share);
      return Number.isNaN(loss) ? { failure: "diverged", seconds: 0 } : { loss, share, seconds: 0 };
    },
  });
  const onCounted = async () => void (++counted === stopAfter && stop.abort("stopped"));
  const isExhausted = await new Search(state, {
    space,
    seed: 0,
    trials: 60,
    plan,
    elapsed: () => 0,
    onCounted,
    stop,
    ...options,
  })
    .run()
    .catch((error) => expect(error).toBe("stopped"));
  return { state, runs, isExhausted, best: findBest(state.trials) };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

describe("the sampler", () => {
  it("gives numbers within a range that are short to write, and whole where they must be", () => {
    const ends = fc.uniqueArray(fc.double({ min: 1e-12, max: 1e12, noNaN: true }), { minLength: 2, maxLength: 2 });
    fc.assert(
      fc.property(
        ends,
        fc.boolean(),
        fc.boolean(),
        fc.double({ min: 0, max: 1, noNaN: true }),
        (given, log, whole, unit) => {
          const [low, high] = given.map((end) => (whole ? Math.ceil(end) : end)).sort((a, b) => a - b);
          const value = fromUnit({ kind: "range", low, high, log, whole }, unit);
          expect(value >= low && value <= high && (!whole || Number.isInteger(value))).toBe(true);
        },
      ),
    );
    const range = { kind: "range", log: false, whole: false };
    expect(fromUnit({ ...range, low: 1e-4, high: 1e-2, log: true }, 0.7654)).toBe(0.0034);
    expect(fromUnit({ ...range, low: 0.99, high: 0.9999 }, 0.5432)).toBe(0.99538);
    expect(fromUnit({ ...range, low: -1, high: 1 }, 0.1234)).toBe(-0.75);
    expect(
      [0, 0.33, 0.34, 0.66, 0.67, 1].map((unit) => fromUnit({ ...range, low: 1, high: 3, whole: true }, unit)),
    ).toEqual([1, 1, 2, 2, 3, 3]);
  });

  it("spreads the first ten trials over every tenth of each range", () => {
    const points = Array.from({ length: 10 }, (_, trial) => explore(SPACE, 5, trial));
    const tenths = points.map(([, , dropout]) => dropout / 0.08).sort((a, b) => a - b);
    tenths.forEach((tenth, i) => expect(Math.abs(tenth - i - 0.5)).toBeLessThan(0.51));
  });

  it("draws from the density that it states, also at a range's ends", async () => {
    const space = await spaceOf("dense(choice([8, 16, 32])); dropout(range(0, 0.5))");
    const estimator = new ParzenEstimator(
      space,
      [
        [0, 0.01],
        [2, 0.3],
        [0, 0.49],
      ],
      [3, 1, 2],
    );
    let counter = 0;
    const draws = Array.from({ length: 20_000 }, () => estimator.sample(() => uniform(1, counter++)));
    for (const units of [0, 1, 2])
      for (const from of [0, 0.1, 0.2, 0.3, 0.4]) {
        const grid = Array.from({ length: 50 }, (_, i) => from + (i + 0.5) / 500);
        const stated = grid.reduce((sum, x) => sum + Math.exp(estimator.logDensity([units, x])), 0) / 50 / 15;
        const drawn = draws.filter(([own, x]) => own === units && x >= from && x < from + 0.1).length / draws.length;
        expect(Math.abs(drawn - stated), `${units} ${from}`).toBeLessThan(0.01);
      }
  });

  it("gets far nearer to the optimum than as many trials that go by no result", async () => {
    const seeds = [0, 1, 2, 3, 4, 5, 6];
    const found = await Promise.all(seeds.map(async (seed) => bowl((await search({ seed, trials: 100 })).best.point)));
    const blind = seeds.map((seed) =>
      Math.min(...Array.from({ length: 100 }, (_, trial) => bowl(explore(SPACE, seed, trial)))),
    );
    expect(median(found)).toBeLessThan(median(blind) / 4);
  });
});

describe("the scheduler", () => {
  it("cuts most trials short, and does well under half of their training", async () => {
    // Scores that the sampler cannot learn, so that its proposals do not keep improving.
    const lossOf = (point) => uniform(deriveKey(...point.map((value) => Math.round(1e9 * value))), 0);
    const { state, runs, best } = await search({ trials: 90, lossOf });
    expect(state.trials).toHaveLength(90);
    expect(runs.reduce((sum, { share }) => sum + share, 0)).toBeLessThan(0.5 * 90);
    expect(best.share).toBe(1);
    expect(lossOf(best.point)).toBe(Math.min(...state.trials.map(({ point }) => lossOf(point))));
  });

  it("never takes a short run's score for the best", async () => {
    const { best, state } = await search({ lossOf: (point, share) => bowl(point) + 100 * share });
    expect(best.share).toBe(1);
    expect(state.trials.some(({ losses }) => losses.at(-1) < best.losses.at(-1))).toBe(true);
  });

  it("gives the same trials however long runs take, and after a stop at any point", async () => {
    const { state: expected } = await search({});
    for (const stopAfter of [1, 7, 30, 70]) {
      let counter = 0;
      const turns = () => Math.floor(20 * uniform(stopAfter, counter++) ** 3);
      const { state } = await search({ turns, stopAfter });
      expect(state.pending.length).toBeGreaterThan(0);
      expect((await search({ turns, state: JSON.parse(JSON.stringify(state)) })).state).toEqual(expected);
    }
  });

  it("tries each combination of a small space once, and trains the last few in full", async () => {
    const space = await spaceOf("dense(choice([8, 16])); choice([identity, dropout(choice([0.1, 0.2]))])");
    const { state, isExhausted } = await search({ space, lossOf: ([a, b, c]) => a + 2 * b + 4 * c });
    expect(isExhausted).toBe(true);
    expect(state.trials.map(({ point }) => point.join()).sort()).toEqual([
      "0,0,0",
      "0,1,0",
      "0,1,1",
      "1,0,0",
      "1,1,0",
      "1,1,1",
    ]);
    const complete = state.trials.filter(({ share }) => share === 1).map(({ point }) => point.join());
    expect(complete).toEqual(expect.arrayContaining(["0,0,0", "1,0,0", "0,1,0"]));
  });

  it("goes on when the leaders fail only with their full training", async () => {
    const lossOf = (point, share) => (share === 1 && bowl(point) < 2 ? NaN : bowl(point));
    const { best } = await search({ lossOf, trials: 20 });
    expect(best).toMatchObject({ share: 1 });
    expect(bowl(best.point)).toBeGreaterThanOrEqual(2);
  });
});
