import { expect, it } from "vitest";
import { Auc } from "../../../runtime/metrics/auc.js";
import { createMeter } from "../../../runtime/metrics/metrics.js";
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
