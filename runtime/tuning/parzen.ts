// A Parzen estimator: a density over a search space, made of a kernel around each of some points and a uniform prior.
// A kernel is a product over the dimensions, so the density keeps what went well together.
import type { Point } from "../../grammar/search/space.js";
import { fromUnit, locate, normalize, type Axes } from "./axes.js";

/** Each call gives the next number that is uniform in (0, 1). */
export type Random = () => number;

/** A kernel's deviation, as a share of a range, before Scott's rule narrows it for the number of points. */
const BANDWIDTH = 0.2;
/** The weight that a kernel gives to each other value of a choice, before it is divided among the points. */
const LEAK = 0.5;

/** Picks an index with a chance in proportion to its weight. */
function pick(weights: readonly number[], random: Random): number {
  let rest = random() * weights.reduce((a, b) => a + b);
  const index = weights.findIndex((weight) => (rest -= weight) < 0);
  return index < 0 ? weights.length - 1 : index;
}

/** For a kernel at each value of a choice, the chance of each value. Among numbers, near ones are likelier. */
function spreadOver(values: readonly unknown[], points: number): number[][] {
  const ranks = values.every((value) => typeof value === "number")
    ? values.map((value) => values.filter((other) => other < value).length)
    : undefined;
  return values.map((_, own) => {
    const weights = values.map((__, i) =>
      i === own ? 1 : LEAK / (points + 1) / (ranks ? Math.max(1, Math.abs(ranks[i] - ranks[own])) : 1),
    );
    const total = weights.reduce((a, b) => a + b);
    return weights.map((weight) => weight / total);
  });
}

export class ParzenEstimator {
  /** For each kernel, its place on each dimension. NaN makes it uniform there, as the prior is everywhere. */
  private readonly centres: readonly (readonly number[])[];
  private readonly weights: readonly number[];
  private readonly deviation: number;
  private readonly chances: readonly (readonly (readonly number[])[])[];

  /** The prior has the weight 1. */
  constructor(
    private readonly space: Axes,
    points: readonly Point[],
    weights: readonly number[],
  ) {
    const { dimensions } = space;
    this.centres = [...points.map((point) => locate(space, point)), dimensions.map(() => NaN)];
    const total = weights.reduce((a, b) => a + b, 1);
    this.weights = [...weights, 1].map((weight) => weight / total);
    this.deviation = BANDWIDTH * Math.max(1, points.length) ** (-1 / (dimensions.length + 4));
    this.chances = dimensions.map((each) => (each.kind === "choice" ? spreadOver(each.values, points.length) : []));
  }

  sample(random: Random): Point {
    const centre = this.centres[pick(this.weights, random)];
    const point = this.space.dimensions.map((dimension, i) => {
      if (dimension.kind === "choice")
        return Number.isNaN(centre[i])
          ? Math.floor(random() * dimension.values.length)
          : pick(this.chances[i][centre[i]], random);
      if (Number.isNaN(centre[i])) return fromUnit(dimension, random());
      const normal = Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
      // What falls outside the range is mirrored into it.
      return fromUnit(dimension, 1 - Math.abs(1 - (Math.abs(centre[i] + this.deviation * normal) % 2)));
    });
    return normalize(this.space, point);
  }

  logDensity(point: Point): number {
    const { centres, weights, deviation, chances } = this;
    const place = locate(this.space, point);
    const height = 1 / (deviation * Math.sqrt(2 * Math.PI));
    const bell = (distance: number): number => Math.exp(-0.5 * (distance / deviation) ** 2);
    let density = 0;
    for (let k = 0; k < centres.length; k++) {
      let product = weights[k];
      for (let i = 0; i < place.length; i++) {
        const x = place[i];
        const centre = centres[k][i];
        // Relative to the prior, so that a product over many dimensions stays within a double.
        if (Number.isNaN(x) || Number.isNaN(centre)) continue;
        if (chances[i].length > 0) product *= chances[i][centre][x] * chances[i].length;
        else product *= height * (bell(x - centre) + bell(Math.min(x + centre, 2 - x - centre)));
      }
      density += product;
    }
    return Math.log(density);
  }
}
