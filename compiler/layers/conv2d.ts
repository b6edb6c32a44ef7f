// A convolution is a matmul that reads its image through a view, so no patch is ever written out.
import type { Node } from "../graph/graph.js";
import { countElements } from "../graph/view.js";
import {
  countPositions,
  paddingView,
  patchView,
  type Image,
  type Padding,
  type Sides,
  type Window,
} from "../graph/windows.js";
import { MAX_POOL_GROUP } from "../plan/verify.js";
import { checkImage, toSides, windowTooLarge } from "./images.js";
import { buildAffine, weightAndBias, type Context, type LayerDefinition, type LayerOf } from "./layer.js";

type Conv2d = LayerOf<"conv2d">;

const kernelWindow = ({ kernel, stride }: Conv2d): Window => ({ size: toSides(kernel), stride: toSides(stride) });

function outputSides(layer: Conv2d, image: Image): Sides {
  const window = kernelWindow(layer);
  if (layer.padding === "valid") return countPositions(image, window);
  return [Math.ceil(image[0] / window.stride[0]), Math.ceil(image[1] / window.stride[1])];
}

/** The zeros that `same` needs. An odd one goes after the image, as in TensorFlow. */
function findPadding(layer: Conv2d, image: Image): Padding {
  const [height, width, channels] = image;
  const { size, stride } = kernelWindow(layer);
  const sides = outputSides(layer, image).map((side, axis) =>
    Math.max(image[axis], (side - 1) * stride[axis] + size[axis]),
  );
  const padded = [...sides, channels];
  return { image, padded, top: Math.floor((padded[0] - height) / 2), left: Math.floor((padded[1] - width) / 2) };
}

function pad({ g, rows }: Context, x: Node, padding: Padding): Node {
  const [height, width, channels] = padding.image;
  const [paddedHeight, paddedWidth] = padding.padded;
  if (paddedHeight === height && paddedWidth === width) return x;
  // A layer's output is stored a pixel at a time, straight into place. The data set's rows go a line at a time.
  const unit = x.shape[1] === channels ? "pixel" : "line";
  const source = unit === "pixel" ? x : g.reshape(x, [rows * height, width * channels]);
  return g.fold(source, paddingView(rows, padding, unit), [rows * paddedHeight * paddedWidth, channels]);
}

export const conv2d: LayerDefinition<Conv2d> = {
  takesImages: true,

  outputShape(layer, input) {
    const mismatch = checkImage(input);
    if (mismatch) return mismatch;
    const [height, width] = outputSides(layer, input);
    if (height < 1 || width < 1) return windowTooLarge(input, kernelWindow(layer), "kernel", "`padding: same`");
    return [height, width, layer.filters];
  },

  parameters: ({ layer, name, input, output }) =>
    weightAndBias(name, [...toSides(layer.kernel), input[input.length - 1], output[2]], layer.bias),

  // Pooling ahead of the bias never writes the full-size output.
  absorbsMaxPool: (size) => countElements(size) <= MAX_POOL_GROUP,

  build(context, instance, [x], pool) {
    const { g, rows } = context;
    const { layer, name, input } = instance;
    const padding = findPadding(layer, input);
    const view = patchView(rows, padding.padded, kernelWindow(layer), pool?.size);
    return buildAffine(g, instance, (weight) => {
      const patches = g.within(`${name} image`, () => g.view(pad(context, x, padding), view));
      const sums = g.within(`${name} product`, () => g.matmul(patches, weight));
      return pool ? g.within(pool.name, () => g.pool("max", sums, countElements(pool.size))) : sums;
    });
  },
};
