// Finds the matmuls that are a 3 x 3 convolution or one of its two gradients, and schedules them by Winograd's method
// (Lavin and Gray, 2016), which takes up to four times fewer multiplications. lower/winograd.ts lowers them.
import { isInOrder, mergeAxes, plainView, sameView, type View } from "../graph/view.js";
import { paddingView, patchView, type Image, type Sides } from "../graph/windows.js";
import { contiguousColumns, directLoad, viewsOf } from "../plan/access.js";
import { roundUp, valuesOf, type MatmulKernel, type Program, type Store, type Value } from "../plan/plan.js";
import type { TypedTarget } from "./target.js";

export const TAPS = 3;

/** With fewer channels or filters, the transforms cost what the multiplications save. */
const MIN_CHANNELS = 16;
/** The transformed weights are four times the size of the weights, and the weight gradient has several copies. */
const MAX_CHANNEL_PAIRS = 512 * 512;
/** With fewer tiles in a batch, transforming the weights is too much of the work. */
const MIN_TILES = 64;
/** Tiles that overhang a small image waste work. This is the most multiplications to take, over the direct method's. */
const MAX_WORK = 0.6;
/** A chunk's transformed inputs and outputs stay in the second-level cache, and each weight is read for this many. */
const TILES_PER_CHUNK = 48;
/** The weight gradient is summed in up to this many parts, for threads to divide, and in fewer if they would be large. */
const MAX_SPLITS = 16;
const MIN_SPLITS = 4;
const MAX_SPLIT_BYTES = 4 << 20;

/** A batch of images, as the values of a matrix with a row for each pixel, in a border of zeros. */
export interface Source {
  readonly values: readonly Value[];
  readonly image: Image;
  /** The zeros above and to the left. Those below and to the right reach as far as the tiles do. */
  readonly border: number;
}

/**
 * The output is cut into square tiles. A strip is one row of an image's tiles, and a chunk is some consecutive strips,
 * which may belong to several images.
 */
export interface Tiling {
  /** The side of a tile: 2 or 4. */
  readonly side: number;
  readonly images: number;
  /** The tiles down and across an image. */
  readonly tiles: Sides;
  readonly stripsPerChunk: number;
}

/** The register tile of the matmuls between the transforms. */
interface Registers {
  readonly height: number;
  readonly vectors: number;
}

/** A convolution, or its image gradient, which is a convolution of the output's gradient by the mirrored weights. */
export interface WinogradConvolution extends Tiling, Registers {
  readonly kind: "winograd";
  readonly of: "output" | "image";
  readonly source: Source;
  readonly output: Image;
  readonly stores: readonly Store[];
}

export interface WinogradWeightGradient extends Tiling, Registers {
  readonly kind: "winograd";
  readonly of: "weights";
  readonly source: Source;
  readonly gradient: Source;
  /** It never depends on the number of threads. */
  readonly splits: number;
}

export type WinogradSchedule = WinogradConvolution | WinogradWeightGradient;

export const countStrips = ({ images, tiles }: Tiling): number => images * tiles[0];

export const countChunks = (tiling: Tiling): number => Math.ceil(countStrips(tiling) / tiling.stripsPerChunk);

/** The padded images, if the view is their 3 x 3 patches at a stride of 1. */
function matchPatches(view: View): { images: number; padded: Image } | undefined {
  if (view.rows.length !== 5) return undefined;
  const [[images], [height], [width, channels]] = view.rows;
  const padded = [height + TAPS - 1, width + TAPS - 1, channels];
  return sameView(view, patchView(images, padded, { size: [TAPS, TAPS], stride: [1, 1] }))
    ? { images, padded }
    : undefined;
}

function chooseTiling(images: number, [height, width]: Image): Tiling | undefined {
  const work = (side: number): number =>
    (roundUp(height, side) * roundUp(width, side) * (side + TAPS - 1) ** 2) / side ** 2;
  const side = work(4) < work(2) ? 4 : 2;
  const tiles = [Math.ceil(height / side), Math.ceil(width / side)] as const;
  if (work(side) > MAX_WORK * height * width * TAPS ** 2 || images * tiles[0] * tiles[1] < MIN_TILES) return undefined;
  return { side, images, tiles, stripsPerChunk: Math.max(1, Math.floor(TILES_PER_CHUNK / tiles[1])) };
}

const largestDivisor = (n: number, max: number): number => (n % max === 0 ? max : largestDivisor(n, max - 1));

/** With `mayOverhang`, the last tile may reach past the rows. */
function chooseRegisters(
  rows: number,
  columns: number,
  { lanes, registers }: TypedTarget,
  mayOverhang: boolean,
): Registers {
  const vectors = largestDivisor(columns / lanes, registers > 16 ? 4 : 2);
  const maxHeight = Math.floor((registers - vectors - 1) / vectors);
  return {
    vectors,
    height: mayOverhang ? Math.ceil(rows / Math.ceil(rows / maxHeight)) : largestDivisor(rows, maxHeight),
  };
}

/** Whether each row of these values and stores is one run of `columns` neighbours in memory. */
function hasPlainRows(columns: number, values: readonly Value[], stores: readonly Store[] = []): boolean {
  const views = viewsOf(values, stores);
  const areNeighbours = views.every((view) => mergeAxes(view.columns).every(([, stride]) => stride === 1));
  return areNeighbours && contiguousColumns(columns, views) === columns && !stores.some(({ accumulate }) => accumulate);
}

export function matchWinograd(
  kernel: MatmulKernel,
  program: Program,
  target: TypedTarget,
): WinogradSchedule | undefined {
  const { left, right, values, stores } = kernel;
  const of = left.transposed ? "weights" : right.transposed ? "image" : "output";
  const access = of === "image" ? values.length === 1 && stores.length === 1 && stores[0] : directLoad(left);
  const patches = access && matchPatches(access.view);
  if (!patches || kernel.group > 1 || (left.transposed && right.transposed)) return undefined;
  const { images, padded } = patches;
  const [paddedHeight, paddedWidth, channels] = padded;
  const filters = of === "image" ? kernel.depth : kernel.shape[1];
  const fillVectors = [channels, filters].every((count) => count >= MIN_CHANNELS && count % target.lanes === 0);
  if (!fillVectors || channels * filters > MAX_CHANNEL_PAIRS) return undefined;
  const weights = directLoad(right);
  if (of !== "weights" && !(weights && isInOrder(weights.view))) return undefined;
  const output = [paddedHeight - TAPS + 1, paddedWidth - TAPS + 1, filters];

  function convolution(
    parts: Pick<WinogradConvolution, "of" | "source" | "output" | "stores">,
  ): WinogradConvolution | undefined {
    const tiling = chooseTiling(images, parts.output);
    const rows = tiling ? tiling.stripsPerChunk * tiling.tiles[1] : 0;
    return tiling && { kind: "winograd", ...parts, ...tiling, ...chooseRegisters(rows, parts.output[2], target, true) };
  }

  if (of === "image") {
    if (!hasPlainRows(filters, left.values)) return undefined;
    // The gradient of `same` padding's zeros is not needed, if only the images inside them are read.
    const viewWithin = (margin: number): { image: Image; view: View } => {
      const image = [paddedHeight - 2 * margin, paddedWidth - 2 * margin, channels];
      return { image, view: paddingView(images, { image, padded, top: margin, left: margin }, "pixel") };
    };
    const reads = program.kernels
      .flatMap(valuesOf)
      .filter((value) => "buffer" in value && value.buffer === access.buffer);
    const margin =
      reads.length > 0 && reads.every((value) => value.op === "load" && sameView(value.view, viewWithin(1).view))
        ? 1
        : 0;
    const { image, view } = viewWithin(margin);
    const source = { values: left.values, image: output, border: TAPS - 1 - margin };
    return convolution({ of, source, output: image, stores: [{ buffer: access.buffer, view, value: 0 }] });
  }

  if (!hasPlainRows(filters, values, stores)) return undefined;
  const pixels = plainView([images * paddedHeight * paddedWidth, channels]);
  const source: Source = { values: [{ op: "load", buffer: access.buffer, view: pixels }], image: padded, border: 0 };
  if (of === "output") return convolution({ of, source, output, stores });

  const tiling = chooseTiling(images, output);
  if (!tiling || !hasPlainRows(filters, right.values)) return undefined;
  const splitBytes = (tiling.side + TAPS - 1) ** 2 * channels * filters * target.elementBytes;
  const splits = Math.min(
    countChunks(tiling),
    MAX_SPLITS,
    Math.max(MIN_SPLITS, 2 ** Math.floor(Math.log2(MAX_SPLIT_BYTES / splitBytes))),
  );
  const gradient = { values: right.values, image: output, border: 0 };
  return {
    kind: "winograd",
    of,
    source,
    gradient,
    splits,
    ...tiling,
    ...chooseRegisters(channels, filters, target, false),
  };
}
