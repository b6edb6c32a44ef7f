// The transforms of Winograd's convolution: with the weights g and a tile of the image d, the tile of outputs is
// At [(G g Gt) * (Bt d B)] A, where * multiplies element by element. A vector holds several channels of one element.
import { TAPS } from "../schedule/winograd.js";
import type { Block } from "./block.js";
import type { Context } from "./context.js";
import { apply, load, sum, times, type Index, type Vector } from "./ir.js";

type Matrix = readonly (readonly number[])[];

/**
 * Where the polynomials are evaluated, beside infinity, by the side of a tile. Pairs of opposite points share their
 * arithmetic. For a side of 4, these round far less than the textbook's 1 and 2.
 */
const POINTS: Readonly<Record<number, readonly number[]>> = { 2: [0, 1, -1], 4: [0, 0.625, -0.625, 1.5, -1.5] };

const range = <T>(length: number, make: (i: number) => T): T[] => Array.from({ length }, (_, i) => make(i));

const transpose = (matrix: Matrix): Matrix => matrix[0].map((_, column) => matrix.map((row) => row[column]));

/** The first `length` coefficients, from the constant up, of the monic polynomial with these roots. */
function fromRoots(roots: readonly number[], length: number): number[] {
  const one = range(length, (i) => Number(i === 0));
  return roots.reduce((product, root) => product.map((value, i) => (product[i - 1] ?? 0) - root * value), one);
}

/** The matrix that evaluates a polynomial of `terms` coefficients at each point, and last at infinity. */
const evaluation = (points: readonly number[], terms: number): Matrix => [
  ...points.map((point) => range(terms, (i) => point ** i)),
  range(terms, (i) => Number(i === terms - 1)),
];

export type TransformName = "image" | "weights" | "mirrored_weights" | "output" | "output_gradient" | "weight_gradient";

function matrixOf(name: TransformName, side: number): Matrix {
  const points = POINTS[side];
  const others = (j: number): number[] => points.filter((_, i) => i !== j);
  const divisor = (j: number): number =>
    j < points.length ? others(j).reduce((product, other) => product * (points[j] - other), 1) : 1;
  const weights = evaluation(points, TAPS).map((row, j) => row.map((value) => value / divisor(j)));
  switch (name) {
    case "image":
      return range(points.length + 1, (j) => fromRoots(others(j), points.length + 1));
    case "weights":
      return weights;
    case "mirrored_weights":
      return weights.map((row) => row.toReversed());
    case "weight_gradient":
      return transpose(weights);
    case "output":
      return transpose(evaluation(points, side));
    case "output_gradient":
      return evaluation(points, side);
  }
}

interface Term {
  readonly factor: number;
  readonly x: Vector;
}

/** The terms' sum as one term. It has no multiplication of its own, so a sum that takes it in needs none either. */
function gather(block: Block, terms: readonly Term[]): Term {
  const present = terms.filter(({ factor }) => factor !== 0);
  const lead = present.findLast(({ factor }) => factor === 1) ?? present[present.length - 1];
  const add = (total: Vector, { factor, x }: Term): Vector => {
    const ratio = factor / lead.factor;
    return Math.abs(ratio) === 1 ? apply(ratio > 0 ? "add" : "sub", total, x) : apply("fma", x, ratio, total);
  };
  return { factor: lead.factor, x: block.vector(present.filter((term) => term !== lead).reduce(add, lead.x)) };
}

function combine(block: Block, terms: readonly Term[]): Vector {
  const { factor, x } = gather(block, terms);
  return factor === 1 ? x : block.vector(apply("mul", x, factor));
}

const agreeButForSigns = (a: readonly number[], b: readonly number[] = []): boolean =>
  a.every((value, i) => Math.abs(value) === Math.abs(b[i]));

/** The matrix times a column. Two neighbouring rows or columns that differ only in signs share their work. */
function multiply(block: Block, matrix: Matrix, column: readonly Vector[]): Vector[] {
  const columns = transpose(matrix);
  const rows = matrix.map((row) => row.map((factor, i): Term => ({ factor, x: column[i] })));
  for (let i = 0; i + 1 < columns.length; i++) {
    if (!agreeButForSigns(columns[i], columns[i + 1])) continue;
    const [total, difference] = (["add", "sub"] as const).map((op) =>
      block.vector(apply(op, column[i], column[i + 1])),
    );
    for (const row of rows) {
      row[i] = { factor: row[i].factor, x: row[i].factor === row[i + 1].factor ? total : difference };
      row[i + 1] = { ...row[i + 1], factor: 0 };
    }
    i++;
  }
  const results: Vector[] = [];
  while (results.length < rows.length) {
    const [row, next] = rows.slice(results.length);
    const isPair =
      agreeButForSigns(matrix[results.length], matrix[results.length + 1]) && row.every(({ x }, i) => x === next[i].x);
    if (!isPair) {
      results.push(combine(block, row));
      continue;
    }
    const [even, odd] = [true, false].map((isEven) =>
      gather(
        block,
        row.filter(({ factor }, i) => (factor === next[i].factor) === isEven),
      ),
    );
    results.push(combine(block, [odd, even]), combine(block, [{ ...odd, factor: -odd.factor }, even]));
  }
  return results;
}

/** How far apart, in elements, are the tiles, a tile's rows and its columns. The channels are neighbours. */
export type TileStrides = readonly [tile: number, row: number, column: number];

export interface Transform {
  readonly name: TransformName;
  readonly side: number;
  readonly channels: number;
  readonly from: TileStrides;
  readonly to: TileStrides;
}

/** Transforms `tiles` tiles. Layers of one shape share the routine, since it names no buffer. */
export function callTransform(
  context: Context,
  block: Block,
  transform: Transform,
  from: Index,
  to: Index,
  tiles: Index,
): void {
  const { name, side, channels } = transform;
  const { lanes, elementBytes } = context;
  const routine = context.sharedRoutine(
    ["winograd", side, name, channels, ...transform.from, ...transform.to].join("_"),
    `Winograd's ${name.replace("_", " ")} transform, for tiles of ${side} x ${side} outputs and ${channels} channels.`,
    ["from", "to", "tiles"],
    (top, source, target, count) =>
      top.for("tile", 0, count, 1, (outer, tile) =>
        outer.for("channel", 0, channels, lanes, (inner, channel) => {
          const matrix = matrixOf(name, side);
          const addressIn = (base: Index, [step, down, across]: TileStrides): ((i: number, j: number) => Index) => {
            const corner = inner.index(sum(base, times(sum(times(tile, step), channel), elementBytes)), "corner");
            return (i, j) => sum(corner, (i * down + j * across) * elementBytes);
          };
          const read = addressIn(source, transform.from);
          const write = addressIn(target, transform.to);
          const size = matrix[0].length;
          const columns = range(size, (j) =>
            multiply(
              inner,
              matrix,
              range(size, (i) => inner.vector(load(read(i, j)))),
            ),
          );
          for (const i of matrix.keys())
            multiply(
              inner,
              matrix,
              columns.map((column) => column[i]),
            ).forEach((value, j) => inner.store(write(i, j), value, lanes));
        }),
      ),
  );
  block.call(routine, from, to, tiles);
}
