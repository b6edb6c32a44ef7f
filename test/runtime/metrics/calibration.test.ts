import { expect, it } from "vitest";
import { calibrate, chooseSubject, readForecast } from "../../../runtime/metrics/calibration.js";

const forecasts = (rows, probability, hits, weight = 1) =>
  Array.from({ length: rows }, (_, i) => ({ probability, isTrue: i < hits, weight }));

it("gives each bin's share with Wilson's interval, and the mean gap", () => {
  const { rows, bins, error } = calibrate([...forecasts(10, 0.1, 2), ...forecasts(30, 1, 30), ...forecasts(1, NaN, 0)]);
  const close = (value) => expect.closeTo(value, 3);
  expect(bins).toEqual([
    { rows: 10, predicted: close(0.1), observed: 0.2, low: close(0.0567), high: close(0.5098) },
    { rows: 30, predicted: 1, observed: 1, low: close(0.8865), high: close(1) },
  ]);
  expect([rows, error]).toEqual([40, close(0.025)]);
});

it("follows the rows' weights, but not their scale", () => {
  const binOf = (scale) => calibrate([...forecasts(5, 0.9, 5, 3 * scale), ...forecasts(5, 0.9, 0, scale)]).bins[0];
  expect(binOf(1).observed).toBe(0.75);
  expect(binOf(1024)).toEqual(binOf(1));
});

it("tells the small probabilities of a rare class apart", () => {
  expect(calibrate([...forecasts(500, 0.002, 1), ...forecasts(500, 0.04, 20)]).bins).toHaveLength(2);
});

it("joins a bin of few rows to its neighbour", () => {
  const few = [...forecasts(3, 0.1, 0), ...forecasts(20, 0.3, 6), ...forecasts(20, 0.7, 14), ...forecasts(2, 0.9, 2)];
  expect(calibrate(few).bins.map(({ rows }) => rows)).toEqual([23, 22]);
});

it("speaks of the second of two classes unless the first is rare, and of the likeliest of more", () => {
  const rowsWith = (firsts) => Array.from({ length: 10 }, (_, i) => ({ target: Number(i >= firsts) }));
  const subjects = [chooseSubject(2, rowsWith(4)), chooseSubject(2, rowsWith(1)), chooseSubject(3, rowsWith(1))];
  expect(subjects).toEqual([1, 0, undefined]);
  const read = (subject, target, ...values) =>
    readForecast({ rows: 1, probabilities: Float64Array.from(values) }, 0, { target, weight: 1 }, subject);
  expect([read(1, 0, 0.75, 0.25), read(undefined, 2, 0.2, 0.3, 0.5), read(undefined, -2, 0.5, 0.3, 0.2)]).toMatchObject(
    [
      { probability: 0.25, isTrue: false },
      { probability: 0.5, isTrue: true },
      { probability: 0.5, isTrue: false },
    ],
  );
});
