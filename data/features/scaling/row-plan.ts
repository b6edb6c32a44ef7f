// The inputs that follow from a row's values alone: the scaled values, the flags and the ranks. Training and prediction
// share this code.
import { isOneHot } from "../../../compiler/network/packing.js";
import type { Column } from "../../../compiler/network/profile.js";
import type { RowLayout } from "../../../compiler/network/row-layout.js";
import type { Floats } from "../../floats.js";
import { writeRanks, type PlacedRanking } from "./ranks.js";
import { broadcast, scaleRows, type InputFit } from "./scaling.js";

/** An `InputFit` with its places in a row. It is plain data. */
export interface RowPlan extends Omit<InputFit, "ranks"> {
  /** The rows have nothing but values, and none is clipped. */
  readonly isAffine: boolean;
  readonly width: number;
  readonly flags: readonly { readonly input: number; readonly output: number }[];
  readonly ranks: readonly PlacedRanking[];
  /** If set, only these values are read and written. The others are one-hot inputs, which scaling would not change. */
  readonly inputs?: Int32Array;
}

/** The position in a row of the value that each rank is of. */
export const listRankedInputs = ({ columns }: RowLayout): number[] =>
  columns.flatMap(({ values, ranks }) => Array.from({ length: ranks.count }, (_, i) => values.first + i));

export function planRows(layout: RowLayout, { fill, center, spread, clip, ranks = [] }: InputFit): RowPlan {
  const { width, values } = layout;
  const isAffine = !clip && width === values.count;
  const isUniform = isAffine && Math.max(fill.length, center.length, spread.length) === 1;
  const expand = (array: Float64Array): Float64Array => (isUniform ? array : broadcast(array, values.count));
  return {
    isAffine,
    width,
    fill: expand(fill),
    center: expand(center),
    spread: expand(spread),
    clip,
    // A date's parts are missing together.
    flags: layout.columns.flatMap(({ values, flags }) =>
      flags.count > 0 ? [{ input: values.first, output: flags.first }] : [],
    ),
    ranks: listRankedInputs(layout).map((input, i) => ({
      origin: ranks[i].origin,
      edges: ranks[i].edges,
      input,
      output: layout.ranks.first + i,
      fill: fill[input % fill.length],
    })),
  };
}

/** The same plan, but one that leaves the one-hot inputs alone. Most inputs of a table of words are such. */
export function skipOneHot(plan: RowPlan, layout: RowLayout, columns: readonly Column[]): RowPlan {
  const { count } = layout.values;
  const [fill, center, spread] = [plan.fill, plan.center, plan.spread].map((array) => broadcast(array, count));
  const isSkipped = new Uint8Array(count);
  layout.columns.forEach(({ values }, i) => {
    if (isOneHot(columns[i])) isSkipped.fill(1, values.first, values.first + values.count);
  });
  const isChanged = (input: number): boolean => center[input] !== 0 || spread[input] !== 1 || !!plan.clip?.[input];
  if (!isSkipped.includes(1) || isSkipped.some((flag, input) => flag && isChanged(input))) return plan;
  return {
    ...plan,
    fill,
    center,
    spread,
    inputs: Int32Array.from(isSkipped.keys()).filter((input) => !isSkipped[input]),
  };
}

/** Beyond this many bounds a double cannot tell the result from the bound, and the square could overflow. */
const SATURATED = 2 ** 27;

function clipSoftly(z: number, bound: number): number {
  const ratio = z / bound;
  return Math.abs(ratio) < SATURATED ? z / Math.sqrt(1 + ratio * ratio) : Math.sign(z) * bound;
}

/** Writes the values, flags and ranks of whole rows. `to` may be `from`. */
export function applyRowPlan(from: Floats, to: Floats, plan: RowPlan): void {
  // Ranks come first, since they read the values as they were.
  writeAllRanks(from, to, plan);
  writeValues(from, to, plan);
}

export function writeAllRanks(from: Floats, to: Floats, { width, ranks }: RowPlan): void {
  for (let i = 0; i < ranks.length; i++) writeRanks(from, to, width, ranks[i]);
}

/** Writes the values and flags of whole rows. `to` may be `from`. */
export function writeValues(from: Floats, to: Floats, plan: RowPlan): void {
  if (plan.isAffine && !plan.inputs) scaleRows(from, to, plan);
  else writeEachValue(from, to, plan);
}

function writeEachValue(from: Floats, to: Floats, plan: RowPlan): void {
  const { width, fill, center, spread, clip, flags, inputs } = plan;
  // Flags come first, since they read the values as they were.
  for (let i = 0; i < flags.length; i++) {
    const { input, output } = flags[i];
    for (let start = 0; start < from.length; start += width)
      to[start + output] = Number(Number.isNaN(from[start + input]));
  }
  const count = (inputs ?? fill).length;
  for (let start = 0; start < from.length; start += width)
    for (let j = 0; j < count; j++) {
      const i = inputs ? inputs[j] : j;
      const value = from[start + i];
      const z = ((value === value ? value : fill[i]) - center[i]) / spread[i];
      to[start + i] = clip && clip[i] > 0 ? clipSoftly(z, clip[i]) : z;
    }
}
