// Convolution and pooling as views. No patch is ever written out: the product reads the image through the view.
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";
import type { Axis } from "../graph/view.js";

/** Height, width and channels. */
type Image = readonly number[];

export interface Window {
  readonly size: number;
  readonly stride: number;
  readonly padding?: "valid" | "same";
}

/** How many places the window has along a side; less than 1 if it does not fit. */
export function countPositions(side: number, { size, stride, padding }: Window): number {
  return padding === "same" ? Math.ceil(side / stride) : Math.floor((side - size) / stride) + 1;
}

export const paddedSide = (side: number, window: Window): number =>
  Math.max(side, (countPositions(side, window) - 1) * window.stride + window.size);

/** Adds the zeros that `same` needs. An odd one goes after the image, as in TensorFlow. */
function padded(g: GraphBuilder, x: Node, rows: number, image: Image, window: Window): [Node, Image] {
  const [height, width, channels] = image;
  const [tall, wide] = [height, width].map((side) => paddedSide(side, window));
  if (tall === height && wide === width) return [x, image];
  const offset = (Math.floor((tall - height) / 2) * wide + Math.floor((wide - width) / 2)) * channels;
  const lines: Axis[] = [
    [rows, tall * wide * channels],
    [height, wide * channels],
  ];
  // A layer's output is stored a pixel at a time, straight into place. The data set's rows go a line at a time.
  const isPixels = x.shape[1] === channels;
  const source = isPixels ? x : g.reshape(x, [rows * height, width * channels]);
  const view = {
    offset,
    rows: isPixels ? [...lines, [width, channels] as const] : lines,
    columns: [[source.shape[1], 1] as const],
  };
  return [g.fold(source, view, [rows * tall * wide, channels]), [tall, wide, channels]];
}

/**
 * One row for each place of the window, with all that it covers. With a `group` above 1, the places come in
 * squares of that side, so that pooling them is a reduction over consecutive rows.
 */
export function patches(g: GraphBuilder, x: Node, rows: number, image: Image, window: Window, group: number): Node {
  const [source, [height, width, channels]] = padded(g, x, rows, image, window);
  const down = window.stride * width * channels;
  const across = window.stride * channels;
  const [tall, wide] = image.slice(0, 2).map((side) => Math.floor(countPositions(side, window) / group));
  return g.view(source, {
    offset: 0,
    rows: [
      [rows, height * width * channels],
      [tall, group * down],
      [wide, group * across],
      [group, down],
      [group, across],
    ],
    columns: [
      [window.size, width * channels],
      [window.size * channels, 1],
    ],
  });
}

/** One row for each pixel of each place of the window. */
export function windows(
  g: GraphBuilder,
  x: Node,
  rows: number,
  [height, width, channels]: Image,
  window: Window,
): Node {
  const { size, stride } = window;
  const line = width * channels;
  return g.view(x, {
    offset: 0,
    rows: [
      [rows, height * line],
      [countPositions(height, window), stride * line],
      [countPositions(width, window), stride * channels],
      [size, line],
      [size, channels],
    ],
    columns: [[channels, 1]],
  });
}
