// Fits a column of text: a linear model of its n-grams for each target, and for each set of cells that must be left out.
import type { Ask } from "../../query.js";
import type { Affine } from "../scaling/scaling.js";
import type { LocalRows } from "../scaling/statistics.js";
import { dot, solveDual, squaredLengths, type Problem } from "./dual-solver.js";
import type { TextModel, TextWeights, Vocabulary } from "./fitted-column.js";
import { hasCell, leftOut, listMembers, type Cells } from "./folds.js";
import { finalAffine, MIN_SPREAD_SHARE, RunningMoments } from "./standardize.js";
import type { Target } from "./targets.js";
import { TEXT_SAMPLE, type SampledText } from "./text-sample.js";
import { vectorizeAll } from "./tf-idf.js";

/** The loss's weight against the penalty. With vectors of squared length 2 it suits short and long texts alike. */
const COST = 0.3;
/** A linear model of n-grams gains little from more. */
const MAX_SAMPLE_ROWS = 50_000;
/** The sample's non-zeros: 128 MiB of them. */
const MAX_ENTRIES = 2 ** 24;
/** Non-zeros times targets times fits: about ten seconds. */
const MAX_WORK = 2 ** 31;
/** In English, a little under four character n-grams start at each byte. */
const ENTRIES_PER_BYTE = 4;
/** The n-grams beyond are in a text or two. This keeps a model of one target under 3 MiB. */
const MAX_KEYS = 2 ** 18;
/** Keys times targets, in one fit and in all fits: 8 MiB and 128 MiB. */
const MAX_FIT_WEIGHTS = 2 ** 21;
const MAX_WEIGHTS = 2 ** 25;

/** A target's score is offset + unit (x . weights). */
interface Fit {
  /** `[keys, targets]` */
  readonly weights: Float32Array;
  readonly offsets: Float64Array;
  readonly units: Float64Array;
}

/** Every set that some fit leaves out. A set comes after all that contain it, and the empty set is last. */
function listLeftOut(cells: Cells): number[] {
  const sets = new Set([0]);
  for (const member of listMembers(cells))
    for (let cell = 0; cell <= cells.count; cell++) sets.add(leftOut(member, cell, cells));
  return [...sets].sort((a, b) => b - a);
}

/** What all fits of one target share. */
type Shared = Omit<Problem, "used" | "targets">;

interface Solution {
  readonly weights: Float32Array;
  readonly offset: number;
  readonly unit: number;
  readonly duals: Float32Array;
}

/**
 * The mean of the duals of the fits that left out all of `set` and more, of which the nearest are taken. They have seen
 * no label that this fit may not see.
 */
function warmStart(sample: readonly SampledText[], set: number, solved: ReadonlyMap<number, Solution>): Float32Array {
  const larger = [...solved].filter(([other]) => (other & set) === set);
  const nearest = larger.filter(
    ([other]) => !larger.some(([between]) => between !== other && (other & between) === between),
  );
  return new Float32Array(sample.length).map((_, i) => {
    let sum = 0;
    let count = 0;
    for (const [other, { duals }] of nearest) {
      if (hasCell(other, sample[i].cell)) continue;
      sum += duals[i];
      count++;
    }
    return count > 0 ? sum / count : 0;
  });
}

/** Fits one target once for each set. `labels` are -1 or 1 for a class. */
function solveTarget(
  shared: Shared,
  sample: readonly SampledText[],
  labels: Float64Array,
  sets: readonly number[],
): Map<number, Solution> {
  const solved = new Map<number, Solution>();
  const all = Uint32Array.from(sample.keys());
  for (const set of sets) {
    const used = all.filter((i) => !hasCell(set, sample[i].cell));
    const moments = new RunningMoments();
    if (shared.loss === "squared") for (const i of used) moments.add(labels[i], shared.costs[i]);
    const { center, spread } = moments.toAffine(0);
    const targets = labels.map((label) => (label - center) / spread);
    const duals = warmStart(sample, set, solved);
    const { weights, bias } = solveDual({ ...shared, used, targets }, duals);
    solved.set(set, { weights, offset: center + spread * bias, unit: spread, duals });
  }
  return solved;
}

/** Sorts the keys, and drops the n-grams that count exactly as unknown ones do. */
function compactModel({ keys, idf }: Vocabulary, { weights, center, spread }: TextWeights): TextModel {
  const outputs = center.length;
  const unknown = idf[keys.length];
  const matters = (feature: number): boolean => {
    for (let j = 0; j < outputs; j++) if (weights[feature * outputs + j] !== 0) return true;
    return idf[feature] !== unknown;
  };
  // A key and its feature in one number, since sorting without a comparison function is several times faster.
  const packed = new Float64Array(keys.length).map((_, feature) => keys[feature] * MAX_KEYS + feature).sort();
  const kept = new Int32Array(packed.map((pair) => pair % MAX_KEYS)).filter(matters);
  return {
    kind: "text",
    keys: kept.map((feature) => keys[feature]),
    idf: new Float32Array(kept.length + 1).map((_, i) => (i < kept.length ? idf[kept[i]] : unknown)),
    weights: new Float32Array(kept.length * outputs).map(
      (_, i) => weights[kept[Math.floor(i / outputs)] * outputs + (i % outputs)],
    ),
    center,
    spread,
  };
}

/** Titles and the like repeat, and equal texts share a vector. `rowOf` has each sampled row's position in `texts`. */
function findDistinct(sample: readonly SampledText[]): { texts: string[]; copies: number[]; rowOf: Int32Array } {
  const positions = new Map<string, number>();
  const copies: number[] = [];
  const rowOf = Int32Array.from(sample, ({ text }) => {
    const position = positions.get(text) ?? copies.push(0) - 1;
    positions.set(text, position);
    copies[position]++;
    return position;
  });
  return { texts: [...positions.keys()], copies, rowOf };
}

export interface TextRequest {
  /** The column's position among the columns of text. */
  readonly text: number;
  readonly targets: readonly Target[];
  readonly trainingRows: number;
  readonly bytes: number;
}

export interface TextFits {
  readonly vocabulary: Vocabulary;
  /** For each member: the weights for a row in each cell, and last for a row in none. */
  readonly members: readonly (readonly TextWeights[])[];
  /** Fitted to all of the sample, for `vocabulary`. */
  readonly final: TextWeights;
  /** `final` as a model keeps it. */
  readonly model: TextModel;
}

export async function fitText(ask: Ask<LocalRows>, cells: Cells, request: TextRequest): Promise<TextFits> {
  const { text, targets, trainingRows, bytes } = request;
  const outputs = targets.length;
  const sets = listLeftOut(cells);
  const maxEntries = Math.min(MAX_ENTRIES, MAX_WORK / (outputs * sets.length));
  const maxRows = Math.min(
    MAX_SAMPLE_ROWS,
    Math.ceil((maxEntries * trainingRows) / (ENTRIES_PER_BYTE * bytes + trainingRows)),
  );
  const sample = await ask(TEXT_SAMPLE, { text, rows: maxRows, cells });
  const maxKeys = Math.min(MAX_KEYS, Math.floor(Math.min(MAX_FIT_WEIGHTS, MAX_WEIGHTS / sets.length) / outputs));
  const { texts, copies, rowOf } = findDistinct(sample);
  const { vocabulary, rows } = vectorizeAll(texts, copies, maxKeys);
  const meanWeight = sample.reduce((sum, { weight }) => sum + weight, 0) / sample.length;
  const shared: Shared = {
    rows,
    squares: squaredLengths(rows),
    rowOf,
    // A cost of 0 would make the solver's diagonal infinite.
    costs: Float64Array.from(sample, ({ weight }) => COST * Math.max(weight / meanWeight, Number.EPSILON)),
    loss: targets[0] === "label" ? "squared" : "squared hinge",
    key: cells.key,
  };

  const members = listMembers(cells);
  // Groups or times may leave a fit no row to learn from, as that for the earliest rows. Its inputs are 0.
  const sampled = sample.reduce((set, { cell }) => set | (1 << cell), 0);
  const isBlank = (set: number): boolean => cells.by !== "random" && (sampled & ~set) === 0;
  const fits: Record<number, Fit> = {};
  for (const set of sets) {
    const weights = new Float32Array(rows.width * outputs);
    fits[set] = { weights, offsets: new Float64Array(outputs), units: new Float64Array(outputs) };
  }
  // By target, then by member.
  const scalings = targets.map((target, j) => {
    const labels = Float64Array.from(sample, ({ label }) => (target === "label" ? label : label === target ? 1 : -1));
    const solved = solveTarget(shared, sample, labels, sets);
    for (const [set, { weights, offset, unit }] of solved) {
      const fit = fits[set];
      for (let feature = 0; feature < weights.length; feature++) fit.weights[feature * outputs + j] = weights[feature];
      fit.offsets[j] = offset;
      fit.units[j] = unit;
    }
    return members.map((member) => {
      const scores = new RunningMoments();
      const truths = new RunningMoments();
      sample.forEach(({ cell }, i) => {
        if (hasCell(member.hidden, cell) || isBlank(leftOut(member, cell, cells))) return;
        const { weights, offset, unit } = solved.get(leftOut(member, cell, cells)) as Solution;
        scores.add(offset + unit * dot(rows, rowOf[i], weights), 1);
        truths.add(labels[i], 1);
      });
      // If the member's rows all have one label, its scores differ only by how far the solver got.
      return scores.toAffine(MIN_SPREAD_SHARE * truths.deviation || (target === "label" ? 0 : 1));
    });
  });

  const standardize = ({ weights, offsets, units }: Fit, by: readonly Affine[]): TextWeights => ({
    weights,
    center: offsets.map((offset, j) => (by[j].center - offset) / units[j]),
    spread: units.map((unit, j) => by[j].spread / unit),
  });
  const final = standardize(
    fits[0],
    scalings.map((byMember) => finalAffine(cells, byMember)),
  );
  return {
    vocabulary,
    members: members.map((member, m) => {
      const own = scalings.map((byMember) => byMember[m]);
      return Array.from({ length: cells.count + 1 }, (_, cell) => {
        const set = leftOut(member, cell, cells);
        const weights = standardize(fits[set], own);
        return isBlank(set) ? { ...weights, center: new Float64Array(outputs) } : weights;
      });
    }),
    final,
    model: compactModel(vocabulary, final),
  };
}
