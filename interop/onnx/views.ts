// The general translation of views and folds, for those that are no part of a convolution or a pool. The file holds
// no table of indices, so its size does not depend on the tensors' sizes.
import { mergeAxes, sizeOf, type Axis, type Shape, type View } from "../../compiler/graph/view.js";
import type { OnnxBuilder } from "./builder.js";
import {
  batchDimension,
  elementsPerExample,
  growsWithBatch,
  reshape,
  SYMBOLIC_BATCH,
  transpose,
  type Tensor,
} from "./tensors.js";

/** A view of one example's elements, with the axes of its rows and its columns in one list. */
export interface ExampleView {
  readonly offset: number;
  readonly axes: readonly Axis[];
}

/**
 * Takes the batch's digit out of a view into a matrix of the shape `viewed`. Undefined unless each example sees
 * only its own elements, or all see the same elements of a constant.
 */
export function removeBatchAxis({ offset, rows, columns }: View, viewed: Shape): ExampleView | undefined {
  const axes = mergeAxes([...rows, ...columns]);
  const isBatched = growsWithBatch(viewed[0]);
  const elements = elementsPerExample(viewed);
  if (axes.length > 0 && growsWithBatch(axes[0][0])) {
    const [size, stride] = axes[0];
    axes[0] = [size / SYMBOLIC_BATCH, stride];
    // The step from one example to the next.
    if (axes[0][0] * stride !== (isBatched ? elements : 0)) return undefined;
  } else if (isBatched) return undefined;
  const last = axes.reduce((sum, [size, stride]) => sum + (size - 1) * stride, offset);
  return last < elements && !axes.some(([size]) => growsWithBatch(size))
    ? { offset, axes: mergeAxes(axes) }
    : undefined;
}

/**
 * Reads through any view: a run of neighbours as a Slice, and anything else as a Gather. The Gather's indices are a sum
 * of ranges, which a runtime computes once, on loading.
 */
export function emitView(onnx: OnnxBuilder, source: Tensor, elements: number, { offset, axes }: ExampleView): Tensor {
  const flat = reshape(onnx, source, [batchDimension(source), elements]);
  if (axes.every(([, stride]) => stride === 1) && axes.length <= 1) {
    const length = sizeOf(axes);
    const bounds = [offset, offset + length, 1].map((value) => onnx.integers(value));
    return { name: onnx.op("Slice", [flat.name, ...bounds]), shape: [flat.shape[0], length] };
  }
  const indices = axes.reduce((outer, [size, stride]) => {
    const range = onnx.op("Range", [onnx.integer(0), onnx.integer(size), onnx.integer(1)]);
    const steps = onnx.op("Mul", [range, onnx.integer(stride)]);
    return onnx.op("Add", [onnx.op("Unsqueeze", [outer, onnx.integers(-1)]), steps]);
  }, onnx.integer(offset));
  return {
    name: onnx.op("Gather", [flat.name, indices], { axis: 1 }),
    shape: [flat.shape[0], ...axes.map(([size]) => size)],
  };
}

/** Puts `before` zeros ahead of the last dimension, and then cuts it or fills it with zeros to `length`. */
function resizeLast(onnx: OnnxBuilder, { name, shape }: Tensor, length: number, before = 0): Tensor {
  const outer = shape.slice(0, -1);
  const zeros = outer.map(() => 0);
  const after = length - before - shape[outer.length];
  let result = name;
  if (after < 0)
    result = onnx.op("Slice", [result, onnx.integers(0), onnx.integers(length - before), onnx.integers(-1)]);
  if (before > 0 || after > 0)
    result = onnx.op("Pad", [result, onnx.integers(...zeros, before, ...zeros, Math.max(after, 0))]);
  return { name: result, shape: [...outer, length] };
}

/**
 * Stores through a view that does not overlap, into `elements` zeros for each example. With the axes sorted by
 * stride, each one from the innermost is padded to its stride and merged into the last dimension.
 */
export function emitFold(onnx: OnnxBuilder, source: Tensor, elements: number, { offset, axes }: ExampleView): Tensor {
  const order = [...axes.keys()].sort((a, b) => axes[b][1] - axes[a][1]);
  const split = reshape(onnx, source, [batchDimension(source), ...axes.map(([size]) => size), 1]);
  let tensor = transpose(onnx, split, [0, ...order.map((axis) => axis + 1), axes.length + 1]);
  for (const [size, stride] of order.map((axis) => axes[axis]).reverse()) {
    tensor = reshape(onnx, resizeLast(onnx, tensor, stride), [...tensor.shape.slice(0, -2), size * stride]);
  }
  return resizeLast(onnx, tensor, elements, offset);
}
