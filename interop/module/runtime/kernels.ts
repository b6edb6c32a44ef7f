// Loads an exported module's WebAssembly, and scores the rows that are staged in its memory.
import { eachSegment } from "../../../compiler/plan/panels.js";
import type { SparseBuffers } from "../../../data/features/encode/sparse-rows.js";
import type { Floats } from "../../../data/floats.js";
import type { KernelImage, ModuleModel } from "./model.js";

export interface Kernels extends SparseBuffers {
  /** The raw scores of the first `rows` staged rows, and then any probabilities. */
  score(rows: number): Float64Array[];
}

/** It is asynchronous because browsers limit the size of what they compile synchronously on a page's own thread. */
export async function loadKernels({ weights, isDouble, chunkRows }: ModuleModel, image: KernelImage): Promise<Kernels> {
  const { staging, stagedEntries, commandsAt, commands } = image;
  const memory = new WebAssembly.Memory({ initial: image.pages });
  const { instance } = await WebAssembly.instantiate(image.code, { env: { memory } });
  const run = instance.exports.run as (start: number, end: number, scratch: number) => void;
  const floats = (address: number, length: number): Floats =>
    new (isDouble ? Float64Array : Float32Array)(memory.buffer, address, length);
  const words = (address: number, length?: number): Uint32Array => new Uint32Array(memory.buffer, address, length);
  const entry = words(commandsAt, commands[0].length);
  const runEntry = (): void => run(commandsAt, commandsAt + entry.byteLength, image.scratch);

  for (const [address, length, value] of image.fills) floats(address, length).fill(value);
  image.weights.forEach(([address, panels], i) =>
    eachSegment(floats(address, weights[i].length), panels, (segment, start) =>
      segment.set(weights[i].subarray(start, start + segment.length)),
    ),
  );
  for (const command of commands.slice(1)) {
    entry.set(command);
    runEntry();
  }
  entry.set(commands[0]);
  words(staging.order, chunkRows).forEach((_, row, order) => (order[row] = row));
  const results = image.results.map(([address, width]) => ({ width, scores: floats(address, image.rows * width) }));

  return {
    features: floats(staging.features, stagedEntries),
    starts: words(staging.starts, chunkRows + 1),
    indices: words(staging.indices),
    score(rows) {
      const all = results.map(({ width }) => new Float64Array((rows + image.rows) * width));
      for (let first = 0; first < rows; first += image.rows) {
        entry[image.orderWord] = staging.order + 4 * first;
        runEntry();
        results.forEach(({ width, scores }, i) => all[i].set(scores, first * width));
      }
      return all.map((scores, i) => scores.subarray(0, rows * results[i].width));
    },
  };
}
