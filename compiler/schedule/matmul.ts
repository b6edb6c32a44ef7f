// How a product is cut up for a target. A schedule is data; product.ts turns it into loops.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { merged, plainView, sizeOf, transpose, type Axis, type View } from "../graph/view.js";
import { PANEL, roundUp, type MatmulKernel, type Operand } from "../plan/plan.js";
import { directLoad, leftAxes, runOf, viewsOf } from "../plan/verify.js";
import { findIndirectRows, type Gather } from "./indirect-rows.js";
import type { Target } from "./target.js";

/** Multiply-adds that must be under way to keep two pipes of four stages busy. */
const IN_FLIGHT = 8;
/** A packed panel stays in the second-level cache, beside the left operand's rows, on cores with 512 KiB of it. */
const PANEL_BYTES = 256 * 1024;
/** Rows whose sums wait in scratch memory while a deep product goes from one panel to the next. */
const WAITING_ROWS = 1024;
/** A product of at least this depth, and at most so many outputs, is shared by depth. */
export const DEEP = 4096;
const FEW_OUTPUTS = 16384;
const MAX_PARTS = 16;
/** Weights of which every core can keep a copy, and enough tiles to share among the cores. */
const CACHED_BYTES = 1 << 20;
const MIN_TILES = 16;

/**
 * Cuts a dimension into pieces that never cross from one line into the next. Inside a line, a view's offsets are
 * the same from whichever piece they are counted, so they are constants of the code.
 */
export interface Cut {
  readonly lines: number;
  readonly line: number;
  readonly piece: number;
}

export const piecesPerLine = ({ line, piece }: Cut): number => Math.ceil(line / piece);
export const countPieces = (cut: Cut): number => cut.lines * piecesPerLine(cut);
export const lastPiece = (cut: Cut): number => cut.line - (piecesPerLine(cut) - 1) * cut.piece;

export interface Schedule {
  /** Register tiles. */
  readonly rows: Cut;
  /** Panels, each one register tile wide. */
  readonly columns: Cut;
  /** As much of a panel as is packed at once. */
  readonly depth: Cut;
  /** The axes of one piece of the depth, outermost first; a short piece has fewer turns of the first. */
  readonly depthAxes: readonly Axis[];
  /** Where the left operand is read, rows by depth; absent if its prologue packs it. */
  readonly left?: { readonly buffer: string; readonly view: View };
  /** In place of that: the rows of the data, each where it lies. */
  readonly picked?: Gather;
  /** Where the right operand is read; absent if it is packed. */
  readonly right?: { readonly buffer: string; readonly view: View };
  /** The depth is summed in this many parts, which threads can share. It never depends on their number. */
  readonly parts: number;
  /** Threads share the rows and not the panels, so each goes on with the rows that it has just made. */
  readonly byRows: boolean;
  /** Tiles that go through the depth together. */
  readonly blockTiles: number;
}

function direct(operand: Operand): Schedule["left"] {
  const found = directLoad(operand);
  return found && { buffer: found.buffer, view: operand.transposed ? transpose(found.view) : found.view };
}

/** The fewest equal pieces of at most `most`, in multiples of `unit`. */
function evenly(line: number, most: number, unit: number): number {
  const pieces = Math.ceil(line / Math.max(unit, most - (most % unit)));
  return roundUp(Math.ceil(line / pieces), unit);
}

/** Every way to cut rows into tiles of at most `most`, in whole groups, with no line longer than `longest`. */
function rowCuts(axes: readonly Axis[], most: number, group: number, longest: number): Cut[] {
  const total = sizeOf(axes);
  return axes.flatMap((_, i) => {
    const inner = sizeOf(axes.slice(i + 1));
    const line = Math.min(sizeOf(axes.slice(i)), longest);
    if (sizeOf(axes.slice(i)) % line !== 0 || line % inner !== 0 || line % group !== 0) return [];
    const pieces = Array.from({ length: Math.min(most, line) }, (_, n) => n + 1);
    return pieces
      .filter((n) => n % inner === 0 && n % group === 0)
      .map((piece) => ({ lines: total / line, line, piece }));
  });
}

const sizesOf = (cut: Cut): [size: number, count: number][] => [
  [cut.piece, cut.lines * (piecesPerLine(cut) - 1)],
  [lastPiece(cut), cut.lines],
];

/** Time per step of the depth, in multiply-add slots: a tile waits for its arithmetic, its loads or its latency. */
function costOf(rows: Cut, columns: Cut, lanes: number, depth: number): number {
  let cost = 0;
  for (const [height, tiles] of sizesOf(rows)) {
    for (const [width, panels] of sizesOf(columns)) {
      const vectors = Math.ceil(width / lanes);
      const loads = height + vectors;
      // A load also takes some of the front end, and a tile has a call to pay for.
      cost += tiles * panels * (Math.max(height * vectors, loads, IN_FLIGHT) + 0.3 * loads + 60 / depth);
    }
  }
  return cost;
}

function tileOf(
  kernel: MatmulKernel,
  rowAxes: readonly Axis[],
  target: Target,
  lanes: number,
): [rows: Cut, columns: Cut] {
  const { shape, group, depth, stores } = kernel;
  const run = runOf(
    shape[1],
    viewsOf([...kernel.values, ...(kernel.right.transposed ? [] : kernel.right.values)], stores),
  );
  const slices = stores.find(({ accumulate }) => accumulate)?.view.rows[0][0] ?? 1;
  let best: [Cut, Cut] | undefined;
  let least = Infinity;
  for (let vectors = 1; vectors <= Math.min(8, Math.ceil(run / lanes)); vectors++) {
    const columns = { lines: shape[1] / run, line: run, piece: Math.min(run, vectors * lanes) };
    // Beside the sums, the registers hold one row of the panel and one element of the left operand.
    const most = Math.floor((target.registers - vectors - 1) / vectors);
    for (const rows of rowCuts(rowAxes, most, group, (shape[0] * group) / slices)) {
      const cost = costOf(rows, columns, lanes, depth);
      if (cost < least) {
        best = [rows, columns];
        least = cost;
      }
    }
  }
  return best ?? bug("no tile fits the product");
}

/** A piece is a multiple of `unit`, where the left operand leaves that open. */
function depthOf(axes: readonly Axis[], most: number, unit: number): Pick<Schedule, "depth" | "depthAxes"> {
  const outermost = axes.findIndex((_, i) => sizeOf(axes.slice(i + 1)) <= most);
  const depthAxes = axes.slice(outermost);
  const line = sizeOf(depthAxes);
  return {
    depth: { lines: sizeOf(axes) / line, line, piece: evenly(line, most, unit * sizeOf(depthAxes.slice(1))) },
    depthAxes,
  };
}

/** `isScoring` says that its program only goes forward, so that the weights stand still. */
export function scheduleMatmul(
  kernel: MatmulKernel,
  target: Target,
  elementBytes: number,
  isScoring: boolean,
): Schedule {
  const lanes = target.vectorBytes / elementBytes;
  const height = kernel.shape[0] * kernel.group;
  const width = kernel.shape[1];
  const left = direct(kernel.left);
  const orWhole = (axes: readonly Axis[], size: number): readonly Axis[] => (sizeOf(axes) > 1 ? axes : [[size, 0]]);
  const view = left?.view ?? plainView([height, kernel.depth]);
  const [rows, columns] = tileOf(kernel, leftAxes(kernel), target, lanes);

  const panelBytes = roundUp(columns.piece, lanes) * elementBytes;
  const accumulates = kernel.stores.some(({ accumulate }) => accumulate);
  const isDeep = kernel.depth >= DEEP && height * width <= FEW_OUTPUTS && !accumulates;
  // The left operand's rows come through the cache too, so a narrow panel is no deeper than a wide one.
  const deepest = Math.min(1024, PANEL_BYTES / panelBytes, isDeep ? Math.ceil(kernel.depth / MAX_PARTS) : Infinity);
  // A vector of a transposed operand lies along the depth, and must not reach from one of its panels into the next.
  const unit = kernel.right.transposed && runOf(kernel.depth, viewsOf(kernel.right.values)) < kernel.depth ? PANEL : 1;
  const { depth, depthAxes } = depthOf(orWhole(merged(view.columns), kernel.depth), deepest, unit);

  // Packing pays when a panel is read often and its rows lie far apart, where they would crowd a few cache sets.
  const right = kernel.right.transposed ? undefined : direct(kernel.right);
  const isPlain = right && merged(right.view.rows).length <= 1 && sizeOf(right.view.columns) === width;
  const isShared = isPlain && countPieces(rows) >= 4 && countPieces(columns) > 1;
  const isCached = isScoring && kernel.depth * width * elementBytes <= CACHED_BYTES;
  const byRows = isShared === true && isCached && !isDeep && countPieces(rows) >= MIN_TILES;
  const isPanel = isPlain && merged(right.view.rows).at(0)?.[1] === columns.piece;
  const isPacked = !isPlain || (isShared && !byRows && !isPanel);
  return {
    rows,
    columns,
    depth,
    depthAxes,
    left,
    picked: findIndirectRows({ target, elementBytes }, kernel.left),
    byRows,
    right: isPacked ? undefined : right,
    parts: isDeep ? Math.min(MAX_PARTS, countPieces(depth)) : 1,
    blockTiles:
      countPieces(depth) > 1 && !isDeep
        ? Math.min(countPieces(rows), Math.ceil(WAITING_ROWS / rows.piece))
        : countPieces(rows),
  };
}
