// How the graph's matrices are held as ONNX tensors, and the conversions between those layouts.
import { countElements, type Shape } from "../../compiler/graph/view.js";
import type { Image } from "../../compiler/graph/windows.js";
import type { OnnxBuilder } from "./builder.js";

/**
 * The batch size to build a graph with for export. A graph has fixed shapes, and ONNX leaves the batch size open.
 * This is the first prime above MAX_DIMENSION, so a size is a multiple of it only if the size grows with the batch.
 */
export const SYMBOLIC_BATCH = 8_388_617;

export const growsWithBatch = (size: number): boolean => size % SYMBOLIC_BATCH === 0;

/** The matrix rows that belong to one example; all the rows of a matrix that is the same for every batch. */
export const rowsPerExample = ([rows]: Shape): number => (growsWithBatch(rows) ? rows / SYMBOLIC_BATCH : rows);

export const elementsPerExample = (shape: Shape): number => rowsPerExample(shape) * shape[1];

/** The batch's dimension in a tensor's shape. To ONNX's Reshape, 0 means "as in the input". */
export const BATCH = 0;

/** A graph node's value. The tensor has the node's elements in the node's order, in any shape, unless `channelsFirst`. */
export interface Tensor {
  readonly name: string;
  readonly shape: readonly number[];
  /** Images as [BATCH, channels, height, width], which ONNX's Conv and pools need. The graph has channels last. */
  readonly channelsFirst?: boolean;
}

/** The first dimension for reshaping any tensor by example: a constant counts as a batch of one. */
export const batchDimension = ({ shape }: Tensor): number => (shape[0] === BATCH ? BATCH : 1);

export function transpose(onnx: OnnxBuilder, { name, shape }: Tensor, perm: readonly number[]): Tensor {
  if (perm.every((axis, i) => axis === i)) return { name, shape };
  return { name: onnx.op("Transpose", [name], { perm }), shape: perm.map((axis) => shape[axis]) };
}

/** The elements in the graph's order, in this shape. */
export function reshape(onnx: OnnxBuilder, tensor: Tensor, shape: readonly number[]): Tensor {
  const ordered = tensor.channelsFirst ? transpose(onnx, tensor, [0, 2, 3, 1]) : tensor;
  if (ordered.shape.join() === shape.join()) return ordered;
  return { name: onnx.op("Reshape", [ordered.name, onnx.integers(...shape)]), shape };
}

/** The tensor shape for a matrix: [BATCH, columns], [BATCH, rows per example, columns], or a constant's own shape. */
export function matrixLayout(shape: Shape): readonly number[] {
  if (!growsWithBatch(shape[0])) return shape;
  const rows = rowsPerExample(shape);
  return rows === 1 ? [BATCH, shape[1]] : [BATCH, rows, shape[1]];
}

export const asMatrix = (onnx: OnnxBuilder, tensor: Tensor, shape: Shape): Tensor =>
  reshape(onnx, tensor, matrixLayout(shape));

/** A channels-first tensor with this name. */
export function imageTensor(name: string, [height, width, channels]: Image): Tensor {
  return { name, shape: [BATCH, channels, height, width], channelsFirst: true };
}

export function asImages(onnx: OnnxBuilder, tensor: Tensor, image: Image): Tensor {
  const wanted = imageTensor(tensor.name, image);
  if (tensor.channelsFirst && tensor.shape.join() === wanted.shape.join()) return tensor;
  // With the same channels, the pixels are already in order, and only the sides differ.
  if (tensor.channelsFirst && tensor.shape[1] === image[2])
    return imageTensor(onnx.op("Reshape", [tensor.name, onnx.integers(...wanted.shape)]), image);
  return imageTensor(transpose(onnx, reshape(onnx, tensor, [BATCH, ...image]), [0, 3, 1, 2]).name, image);
}

/** The height and width of a channels-first tensor, if the node's matrix of `shape` has one row for each pixel. */
export function findPixelGrid({ channelsFirst, shape: layout }: Tensor, shape: Shape): readonly number[] | undefined {
  const grid = layout.slice(2);
  return channelsFirst && countElements(grid) === rowsPerExample(shape) ? grid : undefined;
}
