// The shape rules that the layers over images share.
import { countPositions, type Image, type Sides, type Window } from "../graph/windows.js";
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
    message: `has a ${noun} of ${showDimensions(size)}, larger than its input ${showDimensions(input)}`,
    help: `use a smaller ${noun}, or ${alternative}`,
    assumedOutput: UNKNOWN_IMAGE,
  };
}

/** One number for both sides, or the height and the width. */
type SidesSetting = number | readonly number[];

export const toSides = (setting: SidesSetting): Sides =>
  typeof setting === "number" ? [setting, setting] : [setting[0], setting[1]];

interface PoolSettings {
  readonly size: SidesSetting;
  readonly stride?: SidesSetting;
}

export const poolWindow = ({ size, stride = size }: PoolSettings): Window => ({
  size: toSides(size),
  stride: toSides(stride),
});

export function inferPoolShape(settings: PoolSettings, input: Dimensions): Dimensions | ShapeMismatch {
  const mismatch = checkImage(input);
  if (mismatch) return mismatch;
  const window = poolWindow(settings);
  const [height, width] = countPositions(input, window);
  if (height < 1 || width < 1) return windowTooLarge(input, window, "window", "remove the layer");
  return [height, width, input[2]];
}
