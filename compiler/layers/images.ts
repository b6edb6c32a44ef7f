// The shape rules that the layers over images share.
import { countPositions, type Image, type Window } from "../graph/windows.js";
import { showDimensions, type Dimensions, type ShapeMismatch } from "./layer.js";

export const UNKNOWN_IMAGE: Image = [NaN, NaN, NaN];

/** Undefined if `input` is an image. */
export function checkImage(input: Dimensions): ShapeMismatch | undefined {
  if (input.length === 3) return undefined;
  return {
    message: `needs an image, [height, width, channels], but gets ${showDimensions(input)}`,
    help: "put it before `flatten` and `dense`, and give a table's image shape in `features.shape`",
    assumedOutput: UNKNOWN_IMAGE,
  };
}

/** `noun` is the layer's word for its window, and `alternative` a fix other than a smaller window. */
export function windowTooLarge(input: Image, { size }: Window, noun: string, alternative: string): ShapeMismatch {
  return {
    message: `has a ${noun} of [${size}, ${size}], larger than its input ${showDimensions(input)}`,
    help: `use a smaller ${noun}, or ${alternative}`,
    assumedOutput: UNKNOWN_IMAGE,
  };
}

interface PoolSettings {
  readonly size: number;
  readonly stride?: number;
}

export const poolWindow = ({ size, stride = size }: PoolSettings): Window => ({ size, stride });

export function inferPoolShape(settings: PoolSettings, input: Dimensions): Dimensions | ShapeMismatch {
  const mismatch = checkImage(input);
  if (mismatch) return mismatch;
  const window = poolWindow(settings);
  const height = countPositions(input[0], window);
  const width = countPositions(input[1], window);
  if (height < 1 || width < 1) return windowTooLarge(input, window, "window", "remove the layer");
  return [height, width, input[2]];
}
