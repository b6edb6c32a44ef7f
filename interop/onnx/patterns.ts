// The groups of graph nodes that ONNX has one operator for: Gemm, Conv, the pools and Softmax. The elementwise ones
// are in expressions.ts.
import type { Node } from "../../compiler/graph/graph.js";
import type { Reduction } from "../../compiler/graph/operations.js";
import { countElements } from "../../compiler/graph/view.js";
import { countPositions, type Image } from "../../compiler/graph/windows.js";
import type { OnnxBuilder } from "./builder.js";
import { matchActivation, matchBatchNormalization } from "./expressions.js";
import type { Attributes } from "./protobuf.js";
import type { Rule } from "./rule.js";
import {
  asImages,
  asMatrix,
  BATCH,
  findPixelGrid,
  growsWithBatch,
  imageTensor,
  matrixLayout,
  reshape,
  rowsPerExample,
  transpose,
  type Tensor,
} from "./tensors.js";
import { matchPadding, matchPatches, matchPoolingWindows, type SlidingWindow } from "./windows.js";

const windowAttributes = ({ window: { size, stride } }: SlidingWindow): Attributes => ({
  kernel_shape: [...size],
  strides: [...stride],
});

const outputImage = ({ image, window }: SlidingWindow, channels: number): Image => [
  ...countPositions(image, window),
  channels,
];

function convolutionRule(patches: SlidingWindow, weight: Node, bias: readonly Node[]): Rule {
  const { source, image: padded, window } = patches;
  const padding = matchPadding(source, padded);
  const { image, top, left } = padding ?? { image: padded, top: 0, left: 0 };
  const pads = [top, left, padded[0] - image[0] - top, padded[1] - image[1] - left];
  const filters = weight.shape[1];
  return {
    operands: [padding ? source.args[0] : source, weight, ...bias],
    emit(onnx, [x, weights, ...biases]) {
      const kernels = reshape(onnx, weights, [...window.size, image[2], filters]);
      const inputs = [
        asImages(onnx, x, image),
        transpose(onnx, kernels, [3, 2, 0, 1]),
        ...biases.map((each) => reshape(onnx, each, [filters])),
      ].map(({ name }) => name);
      const name = onnx.op("Conv", inputs, { ...windowAttributes(patches), pads });
      return imageTensor(name, outputImage(patches, filters));
    },
  };
}

/** A matmul whose right operand is the same for every batch, with `bias` holding one row to add, or none. */
function matchMatmul(node: Node, bias: readonly Node[] = []): Rule | undefined {
  if (node.op !== "product") return undefined;
  const [left, right] = node.args;
  if (growsWithBatch(right.shape[0]) || (node.transposed[0] && growsWithBatch(left.shape[0]))) return undefined;
  const patches = node.transposed.includes(true) ? undefined : matchPatches(left);
  if (patches) return convolutionRule(patches, right, bias);
  return {
    operands: [left, right, ...bias],
    emit(onnx, values) {
      const factors = node.args.map((arg, i) => {
        const matrix = asMatrix(onnx, values[i], arg.shape);
        return (node.transposed[i] ? transpose(onnx, matrix, [1, 0]) : matrix).name;
      });
      const biases = values.slice(2).map((each) => reshape(onnx, each, [node.shape[1]]).name);
      const shape = matrixLayout(node.shape);
      // Gemm takes only two dimensions.
      if (shape.length === 2) return { name: onnx.op("Gemm", [...factors, ...biases]), shape };
      return { name: biases.reduce((sum, each) => onnx.op("Add", [sum, each]), onnx.op("MatMul", factors)), shape };
    },
  };
}

function matchBiasedMatmul(node: Node): Rule | undefined {
  if (node.op !== "add") return undefined;
  const [sums, bias] = node.args;
  return bias.shape[0] === 1 && bias.shape[1] === sums.shape[1] ? matchMatmul(sums, [bias]) : undefined;
}

/** A pool over an image's windows. A sum is ONNX's average, scaled back; `factor` multiplies the result. */
function matchPool(node: Node, factor = 1): Rule | undefined {
  if (node.op !== "pool" || node.how === "argmax") return undefined;
  const windows = matchPoolingWindows(node.args[0]);
  if (!windows || countElements(windows.window.size) !== node.size) return undefined;
  const isMax = node.how === "max";
  const isExact = factor === (isMax ? 1 : 1 / node.size);
  return {
    operands: [windows.source],
    emit(onnx, [x]) {
      const images = asImages(onnx, x, windows.image);
      const pooled = onnx.op(isMax ? "MaxPool" : "AveragePool", [images.name], windowAttributes(windows));
      const name = isExact ? pooled : onnx.op("Mul", [pooled, isMax ? factor : factor * node.size]);
      return imageTensor(name, outputImage(windows, node.shape[1]));
    },
  };
}

/** The mean of all of an example's rows, given as their sum and the `factor` that multiplies it. */
function matchGlobalMean(node: Node, factor: number): Rule | undefined {
  if (node.op !== "pool" || node.how !== "sum" || factor !== 1 / node.size) return undefined;
  if (!growsWithBatch(node.shape[0]) || rowsPerExample(node.shape) !== 1) return undefined;
  const channels = node.shape[1];
  return {
    operands: node.args,
    emit(onnx, [x]) {
      // Either layout has its operator, so the images are not transposed.
      const name = findPixelGrid(x, node.args[0].shape)
        ? onnx.op("Flatten", [onnx.op("GlobalAveragePool", [x.name])])
        : onnx.op("ReduceMean", [reshape(onnx, x, [BATCH, node.size, channels]).name], { axes: [1], keepdims: 0 });
      return { name, shape: [BATCH, channels] };
    },
  };
}

function matchScaledPool(node: Node): Rule | undefined {
  if (node.op !== "mul") return undefined;
  const [pool, factor] = node.args;
  if (factor.op !== "constant") return undefined;
  return matchPool(pool, factor.value) ?? matchGlobalMean(pool, factor.value);
}

/** The node's value in a layout that has its columns along one axis, and that axis. */
export function findColumnAxis(onnx: OnnxBuilder, value: Tensor, node: Node): { tensor: Tensor; axis: number } {
  if (findPixelGrid(value, node.shape)) return { tensor: value, axis: 1 };
  const tensor = asMatrix(onnx, value, node.shape);
  return { tensor, axis: tensor.shape.length - 1 };
}

const isReductionOf = (node: Node, how: Reduction, operand: Node): boolean =>
  node.op === "reduce" && node.how === how && node.args[0] === operand;

/** exp(x - max x) / the sum of the same, across each row. */
function matchSoftmax(node: Node): Rule | undefined {
  if (node.op !== "div") return undefined;
  const [powers, total] = node.args;
  if (powers.op !== "exp" || !isReductionOf(total, "sum", powers) || powers.args[0].op !== "sub") return undefined;
  const [x, shift] = powers.args[0].args;
  if (!isReductionOf(shift.op === "detach" ? shift.args[0] : shift, "max", x)) return undefined;
  return {
    operands: [x],
    emit(onnx, [value]) {
      const { tensor, axis } = findColumnAxis(onnx, value, x);
      return { ...tensor, name: onnx.op("Softmax", [tensor.name], { axis }) };
    },
  };
}

/** The rule for a group of nodes that ends in `node`. */
export const matchPattern = (node: Node): Rule | undefined =>
  matchBiasedMatmul(node) ??
  matchMatmul(node) ??
  matchScaledPool(node) ??
  matchPool(node) ??
  matchSoftmax(node) ??
  matchBatchNormalization(node) ??
  matchActivation(node);
