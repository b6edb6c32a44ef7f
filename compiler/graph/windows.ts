// The views that slide a window over a batch of images, or pad the images. Each image lies by row, then column,
// then channel. Exporters recognise convolutions and pools by comparing a graph's views with these.
import type { Axis, View } from "./view.js";

/** Height, width and channels. */
export type Image = readonly number[];

/** A square window. */
export interface Window {
  readonly size: number;
  readonly stride: number;
}

/** Where an image lies inside a larger one of zeros. */
export interface Padding {
  readonly image: Image;
  readonly padded: Image;
  readonly top: number;
  readonly left: number;
}

/** How many positions the window takes along a side; less than 1 if it does not fit. */
export const countPositions = (side: number, { size, stride }: Window): number =>
  Math.floor((side - size) / stride) + 1;

/**
 * A convolution's patches (im2col): one row for each position of the window, with all the values that the window
 * covers. With a `group` above 1, the positions come in squares of that side, so that pooling each square is a
 * reduction over consecutive rows.
 */
export function patchView(rows: number, [height, width, channels]: Image, window: Window, group = 1): View {
  const down = window.stride * width * channels;
  const across = window.stride * channels;
  return {
    offset: 0,
    rows: [
      [rows, height * width * channels],
      [Math.floor(countPositions(height, window) / group), group * down],
      [Math.floor(countPositions(width, window) / group), group * across],
      [group, down],
      [group, across],
    ],
    columns: [
      [window.size, width * channels],
      [window.size * channels, 1],
    ],
  };
}

/** A pool's windows: one row for each pixel of each position of the window, and one column for each channel. */
export function poolingView(rows: number, [height, width, channels]: Image, window: Window): View {
  const { size, stride } = window;
  const line = width * channels;
  return {
    offset: 0,
    rows: [
      [rows, height * line],
      [countPositions(height, window), stride * line],
      [countPositions(width, window), stride * channels],
      [size, line],
      [size, channels],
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
