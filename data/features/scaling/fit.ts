// Fits imputation and scaling to the training rows and applies both, through queries, since the rows may be in many
// processes.
import { hasLinearOutput } from "../../../compiler/network/ends.js";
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
const MAX_EXACT_MEDIAN_ELEMENTS = 1 << 22;
const SAMPLE_ROWS = 4096;
/** Inputs this large saturate activations, and make the loss too steep for the usual rates. */
const LARGE_INPUT = 100;

async function findFillValues(
  ask: Ask<LocalRows>,
  { features: { impute }, train }: Spec,
  rows: number,
  treatments: readonly Treatment[],
  { sum, missing, min, max }: Moments,
): Promise<Float64Array> {
  const fill = min.map((lowest, i) => {
    if (typeof impute === "number") return impute - treatments[i].shift;
    if (missing[i] === rows) return 0;
    return impute === "mean" ? sum[i] / (rows - missing[i]) : lowest;
  });
  const varied = impute === "median" ? [...fill.keys()].filter((i) => min[i] < max[i]) : [];
  const isSampled = (input: number): boolean => rows * fill.length > MAX_EXACT_MEDIAN_ELEMENTS && missing[input] === 0;
  for (const sample of [undefined, SAMPLE_ROWS]) {
    const wanted = varied
      .filter((input) => isSampled(input) === (sample !== undefined))
      .map((input) => ({ input, present: Math.min(rows - missing[input], sample ?? rows) }));
    const medians = await findMedians(ask, wanted, bytesPerElement(train.precision), sample);
    wanted.forEach(({ input }, i) => (fill[input] = medians[i]));
  }
  return fill;
}

/** The fit is for the values as the matrix holds them, less each input's `shift`. */
async function fitInputs(
  ask: Ask<LocalRows>,
  spec: Spec,
  { counts: { train: rows }, name, mappings }: PreparedData,
  treatments: readonly Treatment[],
  warn: (warning: Diagnostic) => void,
): Promise<InputFit> {
  const moments = await ask(MOMENTS, "inputs");
  const { sum, missing, min, max } = moments;
  const fill = await findFillValues(ask, spec, rows, treatments, moments);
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
    const message = `${nameOfInput(mappings, overflowing)} has values too large for ${spec.train.precision}`;
    fail("badData", message, { file: name }, "correct them, or set `train.precision = f64`");
  }
  return {
    fill,
    center: Float64Array.from(fits, (fit) => fit.center),
    spread: Float64Array.from(fits, (fit) => fit.spread),
  };
}

/**
 * Standardizes a regression label, unless the last activation is not linear: the user chose its range for the unscaled
 * label.
 */
async function fitLabel(ask: Ask<LocalRows>, spec: Spec, { profile, counts }: PreparedData): Promise<Affine> {
  if (profile.task !== "regression" || !hasLinearOutput(spec)) return { center: 0, spread: 1 };
  const { sum, min, max } = await ask(MOMENTS, "label");
  const mean = sum.map((total) => total / counts.train);
  const [squares] = await ask(SQUARES, { subject: "label", fill: mean, mean });
  return { center: mean[0], spread: min[0] === max[0] ? 1 : Math.sqrt(squares / counts.train) };
}

/**
 * Scales the rows in place, if a fit is given. Replies with the largest magnitude in a sample of the rows, and its
 * input.
 */
export const SCALE: Query<LocalRows, InputFit | undefined, { largest: number; input: number }> = {
  name: "scale",
  changes: true,
  answer(local, fit) {
    if (fit) scaleMatrix(local.matrix, fit);
    let largest = 0;
    let input = 0;
    for (const row of evenSample(local, 256)) {
      const values = local.matrix.span(row, 1);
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

function nameOfInput(mappings: readonly InputMapping[], input: number): string {
  let end = 0;
  return quote(mappings.find(({ column }) => (end += widthOf(column)) > input)?.column.name ?? "");
}

/** One entry stands for all, where they are equal. */
const compact = (values: Float64Array): Float64Array =>
  values.every((value) => value === values[0]) ? values.slice(0, 1) : values;

async function scaleInputs(
  ask: Ask<LocalRows>,
  { spec, at }: LocatedSpec,
  prepared: PreparedData,
  warn: (warning: Diagnostic) => void,
  base?: InputFit,
): Promise<InputFit> {
  const { mappings, isWhole } = prepared;
  const byInput = (): Treatment[] =>
    mappings.flatMap(({ column, treatment }) => Array<Treatment>(widthOf(column)).fill(treatment));
  if (base) {
    const shifted = (values: Float64Array): Float64Array =>
      Float64Array.from(byInput(), ({ shift }, i) => values[i % values.length] - shift);
    await ask(SCALE, { fill: shifted(base.fill), center: shifted(base.center), spread: base.spread });
    return base;
  }
  const { kind } = mappings[0].treatment.method;
  // Images: nothing is missing and nothing is centred, so there are no statistics to take.
  const treatments = isWhole && (kind === "none" || kind === "divide") ? undefined : byInput();
  const fit = treatments ? await fitInputs(ask, spec, prepared, treatments, warn) : uniformFit(spec);
  const { largest, input } = await ask(SCALE, treatments || kind === "divide" ? fit : undefined);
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
  const unshifted = (values: Float64Array): Float64Array =>
    compact(values.map((value, i) => value + treatments[i].shift));
  return { fill: unshifted(fit.fill), center: unshifted(fit.center), spread: compact(fit.spread) };
}

/** Fits the scaling, and scales every process's rows in place. `base` is the scaling that a warm start must keep. */
export async function fitScaling(
  ask: Ask<LocalRows>,
  located: LocatedSpec,
  prepared: PreparedData,
  warn: (warning: Diagnostic) => void,
  base?: Scaling,
): Promise<Scaling> {
  const inputs = prepared.sparse?.fit ?? (await scaleInputs(ask, located, prepared, warn, base));
  return {
    ...inputs,
    label: base?.label ?? (await fitLabel(ask, located.spec, prepared)),
    indexBase: prepared.indexBase,
  };
}
