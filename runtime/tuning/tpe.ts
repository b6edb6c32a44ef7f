// Proposes each trial's values. The first trials form a Latin hypercube. The rest come from the tree-structured Parzen
// estimator (TPE): of some draws near the good trials, it takes the one that is least like the others.
import { deriveKey, shuffle, STREAMS, uniform } from "../../data/random.js";
import type { Point } from "../../grammar/search/space.js";
import { pointAt, type Axes } from "./axes.js";
import { ParzenEstimator, type Random } from "./parzen.js";

/** The trials that go by no result. */
const STARTUP_TRIALS = 10;
/** The good trials are this share of those with a score. The figures are those that are usual for TPE. */
const GOOD_SHARE = 0.1;
const MAX_GOOD = 25;
const CANDIDATES = 24;
/** Added to a candidate's log ratio if it has the choices and sizes of an earlier trial, whose code it will then run. */
const KNOWN_SHAPE_BONUS = 1;
/** Of the other trials only so many are looked at, since a proposal must cost less than a trial. */
const MAX_OTHERS = 300;
/** When this many random draws for each trial so far find nothing new, the space is taken to be exhausted. */
const DRAWS_PER_TRIAL = 50;

export interface History {
  /** The trials that have a score, the best first. */
  readonly ranked: readonly Point[];
  /** Those that failed or are under way. They count as poor, which keeps trials that run side by side apart. */
  readonly unscored: readonly Point[];
}

function createRandom(seed: number, trial: number): Random {
  const key = deriveKey(seed, STREAMS.search, trial);
  let counter = 0;
  return () => uniform(key, counter++);
}

/** What trial number `trial`, from 0, tries if it goes by no result. */
export function explore(space: Axes, seed: number, trial: number): Point {
  const random = createRandom(seed, trial);
  return pointAt(space, (dimension) => {
    const strata = Uint32Array.from({ length: STARTUP_TRIALS }, (_, i) => i);
    shuffle(strata, deriveKey(seed, STREAMS.search, Math.floor(trial / STARTUP_TRIALS), dimension));
    return (strata[trial % STARTUP_TRIALS] + random()) / STARTUP_TRIALS;
  });
}

/** The most promising first. */
function listCandidates(space: Axes, { ranked, unscored }: History, random: Random): Point[] {
  const count = Math.min(MAX_GOOD, Math.ceil(GOOD_SHARE * ranked.length));
  const best = ranked.slice(0, count);
  const rest = [...unscored, ...ranked.slice(count)];
  const stride = Math.ceil(rest.length / MAX_OTHERS);
  const others = rest.filter((_, i) => i % stride === 0);
  // The better a trial is, the more of the draws are near it.
  const good = new ParzenEstimator(
    space,
    best,
    best.map((_, rank) => (2 * (count - rank)) / (count + 1)),
  );
  const poor = new ParzenEstimator(
    space,
    others,
    others.map(() => 1),
  );
  const shapeOf = (point: Point): string =>
    String(space.dimensions.map((each, i) => (each.kind === "choice" || each.whole ? point[i] : 0)));
  const known = new Set([...best, ...others].map(shapeOf));
  const bonusOf = (point: Point): number => (known.has(shapeOf(point)) ? KNOWN_SHAPE_BONUS : 0);
  return Array.from({ length: CANDIDATES }, () => good.sample(random))
    .map((point) => ({ point, gain: good.logDensity(point) - poor.logDensity(point) + bonusOf(point) }))
    .sort((a, b) => b.gain - a.gain)
    .map(({ point }) => point);
}

/** A point that no trial has had, or undefined if there is none. It depends on the seed and the history alone. */
export function propose(space: Axes, seed: number, history: History): Point | undefined {
  const tried = new Set([...history.ranked, ...history.unscored].map(String));
  const trial = tried.size;
  const isNew = (point: Point): boolean => !tried.has(String(point));
  const random = createRandom(seed, trial);
  const isInformed = trial >= STARTUP_TRIALS && history.ranked.length > 1;
  const found = (isInformed ? listCandidates(space, history, random) : [explore(space, seed, trial)]).find(isNew);
  if (found) return found;
  for (let draw = 0; draw < DRAWS_PER_TRIAL * (trial + 1); draw++) {
    const point = pointAt(space, random);
    if (isNew(point)) return point;
  }
  return undefined;
}
