// A search space as the sampler sees it: each range is the interval from 0 to 1, and each choice its values' indices.
import type { Dimension, Point, SearchSpace } from "../../grammar/search/space.js";

export type Axes = Pick<SearchSpace, "dimensions" | "isActive">;

type Range = Extract<Dimension, { kind: "range" }>;

/** A range's numbers are rounded to decimals that tell this many places on it apart, so that a spec stays readable. */
const MIN_STEPS = 100;

/** The ends, on the scale where the range is uniform. Each whole number owns the half steps beside it. */
function findEnds({ low, high, log, whole }: Range): readonly [number, number] {
  const margin = whole ? 0.5 : 0;
  return log ? [Math.log(low - margin), Math.log(high + margin)] : [low - margin, high + margin];
}

function toUnit(range: Range, value: number): number {
  const [from, to] = findEnds(range);
  return to > from ? ((range.log ? Math.log(value) : value) - from) / (to - from) : 0.5;
}

export function fromUnit(range: Range, unit: number): number {
  const [from, to] = findEnds(range);
  const scaled = from * (1 - unit) + to * unit;
  const value = range.log ? Math.exp(scaled) : scaled;
  const step = ((to - from) * (range.log ? value : 1)) / MIN_STEPS;
  const exponent = range.whole || !(step > 0 && step < Infinity) ? 0 : Math.floor(Math.log10(step));
  const rounded = Number(`${BigInt(Math.round(value / 10 ** exponent))}e${exponent}`);
  return Math.min(range.high, Math.max(range.low, rounded));
}

/** Points that give the same spec are equal after this. */
export const normalize = (space: Axes, point: Point): Point =>
  space.dimensions.map((each, i) => (space.isActive(point, i) ? point[i] : each.kind === "range" ? each.low : 0));

/** The point whose place on each dimension is a number from 0 up to 1. */
export const pointAt = (space: Axes, unitOf: (dimension: number) => number): Point =>
  normalize(
    space,
    space.dimensions.map((each, i) =>
      each.kind === "range" ? fromUnit(each, unitOf(i)) : Math.floor(unitOf(i) * each.values.length),
    ),
  );

/** Every proposal looks at the same past points again. */
const places = new WeakMap<Point, readonly number[]>();

/** A point's place on each range, and its index in each choice. It is NaN where a dimension has no effect. */
export function locate(space: Axes, point: Point): readonly number[] {
  const place =
    places.get(point) ??
    space.dimensions.map((each, i) =>
      !space.isActive(point, i) ? NaN : each.kind === "range" ? toUnit(each, point[i]) : point[i],
    );
  places.set(point, place);
  return place;
}

export const nameValues = (space: Axes, point: Point): Record<string, string | number | boolean> =>
  Object.fromEntries(
    space.dimensions.flatMap((each, i) =>
      space.isActive(point, i) ? [[each.name, each.kind === "range" ? point[i] : each.values[point[i]]]] : [],
    ),
  );
