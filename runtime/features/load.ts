// Moves prepared training data into the kernels' memory, and fits and applies its scaling there.
import { lastActivationOf } from "../../compiler/network/output.js";
import { widthOf } from "../../compiler/network/profile.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import type { Spec } from "../../grammar/vocabulary.js";
import { quote } from "../../grammar/wording.js";
import type { Floats } from "../backends/machine.js";
import { CellColumn, offsetFor } from "./cells.js";
import type { Encoding, Prepared } from "./prepare.js";
import {
  evenSample,
  fitInputs,
  fitLabel,
  scaleMatrix,
  type InputFit,
  type Matrix,
  type Method,
  type Scaling,
  type Treatment,
} from "./scaling.js";
import { uniformFit } from "./sparse.js";
import { writeVectors } from "./vectors.js";

/** Inputs this large saturate activations, and make the loss too steep for the usual rates. */
const LARGE_INPUT = 100;

function treatmentOf({ features }: Spec, { source, slots }: Encoding): Treatment {
  const method: Method = slots
    ? { kind: "none" }
    : (features.scale ?? { kind: source instanceof CellColumn ? "standard" : "none" });
  const centers = method.kind === "standard" || method.kind === "minmax";
  return { method, shift: centers && source instanceof CellColumn ? offsetFor(source.min, source.max) : 0 };
}

function writeBlocks(
  { collection, encodings, indexBase = 0 }: Prepared,
  treatments: readonly Treatment[],
  matrix: Matrix,
): void {
  const { width } = matrix;
  const positions = new Map(
    [collection.cells, collection.vectors].flatMap((list) => list.map((source, i): [unknown, number] => [source, i])),
  );
  let first = 0;
  for (const block of collection.blocks.splice(0)) {
    const [into, cells, stride] = [matrix.span(first, block.rows), block.cells(), collection.cells.length];
    let start = 0;
    for (const [i, { source, column, slots }] of encodings.entries()) {
      const position = positions.get(source) ?? 0;
      if (slots) {
        for (let row = 0; row < block.rows; row++) {
          const slot = slots[cells[row * stride + position]] ?? -1;
          if (slot >= 0) into[row * width + start + slot] = 1;
        }
      } else if (source instanceof CellColumn) {
        const offset = block.offsets[position] - treatments[i].shift;
        for (let row = 0; row < block.rows; row++) into[row * width + start] = cells[row * stride + position] + offset;
      } else {
        writeVectors(
          block.vectors[position](),
          0,
          block.rows,
          { into, start, stride: width, width: widthOf(column) },
          indexBase,
        );
      }
      start += widthOf(column);
    }
    first += block.rows;
  }
}

function nameOfInput(encodings: readonly Encoding[], input: number): string {
  let end = 0;
  return quote(encodings.find(({ column }) => (end += widthOf(column)) > input)?.column.name ?? "");
}

function warnIfUnscaled(
  { at }: LocatedSpec,
  { encodings, train }: Prepared,
  matrix: Matrix,
  warn: (warning: Diagnostic) => void,
): void {
  let [largest, input] = [0, 0];
  for (const row of evenSample(train, 256)) {
    const values = matrix.span(row, 1);
    for (let i = 0; i < values.length; i++)
      if (Math.abs(values[i]) > largest) [largest, input] = [Math.abs(values[i]), i];
  }
  if (largest <= LARGE_INPUT) return;
  const message = `${nameOfInput(encodings, input)} has values as large as ${Number(largest.toPrecision(3))}, which is likely to stall training`;
  warn(
    diagnose(
      "suspicious",
      message,
      at(["features", "scale"]),
      "set `features.scale = standard`, or `divide(255)` for pixels",
    ),
  );
}

/** One entry stands for all, where they are equal. */
const compact = (values: Float64Array): Float64Array =>
  values.every((value) => value === values[0]) ? values.slice(0, 1) : values;

/** `base` is the scaling that a warm start must keep. */
export function loadInputs(
  located: LocatedSpec,
  prepared: Prepared,
  matrix: Matrix,
  warn: (warning: Diagnostic) => void,
  base?: InputFit,
): InputFit {
  const { spec } = located;
  const { encodings, train, name } = prepared;
  const byColumn = encodings.map((encoding) => treatmentOf(spec, encoding));
  const byInput = (): Treatment[] =>
    encodings.flatMap(({ column }, i) => Array<Treatment>(widthOf(column)).fill(byColumn[i]));
  writeBlocks(prepared, byColumn, matrix);
  if (base) {
    const shifted = (values: Float64Array): Float64Array =>
      Float64Array.from(byInput(), ({ shift }, i) => values[i % values.length] - shift);
    scaleMatrix(matrix, { fill: shifted(base.fill), center: shifted(base.center), spread: base.spread });
    return base;
  }

  const [{ source }, { method }] = [encodings[0], byColumn[0]];
  let fit: InputFit;
  if (
    encodings.length === 1 &&
    !(source instanceof CellColumn) &&
    source.isWhole &&
    (method.kind === "none" || method.kind === "divide")
  ) {
    // Images: nothing is missing and nothing is centred, so there are no statistics to take.
    fit = uniformFit(spec);
    if (method.kind === "divide") scaleMatrix(matrix, fit);
  } else {
    const treatments = byInput();
    const held = fitInputs(matrix, train, treatments, spec.features.impute);
    if (held.overflowing !== undefined) {
      const message = `${nameOfInput(encodings, held.overflowing)} has values too large for ${spec.train.precision}`;
      fail("badData", message, { file: name }, "correct them, or set `train.precision = f64`");
    }
    scaleMatrix(matrix, held);
    const unshifted = (values: Float64Array): Float64Array =>
      compact(values.map((value, i) => value + treatments[i].shift));
    fit = { fill: unshifted(held.fill), center: unshifted(held.center), spread: compact(held.spread) };
  }
  warnIfUnscaled(located, prepared, matrix, warn);
  return fit;
}

/** A last activation other than linear has a range, which the user chose for the label as it is. */
export function labelScaling(spec: Spec, { labels, train }: Prepared): Scaling["label"] {
  return labels.task === "regression" && lastActivationOf(spec) === "linear"
    ? fitLabel(labels.targets, train)
    : { center: 0, spread: 1 };
}

export function loadTargets({ labels }: Prepared, { center, spread }: Scaling["label"], into: Floats): void {
  const { targets } = labels;
  for (let row = 0; row < targets.length; row++) into[row] = (targets[row] - center) / spread;
}
