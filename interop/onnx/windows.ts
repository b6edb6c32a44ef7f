// Recognises the windows and the padding of images in a graph's views. Each function reads a candidate off the
// strides, builds that candidate's view, and accepts it only if the two views are equal.
import type { Node } from "../../compiler/graph/graph.js";
import { countElements, sameView } from "../../compiler/graph/view.js";
import {
  paddingView,
  patchView,
  poolingView,
  type Image,
  type Padding,
  type Window,
} from "../../compiler/graph/windows.js";
import { elementsPerExample, growsWithBatch, SYMBOLIC_BATCH } from "./tensors.js";

/** A window that slides over the images in `source`. */
export interface SlidingWindow {
  readonly source: Node;
  readonly image: Image;
  readonly window: Window;
}

const areSizes = (values: readonly number[]): boolean => values.every((value) => Number.isInteger(value) && value > 0);

const greatestCommonDivisor = (a: number, b: number): number => (b === 0 ? a : greatestCommonDivisor(b, a % b));

/** The images that `node` holds, given the elements in a line of pixels and in one pixel. */
function inferImage(node: Node, line: number, channels: number): Image | undefined {
  const image = [elementsPerExample(node.shape) / line, line / channels, channels];
  return growsWithBatch(node.shape[0]) && areSizes(image) ? image : undefined;
}

/** The patches of a convolution. */
export function matchPatches(node: Node): SlidingWindow | undefined {
  if (node.op !== "view" || node.view.rows.length !== 5 || node.view.columns.length !== 2) return undefined;
  const [source] = node.args;
  const [[height, line], [patchLine]] = node.view.columns;
  const [, [, down], [, across]] = node.view.rows;
  // The view does not say where a pixel ends. Where the source does not either, any size that fits the strides will do.
  const channels =
    source.shape[0] > SYMBOLIC_BATCH ? source.shape[1] : [line, patchLine, across].reduce(greatestCommonDivisor);
  const image = inferImage(source, line, channels);
  const window: Window = { size: [height, patchLine / channels], stride: [down / line, across / channels] };
  if (!image || !areSizes([...window.size, ...window.stride])) return undefined;
  return sameView(node.view, patchView(SYMBOLIC_BATCH, image, window)) ? { source, image, window } : undefined;
}

/** The windows of a pool. */
export function matchPoolingWindows(node: Node): SlidingWindow | undefined {
  if (node.op !== "view" || node.view.rows.length !== 5) return undefined;
  const [source] = node.args;
  const [, [, down], [, across], [height, line], [width, channels]] = node.view.rows;
  const image = inferImage(source, line, channels);
  const window: Window = { size: [height, width], stride: [down / line, across / channels] };
  if (!image || !areSizes(window.stride)) return undefined;
  return sameView(node.view, poolingView(SYMBOLIC_BATCH, image, window)) ? { source, image, window } : undefined;
}

/** The zeros that `node` puts around its operand's images, to give images of the shape `padded`. */
export function matchPadding(node: Node, padded: Image): Padding | undefined {
  if (node.op !== "fold") return undefined;
  const { view } = node;
  const [paddedHeight, paddedWidth, channels] = padded;
  const height = view.rows.at(1)?.[0] ?? NaN;
  const image = [height, elementsPerExample(node.args[0].shape) / (height * channels), channels];
  const top = Math.floor(view.offset / (paddedWidth * channels));
  const left = view.offset / channels - top * paddedWidth;
  const fits = Number.isInteger(left) && top + height <= paddedHeight && left + image[1] <= paddedWidth;
  if (!areSizes(image) || !fits || countElements(padded) !== elementsPerExample(node.shape)) return undefined;
  const padding = { image, padded, top, left };
  const unit = view.rows.length === 3 ? "pixel" : "line";
  return sameView(view, paddingView(SYMBOLIC_BATCH, padding, unit)) ? padding : undefined;
}
