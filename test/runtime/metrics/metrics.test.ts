import { expect, it } from "vitest";
import { Auc } from "../../../runtime/metrics/auc.js";
import { computeMetrics, createMeter, mergeTallies } from "../../../runtime/metrics/metrics.js";
import { noise } from "../../support/execute.js";

it("weights the classes' scores by their true counts, with 0 for a class that is never predicted", () => {
  const meter = createMeter({ task: "classification", classes: ["a", "b", "c"] });
  const probabilities = [0.5, 0.5, 0, 0.8, 0.1, 0.1, 0.25, 0.75, 0, 0, 1, 0, 0.5, 0.5, 0, 1, 0, 0];
  meter.add({ rows: 6, decisions: [0, 0, 1, 1, 0, 0], raw: [], probabilities }, [0, 0, 0, 1, 2, NaN]);
  expect(meter.result()).toMatchObject({
    accuracy: 0.6,
    precision: expect.closeTo((3 * (2 / 3) + 0.5) / 5, 12),
    f1: expect.closeTo((3 * (2 / 3) + 2 / 3) / 5, 12),
    log_loss: expect.closeTo(-Math.log(0.5 * 0.8 * 0.25 * 1e-15) / 5, 12),
    confusion: [
      [2, 1, 0],
      [0, 1, 0],
      [1, 0, 0],
    ],
    classes: [{ recall: 2 / 3 }, { precision: 0.5, recall: 1 }, { precision: 0, f1: 0 }],
  });
});

it("measures regression around a large mean", () => {
  const meter = createMeter({ task: "regression" });
  meter.add({ rows: 3, decisions: [1e9 + 1, 1e9 + 2, 1e9 + 8] }, [1e9, 1e9 + 2, 1e9 + 10]);
  expect(meter.result()).toEqual({ ssr: 5, mae: 1, rmse: Math.sqrt(5 / 3), r2: expect.closeTo(1 - 5 / 56, 9) });
});

it("takes the AUC as the share of pairs in the right order, ties counting half", () => {
  const auc = new Auc();
  [-1, 0.5, 2].forEach((score) => auc.add(score, false));
  expect(auc.value()).toBeUndefined();
  [0.5, 3].forEach((score) => auc.add(score, true));
  expect(auc.value()).toBe(4.5 / 6);
});

it("keeps the AUC past a million rows", () => {
  const auc = new Auc();
  noise(1_200_000, 1).forEach((score, i) => auc.add(score + (i % 2), i % 2 === 1));
  // Uniform on (-1, 1) against uniform on (0, 2).
  expect(auc.value()).toBeCloseTo(7 / 8, 2);
});

it("counts each row by its weight, but for the numbers of rows", () => {
  const meter = createMeter({ task: "classification", classes: ["a", "b"] });
  const probabilities = [0.8, 0.2, 0.4, 0.6, 0.4, 0.6, 0.9, 0.1, 0, 1];
  const scores = { rows: 5, decisions: [0, 1, 1, 0, 1], margins: [-1, 1, 1, -2, 9], probabilities };
  meter.add(scores, [0, 0, 1, 1, 0], [1, 0.5, 2, 1.5, 0]);
  expect(meter.result()).toMatchObject({
    accuracy: 0.6,
    precision: expect.closeTo((1.5 * 0.4 + 3.5 * 0.8) / 5, 12),
    log_loss: expect.closeTo(-(Math.log(0.8) + 0.5 * Math.log(0.4) + 2 * Math.log(0.6) + 1.5 * Math.log(0.1)) / 5, 12),
    auc: expect.closeTo((2 * (1 + 0.5 / 2)) / (1.5 * 3.5), 12),
    confusion: [
      [1, 0.5],
      [1.5, 2],
    ],
    classes: [
      { rows: 3, precision: 0.4, recall: 1 / 1.5 },
      { rows: 2, precision: 0.8, recall: 2 / 3.5 },
    ],
  });
});

it("merges the weighted tallies of a regression, one of which has no weight", () => {
  const tallies = [
    [[7], [99], [0]],
    [
      [1, 2],
      [0, 2],
      [3, 0.5],
    ],
    [[8], [10], [0.5]],
  ].map(([decisions, targets, rowWeights]) => {
    const meter = createMeter({ task: "regression" });
    meter.add({ rows: targets.length, decisions }, targets, rowWeights);
    return meter.tally;
  });
  // The weighted mean is 1.5, and the variation around it 43.
  const expected = { ssr: 5, mae: 1, rmse: Math.sqrt(5 / 4), r2: expect.closeTo(1 - 5 / 43, 12) };
  expect(computeMetrics(tallies.reduce(mergeTallies))).toEqual(expected);
});

it("keeps the AUC's row weights through a merge, and past a million rows", () => {
  const [first, second] = [new Auc(), new Auc()];
  first.add(1, true);
  second.add(0, false, 3);
  second.add(2, false);
  first.merge(second.ranking);
  expect(first.value()).toBe(0.75);
  for (let i = 0; i < 1_200_000; i++) first.add(i % 4 === 0 ? 2 : 0, false, i % 4 === 0 ? 1.5 : 0.5);
  expect(first.value()).toBe(450_003 / 900_004);
});
