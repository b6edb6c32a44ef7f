// The views that slide a window over a batch of images, or pad the images. Each image lies by row, then column,
// then channel. Exporters recognise convolutions and pools by comparing a graph's views with these.
import type { Axis, View } from "./view.js";

/** Height, width and channels. */
export type Image = readonly number[];

/** Down and across. */
export type Sides = readonly [height: number, width: number];

export interface Window {
  readonly size: Sides;
  readonly stride: Sides;
}

/** Where an image lies inside a larger one of zeros. */
export interface Padding {
  readonly image: Image;
  readonly padded: Image;
  readonly top: number;
  readonly left: number;
}

/** How many positions the window takes down and across an image; less than 1 if it does not fit. */
export function countPositions(image: Image, { size, stride }: Window): Sides {
  const along = (axis: 0 | 1): number => Math.floor((image[axis] - size[axis]) / stride[axis]) + 1;
  return [along(0), along(1)];
}

/**
 * A convolution's patches (im2col): one row for each position of the window, with all the values that the window
 * covers. The positions come in rectangles of the size `group`, so that pooling each rectangle is a reduction over
 * consecutive rows.
 */
export function patchView(rows: number, image: Image, window: Window, group: Sides = [1, 1]): View {
  const [height, width, channels] = image;
  const positions = countPositions(image, window);
  const down = window.stride[0] * width * channels;
  const across = window.stride[1] * channels;
  return {
    offset: 0,
    rows: [
      [rows, height * width * channels],
      [Math.floor(positions[0] / group[0]), group[0] * down],
      [Math.floor(positions[1] / group[1]), group[1] * across],
      [group[0], down],
      [group[1], across],
    ],
    columns: [
      [window.size[0], width * channels],
      [window.size[1] * channels, 1],
    ],
  };
}

/** A pool's windows: one row for each pixel of each position of the window, and one column for each channel. */
export function poolingView(rows: number, image: Image, window: Window): View {
  const [height, width, channels] = image;
  const { size, stride } = window;
  const positions = countPositions(image, window);
  const line = width * channels;
  return {
    offset: 0,
    rows: [
      [rows, height * line],
      [positions[0], stride[0] * line],
      [positions[1], stride[1] * channels],
      [size[0], line],
      [size[1], channels],
    ],
    columns: [[channels, 1]],
  };
}

/** The images within their padded copies, with one row for each pixel or for each line of pixels. */
export function paddingView(rows: number, { image, padded, top, left }: Padding, unit: "pixel" | "line"): View {
  const [height, width, channels] = image;
  const [paddedHeight, paddedWidth] = padded;
  const offset = (top * paddedWidth + left) * channels;
  const lines: Axis[] = [
    [rows, paddedHeight * paddedWidth * channels],
    [height, paddedWidth * channels],
  ];
  return unit === "pixel"
    ? { offset, rows: [...lines, [width, channels]], columns: [[channels, 1]] }
    : { offset, rows: lines, columns: [[width * channels, 1]] };
}
