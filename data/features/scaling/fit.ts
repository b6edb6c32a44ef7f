// Fits imputation and scaling to the training rows and applies both, through queries, since the rows may be in many
// processes.
import { hasLinearOutput } from "../../../compiler/network/ends.js";
import type { Packing } from "../../../compiler/network/packing.js";
import { widthOf } from "../../../compiler/network/profile.js";
import { layOutRow, type RowLayout } from "../../../compiler/network/row-layout.js";
import { bytesPerElement } from "../../../compiler/plan/plan.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import { askBoth, type Ask, type Query } from "../../query.js";
import { findTotals, fitToLabels, writeFinalFit } from "../fitted/fit.js";
import { packPrepared, type InputMapping, type PreparedData } from "../prepare/prepared-data.js";
import { uniformFit } from "../prepare/sparse.js";
import { findMedians } from "./median.js";
import { estimateMedians, refineMedians, type MedianEstimate } from "./median-windows.js";
import { expandFit, ONE_HOT_SUMS, packFit } from "./packed.js";
import { eachSample, quantile, robustSpread } from "./quantiles.js";
import { findEdges } from "./ranks.js";
import { differByRounding } from "./rounding.js";
import { applyRowPlan, listRankedInputs, planRows, skipOneHot, type RowPlan } from "./row-plan.js";
import { eachBlock, type Affine, type InputFit, type Ranking, type Scaling, type Treatment } from "./scaling.js";
import { evenSample, MOMENTS, SQUARES, type LocalRows, type Moments } from "./statistics.js";

/** An input with nothing missing in a matrix larger than this takes its median from a sample of the rows. */
const MAX_EXACT_MEDIAN_ELEMENTS = 1 << 22;
const SAMPLE_ROWS = 4096;
/** Inputs this large saturate activations, and make the loss too steep for the usual rates. */
const LARGE_INPUT = 100;

/** What a sample says of an input. `median` is undefined if the input is missing in all of the sample. */
interface Quantiles {
  readonly median?: number;
  readonly spread: number;
  readonly edges: Float32Array;
}

/** For the inputs that have robust scaling or a rank. */
async function findQuantiles(
  ask: Ask<LocalRows>,
  rows: number,
  treatments: readonly Treatment[],
  ranked: ReadonlySet<number>,
  { min, max }: Moments,
): Promise<Map<number, Quantiles>> {
  const found = new Map<number, Quantiles>();
  const isRobust = (input: number): boolean => treatments[input].method.kind === "robust";
  const inputs = [...treatments.keys()].filter((i) => min[i] < max[i] && (isRobust(i) || ranked.has(i)));
  await eachSample(ask, inputs, rows, (i, sorted) => {
    const { shift } = treatments[i];
    const hasMedian = isRobust(i) && sorted.length > 0;
    const hasEdges = ranked.has(i) && !differByRounding(min[i] + shift, max[i] + shift);
    found.set(i, {
      median: hasMedian ? quantile(sorted, 0.5) : undefined,
      spread: hasMedian ? robustSpread(sorted, shift) : 0,
      edges: hasEdges ? findEdges(sorted, min[i], max[i]) : Float32Array.of(0),
    });
  });
  return found;
}

/** The median of `rows` values, `ones` of which are 1 and the others 0. */
const medianOfOnes = (ones: number, rows: number): number => (1 + Math.sign(2 * ones - rows)) / 2;

/** What `findFillValues` would give the one-hot ones among the `inputs` values of rows that are packed. */
async function findOneHotFill(
  ask: Ask<LocalRows>,
  { impute, scale }: Spec["features"],
  rows: number,
  inputs: number,
  isLarge: boolean,
): Promise<Float64Array> {
  if (typeof impute === "number") return new Float64Array(inputs).fill(impute);
  const sample = impute === "median" && isLarge && scale?.kind !== "robust" ? SAMPLE_ROWS : undefined;
  const sums = await ask(ONE_HOT_SUMS, { inputs, sample });
  return sums.map((sum) => (impute === "mean" ? sum / rows : medianOfOnes(sum, Math.min(rows, sample ?? rows))));
}

/** For the medians in few passes. The sample is all that the inputs need whose medians are not exact. */
const estimate = (ask: Ask<LocalRows>, inputs: readonly number[], rows: number, isLarge: boolean): Promise<Estimates> =>
  estimateMedians(ask, inputs, isLarge ? Math.min(rows, SAMPLE_ROWS) : rows);

type Estimates = ReadonlyMap<number, MedianEstimate>;

/** `knownMedian` spares the passes over the rows that a median otherwise takes. */
async function findFillValues(
  ask: Ask<LocalRows>,
  { features: { impute }, train }: Spec,
  rows: number,
  treatments: readonly Treatment[],
  { sum, missing, min, max }: Moments,
  isLarge: boolean,
  knownMedian: (input: number) => number | undefined,
  estimated?: Estimates,
): Promise<Float64Array> {
  const fill = min.map((lowest, i) => {
    if (typeof impute === "number") return impute - treatments[i].shift;
    if (missing[i] === rows) return 0;
    return impute === "mean" ? sum[i] / (rows - missing[i]) : lowest;
  });
  const varied = impute === "median" ? [...fill.keys()].filter((i) => min[i] < max[i]) : [];
  for (const input of varied) fill[input] = knownMedian(input) ?? NaN;
  const isSampled = (input: number): boolean => isLarge && missing[input] === 0;
  const unknown = varied.filter((input) => Number.isNaN(fill[input]));
  const estimates = ask.isBatched ? (estimated ?? (await estimate(ask, unknown, rows, isLarge))) : undefined;
  for (const sample of [undefined, SAMPLE_ROWS]) {
    const wanted = unknown
      .filter((input) => isSampled(input) === (sample !== undefined))
      .map((input) => ({ input, present: Math.min(rows - missing[input], sample ?? rows) }));
    const medians = estimates
      ? await refineMedians(ask, wanted, estimates)
      : await findMedians(ask, wanted, bytesPerElement(train.precision), sample);
    wanted.forEach(({ input }, i) => (fill[input] = medians[i]));
  }
  return fill;
}

/** The fit is for the values as the matrix holds them, less each input's `shift`. */
async function fitInputs(
  ask: Ask<LocalRows>,
  spec: Spec,
  { counts: { train: rows }, name, mappings }: PreparedData,
  layout: RowLayout,
  treatments: readonly Treatment[],
  isLarge: boolean,
  warn: (warning: Diagnostic) => void,
): Promise<InputFit> {
  const isRobust = spec.features.scale?.kind === "robust";
  const isEstimated = ask.isBatched && spec.features.impute === "median" && !isRobust;
  const [moments, estimates] = await askBoth(
    ask,
    () => ask(MOMENTS, { subject: "inputs", width: treatments.length }),
    async () => (isEstimated ? estimate(ask, [...treatments.keys()], rows, isLarge) : undefined),
  );
  const { sum, missing, min, max } = moments;
  const ranked = listRankedInputs(layout);
  const quantiles = await findQuantiles(ask, rows, treatments, new Set(ranked), moments);
  const isOneHot = mappings.flatMap(({ column }) => Array<boolean>(widthOf(column)).fill(!!column.categories));
  // Beside robust inputs, only one-hot inputs would still need those passes. Their sums give their medians.
  const knownMedian = (i: number): number | undefined =>
    isRobust && isOneHot[i] ? medianOfOnes(sum[i], rows) : quantiles.get(i)?.median;
  const fill = await findFillValues(ask, spec, rows, treatments, moments, isLarge, knownMedian, estimates);
  const mean = sum.map((total, i) => (total + missing[i] * fill[i]) / rows);
  const isStandard = treatments.some(({ method }) => method.kind === "standard");
  const squares = isStandard ? await ask(SQUARES, { subject: "inputs", fill, mean }) : [];
  const rounded = new Set<string>();
  const fits = treatments.map(({ method }, i): Affine => {
    if (method.kind === "none" || method.kind === "divide")
      return { center: 0, spread: method.kind === "divide" ? method.by : 1 };
    const low = missing[i] > 0 ? Math.min(min[i], fill[i]) : min[i];
    const high = missing[i] > 0 ? Math.max(max[i], fill[i]) : max[i];
    if (low === high) return { center: low, spread: 1 };
    if (differByRounding(low + treatments[i].shift, high + treatments[i].shift)) {
      rounded.add(nameOfInput(mappings, i));
      return { center: low, spread: 1 };
    }
    if (method.kind === "robust") {
      const { median = Math.min(min[i], high), spread = 0 } = quantiles.get(i) ?? {};
      return { center: median, spread: spread || high / 2 - low / 2 };
    }
    return method.kind === "minmax"
      ? { center: low, spread: high - low }
      : { center: mean[i], spread: Math.sqrt(squares[i] / rows) };
  });
  if (rounded.size > 0) {
    const message = `the values in ${formatList([...rounded])} differ only by rounding, so they are taken as constant`;
    warn(diagnose("ignoredData", message, { file: name }, "if the differences matter, subtract the common part"));
  }
  const clip = Float64Array.from(treatments, ({ method }) => (method.kind === "robust" ? method.clip : 0));
  // Clipping copes with any value, however large, as long as the fit itself is finite.
  const overflowing = fits.findIndex(
    ({ center, spread }, i) =>
      !Number.isFinite(clip[i] > 0 ? center - fill[i] : mean[i]) || !Number.isFinite(1 / spread + spread),
  );
  if (overflowing >= 0) {
    const message = `${nameOfInput(mappings, overflowing)} has values too large for ${spec.train.precision}`;
    fail("badData", message, { file: name }, "correct them, or set `train.precision = f64`");
  }
  return {
    fill,
    center: Float64Array.from(fits, (fit) => fit.center),
    spread: Float64Array.from(fits, (fit) => fit.spread),
    ...(clip.some((bound) => bound > 0) && { clip }),
    ...(ranked.length > 0 && {
      ranks: ranked.map((i) => ({ origin: 0, edges: quantiles.get(i)?.edges ?? Float32Array.of(0) })),
    }),
  };
}

/**
 * Standardizes a regression label, unless the last activation is not linear: the user chose its range for the unscaled
 * label.
 */
async function fitLabel(ask: Ask<LocalRows>, spec: Spec, { profile, counts }: PreparedData): Promise<Affine> {
  if (profile.task !== "regression" || !hasLinearOutput(spec)) return { center: 0, spread: 1 };
  const { sum, min, max } = await ask(MOMENTS, { subject: "label", width: 1 });
  const mean = sum.map((total) => total / counts.train);
  const [squares] = await ask(SQUARES, { subject: "label", fill: mean, mean });
  return { center: mean[0], spread: min[0] === max[0] ? 1 : Math.sqrt(squares / counts.train) };
}

/**
 * Scales the rows in place, if a plan is given. Replies with the largest magnitude among the first `inputs` inputs in a
 * sample of the rows, and its input.
 */
export const SCALE: Query<LocalRows, { plan?: RowPlan; inputs: number }, { largest: number; input: number }> = {
  name: "scale",
  changes: true,
  answer(local, { plan, inputs }) {
    if (plan) eachBlock(local.matrix, (values) => applyRowPlan(values, values, plan));
    let largest = 0;
    let input = 0;
    for (const row of evenSample(local, 256)) {
      const values = local.matrix.span(row, 1);
      for (let i = 0; i < inputs; i++)
        if (Math.abs(values[i]) > largest) {
          largest = Math.abs(values[i]);
          input = i;
        }
    }
    return { largest, input };
  },
  merge: (a, b) => (b.largest > a.largest ? b : a),
};

function nameOfInput(mappings: readonly InputMapping[], input: number): string {
  let end = 0;
  return quote(mappings.find(({ column }) => (end += widthOf(column)) > input)?.column.name ?? "");
}

/** One entry stands for all, where they are equal. */
const compact = (values: Float64Array): Float64Array =>
  values.every((value) => value === values[0]) ? values.slice(0, 1) : values;

/** For each input of the `values` section. Of a date's parts, only the time itself is held less the shift. */
const listTreatments = (mappings: readonly InputMapping[]): Treatment[] =>
  mappings.flatMap(
    ({ column, treatment }) =>
      column.date?.parts.map((part) => (part === "time" ? treatment : { ...treatment, shift: 0 })) ??
      Array<Treatment>(widthOf(column)).fill(treatment),
  );

/** The same fit for values that are greater by `offsets`. */
function moveFit(
  { fill, center, spread, clip, ranks }: InputFit,
  layout: RowLayout,
  offsets: readonly number[],
): InputFit {
  const move = (values: Float64Array): Float64Array =>
    Float64Array.from(offsets, (offset, i) => values[i % values.length] + offset);
  const moveRanking = (input: number, { origin, edges }: Ranking): Ranking => ({
    origin: origin + offsets[input],
    edges,
  });
  return {
    fill: move(fill),
    center: move(center),
    spread,
    ...(clip && { clip }),
    ...(ranks && { ranks: listRankedInputs(layout).map((input, i) => moveRanking(input, ranks[i])) }),
  };
}

async function scaleInputs(
  ask: Ask<LocalRows>,
  { spec, at }: LocatedSpec,
  expanded: PreparedData,
  warn: (warning: Diagnostic) => void,
  base?: InputFit,
  packing?: Packing,
): Promise<InputFit> {
  const prepared = packing ? packPrepared(expanded) : expanded;
  const { mappings, isWhole, profile, counts } = prepared;
  const allInputs = layOutRow(expanded.profile.columns).values.count;
  const layout = layOutRow(profile.columns);
  const inputs = layout.values.count;
  const planFor = (fit: InputFit): RowPlan => skipOneHot(planRows(layout, fit), layout, profile.columns);
  if (base) {
    const offsets = listTreatments(mappings).map(({ shift }) => -shift);
    await ask(SCALE, {
      plan: planFor(moveFit(packing ? packFit(base, packing, allInputs) : base, layout, offsets)),
      inputs,
    });
    return base;
  }
  const { kind } = mappings[0].treatment.method;
  // Images: nothing is missing and nothing is centred, so there are no statistics to take.
  const isUniform = isWhole && layout.width === inputs && (kind === "none" || kind === "divide");
  const treatments = isUniform ? undefined : listTreatments(mappings);
  const isLarge = counts.train * allInputs > MAX_EXACT_MEDIAN_ELEMENTS;
  const fit = treatments ? await fitInputs(ask, spec, prepared, layout, treatments, isLarge, warn) : uniformFit(spec);
  const plan = treatments || kind === "divide" ? planFor(fit) : undefined;
  const [{ largest, input }, oneHotFill] = await askBoth(
    ask,
    () => ask(SCALE, { plan, inputs }),
    async () => treatments && packing && findOneHotFill(ask, spec.features, counts.train, allInputs, isLarge),
  );
  if (largest > LARGE_INPUT) {
    const message = `${nameOfInput(mappings, input)} has values as large as ${Number(largest.toPrecision(3))}, which is likely to stall training`;
    warn(
      diagnose(
        "suspicious",
        message,
        at(["features", "scale"]),
        "set `features.scale = standard`, or `divide(255)` for pixels",
      ),
    );
  }
  if (!treatments) return fit;
  const shifts = treatments.map(({ shift }) => shift);
  const moved = moveFit(fit, layout, shifts);
  const unshifted = packing && oneHotFill ? expandFit(moved, packing, oneHotFill) : moved;
  // One spread for all, with no centring, would let a warm start keep its rows sparse, and those are never clipped.
  const spread = fit.clip ? unshifted.spread : compact(unshifted.spread);
  return { ...unshifted, fill: compact(unshifted.fill), center: compact(unshifted.center), spread };
}

/**
 * Fits the scaling, and writes every input of every process's rows in place, and of their `encodings`. `base` is the
 * scaling that a warm start must keep, and `packing` is that of the rows.
 */
export async function fitScaling(
  ask: Ask<LocalRows>,
  located: LocatedSpec,
  prepared: PreparedData,
  warn: (warning: Diagnostic) => void,
  base?: Scaling,
  packing?: Packing,
): Promise<Scaling> {
  const { profile, counts } = packing ? packPrepared(prepared) : prepared;
  const [inputs, [label, totals]] = await askBoth(
    ask,
    async () => prepared.sparse?.fit ?? scaleInputs(ask, located, prepared, warn, base, packing),
    () =>
      askBoth(
        ask,
        async () => base?.label ?? fitLabel(ask, located.spec, prepared),
        async () => (base ? undefined : findTotals(ask, profile)),
      ),
  );
  if (base) await writeFinalFit(ask, profile, base, located.spec.train.folds);
  const fitted = base ? (base.fitted ?? []) : await fitToLabels(ask, located.spec, profile, counts.train, totals);
  return {
    ...inputs,
    ...(fitted.length > 0 && { fitted }),
    label,
    indexBase: prepared.indexBase,
  };
}
