// Fits imputation and scaling to the training rows, wherever they are, and has them applied.
import { lastActivation } from "../../../compiler/network/output.js";
import { widthOf } from "../../../compiler/network/profile.js";
import { bytesPerElement } from "../../../compiler/plan/plan.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { Ask, Query } from "../../query.js";
import type { InputMapping, PreparedData } from "../prepare/prepared-data.js";
import { uniformFit } from "../prepare/sparse.js";
import { findMedians } from "./median.js";
import { differByRounding } from "./rounding.js";
import { scaleMatrix, type Affine, type InputFit, type Scaling, type Treatment } from "./scaling.js";
import { evenSample, MOMENTS, SQUARES, type LocalRows, type Moments } from "./statistics.js";

/** An input with nothing missing in a matrix larger than this takes its median from a sample of the rows. */
const EXACT_ELEMENTS = 1 << 22;
const SAMPLE_ROWS = 4096;
/** Inputs this large saturate activations, and make the loss too steep for the usual rates. */
const LARGE_INPUT = 100;

async function fillsOf(
  ask: Ask<LocalRows>,
  { features: { impute }, train }: Spec,
  rows: number,
  treatments: readonly Treatment[],
  { sum, missing, min, max }: Moments,
): Promise<Float64Array> {
  const fill = min.map((least, i) => {
    if (typeof impute === "number") return impute - treatments[i].shift;
    if (missing[i] === rows) return 0;
    return impute === "mean" ? sum[i] / (rows - missing[i]) : least;
  });
  const varied = impute === "median" ? [...fill.keys()].filter((i) => min[i] < max[i]) : [];
  const isSampled = (input: number): boolean => rows * fill.length > EXACT_ELEMENTS && missing[input] === 0;
  for (const sample of [undefined, SAMPLE_ROWS]) {
    const wanted = varied
      .filter((input) => isSampled(input) === (sample !== undefined))
      .map((input) => ({ input, present: Math.min(rows - missing[input], sample ?? rows) }));
    const medians = await findMedians(ask, wanted, bytesPerElement(train.precision), sample);
    wanted.forEach(({ input }, i) => (fill[input] = medians[i]));
  }
  return fill;
}

/** The results are for the values as the matrix holds them. */
async function fitInputs(
  ask: Ask<LocalRows>,
  spec: Spec,
  { counts: { train: rows }, name, mappings: feeds }: PreparedData,
  treatments: readonly Treatment[],
  warn: (warning: Diagnostic) => void,
): Promise<InputFit> {
  const moments = await ask(MOMENTS, "inputs");
  const { sum, missing, min, max } = moments;
  const fill = await fillsOf(ask, spec, rows, treatments, moments);
  const mean = sum.map((total, i) => (total + missing[i] * fill[i]) / rows);
  const isStandard = treatments.some(({ method }) => method.kind === "standard");
  const squares = isStandard ? await ask(SQUARES, { subject: "inputs", fill, mean }) : [];
  const rounded = new Set<string>();
  const fits = treatments.map(({ method }, i): Affine => {
    if (method.kind === "none" || method.kind === "divide")
      return { center: 0, spread: method.kind === "divide" ? method.by : 1 };
    const [low, high] = missing[i] > 0 ? [Math.min(min[i], fill[i]), Math.max(max[i], fill[i])] : [min[i], max[i]];
    if (low === high) return { center: low, spread: 1 };
    if (differByRounding(low + treatments[i].shift, high + treatments[i].shift)) {
      rounded.add(nameOfInput(feeds, i));
      return { center: low, spread: 1 };
    }
    return method.kind === "minmax"
      ? { center: low, spread: high - low }
      : { center: mean[i], spread: Math.sqrt(squares[i] / rows) };
  });
  if (rounded.size > 0) {
    const message = `the values in ${formatList([...rounded])} differ only by rounding, so they are taken as constant`;
    warn(diagnose("ignoredData", message, { file: name }, "if the differences matter, subtract the common part"));
  }
  const overflowing = fits.findIndex(
    ({ spread }, i) => !Number.isFinite(mean[i]) || !Number.isFinite(1 / spread + spread),
  );
  if (overflowing >= 0) {
    const message = `${nameOfInput(feeds, overflowing)} has values too large for ${spec.train.precision}`;
    fail("badData", message, { file: name }, "correct them, or set `train.precision = f64`");
  }
  return {
    fill,
    center: Float64Array.from(fits, (fit) => fit.center),
    spread: Float64Array.from(fits, (fit) => fit.spread),
  };
}

/** A last activation other than linear has a range, which the user chose for the label as it is. */
async function fitLabel(ask: Ask<LocalRows>, spec: Spec, { profile, counts }: PreparedData): Promise<Affine> {
  if (profile.task !== "regression" || lastActivation(spec) !== "linear") return { center: 0, spread: 1 };
  const { sum, min, max } = await ask(MOMENTS, "label");
  const mean = sum.map((total) => total / counts.train);
  const [squares] = await ask(SQUARES, { subject: "label", fill: mean, mean });
  return { center: mean[0], spread: min[0] === max[0] ? 1 : Math.sqrt(squares / counts.train) };
}

/** Scales the rows in place, if there is a fit, and gives the largest input in a sample of them. */
export const SCALE: Query<LocalRows, InputFit | undefined, { largest: number; input: number }> = {
  name: "scale",
  changes: true,
  answer(held, fit) {
    if (fit) scaleMatrix(held.matrix, fit);
    let largest = 0;
    let input = 0;
    for (const row of evenSample(held, 256)) {
      const values = held.matrix.span(row, 1);
      for (let i = 0; i < values.length; i++)
        if (Math.abs(values[i]) > largest) {
          largest = Math.abs(values[i]);
          input = i;
        }
    }
    return { largest, input };
  },
  merge: (a, b) => (b.largest > a.largest ? b : a),
};

function nameOfInput(feeds: readonly InputMapping[], input: number): string {
  let end = 0;
  return quote(feeds.find(({ column }) => (end += widthOf(column)) > input)?.column.name ?? "");
}

/** One entry stands for all, where they are equal. */
const compact = (values: Float64Array): Float64Array =>
  values.every((value) => value === values[0]) ? values.slice(0, 1) : values;

async function scaleInputs(
  ask: Ask<LocalRows>,
  { spec, at }: LocatedSpec,
  intake: PreparedData,
  warn: (warning: Diagnostic) => void,
  base?: InputFit,
): Promise<InputFit> {
  const { mappings: feeds, isWhole } = intake;
  const byInput = (): Treatment[] =>
    feeds.flatMap(({ column, treatment }) => Array<Treatment>(widthOf(column)).fill(treatment));
  if (base) {
    const shifted = (values: Float64Array): Float64Array =>
      Float64Array.from(byInput(), ({ shift }, i) => values[i % values.length] - shift);
    await ask(SCALE, { fill: shifted(base.fill), center: shifted(base.center), spread: base.spread });
    return base;
  }
  const { kind } = feeds[0].treatment.method;
  // Images: nothing is missing and nothing is centred, so there are no statistics to take.
  const treatments = isWhole && (kind === "none" || kind === "divide") ? undefined : byInput();
  const held = treatments ? await fitInputs(ask, spec, intake, treatments, warn) : uniformFit(spec);
  const { largest, input } = await ask(SCALE, treatments || kind === "divide" ? held : undefined);
  if (largest > LARGE_INPUT) {
    const message = `${nameOfInput(feeds, input)} has values as large as ${Number(largest.toPrecision(3))}, which is likely to stall training`;
    warn(
      diagnose(
        "suspicious",
        message,
        at(["features", "scale"]),
        "set `features.scale = standard`, or `divide(255)` for pixels",
      ),
    );
  }
  if (!treatments) return held;
  const unshifted = (values: Float64Array): Float64Array =>
    compact(values.map((value, i) => value + treatments[i].shift));
  return { fill: unshifted(held.fill), center: unshifted(held.center), spread: compact(held.spread) };
}

/** Afterwards the held inputs are scaled. `base` is the scaling that a warm start must keep. */
export async function fitScaling(
  ask: Ask<LocalRows>,
  located: LocatedSpec,
  intake: PreparedData,
  warn: (warning: Diagnostic) => void,
  base?: Scaling,
): Promise<Scaling> {
  const inputs = intake.sparse?.fit ?? (await scaleInputs(ask, located, intake, warn, base));
  return { ...inputs, label: base?.label ?? (await fitLabel(ask, located.spec, intake)), indexBase: intake.indexBase };
}
