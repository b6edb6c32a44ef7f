// The matmul FLOPs of a network, counted from its shapes and not from what the compiler makes of them.
import { sum } from "./race.js";
import type { Convolution, StepShape } from "./stepper.js";

/** From each layer's forward FLOPs. Training adds the weights' gradient, and for every layer but the first the input's. */
export const countTrainingFlops = (forward: readonly number[]): number =>
  sum(forward.map((flops, i) => flops * (i === 0 ? 2 : 3)));

/** Along one side of an image: the kernel's positions, and over all of them the taps that land on a pixel and not on padding. */
function slideKernel(side: number, { kernel, stride, padding }: Convolution): { positions: number; taps: number } {
  const positions = padding === "same" ? Math.ceil(side / stride) : Math.floor((side - kernel) / stride) + 1;
  const zerosBefore = Math.floor(Math.max(0, (positions - 1) * stride + kernel - side) / 2);
  const starts = Array.from({ length: positions }, (_, i) => i * stride - zerosBefore);
  return { positions, taps: sum(starts.map((start) => Math.min(side, start + kernel) - Math.max(0, start))) };
}

/** Only the arithmetic that the result needs: none on padding, and none on the gaps of a stride. */
export function countStepFlops({ batch, shape, convolutions = [], units }: StepShape): number {
  const forward: number[] = [];
  let dimensions = shape;
  for (const convolution of convolutions) {
    const [height, width, channels] = dimensions;
    const down = slideKernel(height, convolution);
    const across = slideKernel(width, convolution);
    forward.push(2 * down.taps * across.taps * channels * convolution.filters);
    dimensions = [down.positions, across.positions, convolution.filters];
  }
  let inputs = dimensions.reduce((product, side) => product * side);
  for (const outputs of units) {
    forward.push(2 * inputs * outputs);
    inputs = outputs;
  }
  return batch * countTrainingFlops(forward);
}
