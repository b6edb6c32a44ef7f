// Lowers a product by its schedule. For each panel of columns and each stretch of the depth: pack the right
// operand, then run the register tiles down the rows. A finished tile goes through the epilogue while it is still
// in the first-level cache, in a loop, which keeps the code small enough to compile quickly.
import { merged, offsetAt, sizeOf } from "../graph/view.js";
import { roundUp, type MatmulKernel } from "../plan/plan.js";
import { countPieces, lastPiece, piecesPerLine, scheduleMatmul, type Cut, type Schedule } from "../schedule/matmul.js";
import { CACHE_LINE, prefetches } from "../schedule/target.js";
import type { Block } from "./block.js";
import { Body, estimateCycles } from "./body.js";
import { slotOffset, type IndexSlot } from "./commands.js";
import { ENTRY, offsetOf, SCRATCH, type Context, type Phase } from "./context.js";
import {
  apply,
  equal,
  less,
  load,
  minimum,
  minus,
  quotient,
  remainder,
  sum,
  times,
  type Index,
  type Vector,
} from "./ir.js";
import { copyRoutine, transposeRoutine } from "./pack.js";
import { findSlices } from "./slices.js";
import { tileRoutine, type Tile } from "./tile.js";

/** A smaller output stays in the nearest caches. */
const WORTH_WARMING = 32 * 1024;

function startOf(cut: Cut, piece: Index): Index {
  if (countPieces(cut) === 1) return 0;
  if (cut.lines === 1 || lastPiece(cut) === cut.piece) return times(piece, cut.piece);
  return sum(
    times(quotient(piece, piecesPerLine(cut)), cut.line),
    times(remainder(piece, piecesPerLine(cut)), cut.piece),
  );
}

function lengthOf(cut: Cut, piece: Index): Index {
  if (lastPiece(cut) === cut.piece) return cut.piece;
  return minimum(cut.piece, minus(cut.line, times(remainder(piece, piecesPerLine(cut)), cut.piece)));
}

/** Emits `build` once for whole pieces and once for a line's short last piece, each with its length as a constant. */
function byLength(block: Block, cut: Cut, piece: Index, build: (block: Block, length: number) => void): void {
  const last = lastPiece(cut);
  if (last === cut.piece) return build(block, last);
  const isLast = equal(remainder(piece, piecesPerLine(cut)), piecesPerLine(cut) - 1);
  block.if(
    isLast,
    (inner) => build(inner, last),
    (inner) => build(inner, cut.piece),
  );
}

class ProductLowering {
  private readonly schedule: Schedule;
  /** Elements from one row of a panel, or of its sums, to the next. */
  private readonly stride: number;
  /** Likewise for the packed left operand. */
  private readonly leftStride: number;
  private readonly tileBytes: number;
  private readonly packedLeft: Index;
  private readonly packedRight: Index;
  private readonly sums: Index;

  constructor(
    private readonly context: Context,
    private readonly kernel: MatmulKernel,
    private readonly name: string,
    isScoring: boolean,
  ) {
    const { lanes, elementBytes, target } = context;
    this.schedule = scheduleMatmul(kernel, target, elementBytes, isScoring);
    const { rows, columns, depth, left, picked, right, parts, blockTiles } = this.schedule;
    this.stride = roundUp(columns.piece, lanes);
    this.leftStride = roundUp(kernel.left.transposed ? rows.piece : depth.piece, lanes);
    this.tileBytes = rows.piece * this.stride * elementBytes;
    const leftRows = kernel.left.transposed ? depth.piece : rows.piece;
    [this.packedLeft, this.packedRight, this.sums] = context.reserveScratch(
      left || picked ? 0 : leftRows * this.leftStride * elementBytes,
      right ? 0 : roundUp(depth.piece, lanes) * this.stride * elementBytes,
      parts > 1 ? 0 : this.tileBytes * (countPieces(depth) > 1 ? blockTiles : 1),
    );
    if (parts > 1) this.sums = context.reserveShared(parts * countPieces(columns) * countPieces(rows) * this.tileBytes);
  }

  phases(): Phase[] {
    const { context, kernel } = this;
    const { rows, columns, parts, blockTiles } = this.schedule;
    const tiles = countPieces(rows);
    const panels = countPieces(columns);
    const vectors = (kernel.shape[0] * panels * this.stride) / context.lanes;
    const epilogue = vectors * (estimateCycles(kernel.values, kernel.stores) + parts);
    const operands = (kernel.depth * panels * this.stride * estimateCycles(kernel.right.values)) / context.lanes;
    const multiplying = (vectors * kernel.group * kernel.depth) / 2 + operands;
    const run = (block: Block, part: Index, panel: Index, from: Index, to: Index): void =>
      byLength(block, columns, panel, (inner, width) =>
        inner.call(this.blockRoutine(width), ENTRY, SCRATCH, part, panel, from, to),
      );

    const slices = findSlices(context, kernel);
    if (slices) {
      const sliceTiles = tiles / slices.count;
      const bySlice: Phase["run"] = (top, from, to) =>
        top.for("slice", from, to, 1, (block, slice) => {
          slices.clear(block, slice);
          const end = block.index(times(sum(slice, 1), sliceTiles));
          block.for("panel", 0, panels, 1, (outer, panel) =>
            outer.for("tile", times(slice, sliceTiles), end, blockTiles, (inner, tile) =>
              run(inner, 0, panel, tile, minimum(sum(tile, blockTiles), end)),
            ),
          );
        });
      return [{ tasks: slices.count, cost: multiplying + epilogue, run: bySlice }];
    }

    if (this.schedule.byRows) {
      const byRows: Phase["run"] = (top, from, to) =>
        top.for("tile", from, to, blockTiles, (outer, tile) =>
          outer.for("panel", 0, panels, 1, (inner, panel) =>
            run(inner, 0, panel, tile, minimum(sum(tile, blockTiles), to)),
          ),
        );
      return [{ tasks: tiles, cost: multiplying + epilogue, run: byRows }];
    }

    // Tasks are tiles, panel after panel, so a thread packs as few panels as its share allows.
    const byTile: Phase["run"] = (top, from, to) => {
      const task = top.indexVariable(from, "task");
      top.while(less(task, to), (block) => {
        const tile = block.index(remainder(task, tiles), "tile");
        const count = block.index(minimum(minimum(minus(tiles, tile), minus(to, task)), blockTiles), "count");
        const panel = block.index(remainder(quotient(task, tiles), panels), "panel");
        run(block, quotient(task, tiles * panels), panel, tile, sum(tile, count));
        block.setIndex(task, sum(task, count));
      });
    };
    if (parts === 1) return [{ tasks: tiles * panels, cost: multiplying + epilogue, run: byTile }];

    const finishing: Phase["run"] = (top, from, to) =>
      top.for("task", from, to, 1, (block, task) => {
        const panel = block.index(quotient(task, tiles));
        const tile = block.index(remainder(task, tiles));
        byLength(block, columns, panel, (inner, width) =>
          this.finish(inner, width, sum(this.sums, times(task, this.tileBytes)), tile, startOf(columns, panel)),
        );
      });
    return [
      { tasks: parts * tiles * panels, cost: multiplying, run: byTile },
      { tasks: tiles * panels, cost: epilogue, run: finishing },
    ];
  }

  /** Takes some tiles of one panel through one part of the depth. */
  private blockRoutine(width: number): string {
    const { context, kernel, tileBytes } = this;
    const { rows, columns, depth, parts } = this.schedule;
    const comment = `[${kernel.shape[0] * kernel.group}, ${kernel.depth}] x [${kernel.depth}, ${kernel.shape[1]}], a panel of ${width} columns`;
    const parameters = ["entry", "scratch", "part", "panel", "from", "to"];
    return context.routine(
      `${this.name}_panel_${width}`,
      comment,
      parameters,
      (top, _entry, _scratch, part, panel, from, to) => {
        const column = top.index(startOf(columns, panel), "column");
        const boundary = (at: Index): Index => top.index(quotient(times(at, countPieces(depth)), parts));
        const [first, end] = parts > 1 ? [boundary(part), boundary(sum(part, 1))] : [0, countPieces(depth)];
        top.for("stretch", first, end, 1, (outer, stretch) => {
          const start = outer.index(startOf(depth, stretch), "k");
          const length = outer.index(lengthOf(depth, stretch), "length");
          const right = this.rightPanel(outer, start, length, column, width);
          outer.for("tile", from, to, 1, (block, tile) => {
            const place =
              parts > 1
                ? sum(times(sum(times(part, countPieces(columns)), panel), countPieces(rows)), tile)
                : minus(tile, from);
            const sums = block.index(sum(this.sums, times(place, countPieces(depth) > 1 ? tileBytes : 0)), "sums");
            const row = block.index(startOf(rows, tile), "row");
            byLength(block, rows, tile, (inner, height) => {
              const left = this.leftTile(inner, row, height, start, length);
              const routine = tileRoutine(context, this.name, {
                ...left,
                vectors: Math.ceil(width / context.lanes),
                rightStride: right.stride,
                sumStride: this.stride,
                resumes: countPieces(depth) > parts,
                warm: this.warmer(width),
              });
              const turns = quotient(length, sizeOf(left.depthAxes.slice(1)));
              inner.call(
                routine,
                left.address,
                right.address,
                sums,
                turns,
                less(first, stretch),
                row,
                column,
                left.order ?? 0,
              );
            });
            if (parts === 1)
              block.if(equal(sum(stretch, 1), end), (inner) => this.finish(inner, width, sums, tile, column));
          });
        });
      },
    );
  }

  /** What an epilogue updates was last touched a step ago, or by another core, and would stall it line by line. */
  private warmer(width: number): Tile["warm"] {
    const { context, kernel, schedule } = this;
    const [rows, columns] = kernel.shape;
    const isWorthIt =
      rows * columns * context.elementBytes >= WORTH_WARMING && schedule.depth.piece >= 4 * schedule.rows.piece;
    if (!prefetches(context.target) || !isWorthIt || kernel.group > 1 || schedule.parts > 1) return undefined;
    const loads = kernel.values.flatMap((value) => (value.op === "load" && sizeOf(value.view.rows) > 1 ? value : []));
    const touched = new Map([...loads, ...kernel.stores].map((access) => [access.buffer, access]));
    return (block, row, column) => {
      for (const [buffer, access] of touched) {
        const { offset, rows, columns } = access.view;
        const start = block.index(context.address(buffer, sum(offset, offsetOf(rows, row), offsetOf(columns, column))));
        for (let byte = 0; byte < width * context.elementBytes; byte += CACHE_LINE)
          block.prefetch(sum(start, byte), !("op" in access));
      }
    };
  }

  private rightPanel(
    block: Block,
    start: Index,
    length: Index,
    column: Index,
    width: number,
  ): { address: Index; stride: number } {
    const { context, kernel, stride, packedRight } = this;
    const { right } = this.schedule;
    if (right) {
      const element = sum(right.view.offset, offsetOf(right.view.rows, start), offsetOf(right.view.columns, column));
      return {
        address: block.index(context.address(right.buffer, element), "right"),
        stride: merged(right.view.rows).at(0)?.[1] ?? 0,
      };
    }
    if (kernel.right.transposed) {
      block.call(
        transposeRoutine(context, `${this.name}_right`, kernel.right, stride),
        ENTRY,
        packedRight,
        column,
        width,
        start,
        length,
      );
    } else {
      const vectors = Math.ceil(width / context.lanes);
      const routine = copyRoutine(context, `${this.name}_right_${vectors}`, kernel.right, stride, vectors);
      block.call(routine, ENTRY, packedRight, start, length, column, width);
    }
    return { address: packedRight, stride };
  }

  private leftTile(
    block: Block,
    row: Index,
    height: number,
    start: Index,
    length: Index,
  ): Pick<Tile, "rowOffsets" | "depthAxes" | "picks"> & { address: Index; order?: Index } {
    const { context, kernel, leftStride, packedLeft } = this;
    const { left, picked, depth, depthAxes } = this.schedule;
    const offsets = (of: (i: number) => number): number[] => Array.from({ length: height }, (_, i) => of(i));
    if (left) {
      const { buffer, view } = left;
      const element = sum(view.offset, offsetOf(view.rows, row), offsetOf(view.columns, start));
      return {
        address: context.address(buffer, element),
        rowOffsets: offsets((i) => offsetAt(view.rows, i)),
        depthAxes,
      };
    }
    const { transposed } = kernel.left;
    if (picked) {
      const pointer = (slot: IndexSlot): Index => ({ op: "pointer", address: sum(ENTRY, slotOffset(slot)) });
      const [first, column] = transposed ? [start, row] : [row, start];
      return {
        address: sum(pointer(picked.source), times(column, context.elementBytes)),
        order: sum(pointer("order"), times(first, 4)),
        picks: { along: transposed ? "depth" : "rows", rowBytes: picked.columns * context.elementBytes },
        rowOffsets: offsets((i) => (transposed ? i : 0)),
        depthAxes: [[depth.piece, 1]],
      };
    }
    const corner = transposed ? [start, length, row, height] : [row, height, start, length];
    block.call(copyRoutine(context, `${this.name}_left`, kernel.left, leftStride), ENTRY, packedLeft, ...corner);
    const [rowStride, depthStride] = transposed ? [1, leftStride] : [leftStride, 1];
    return { address: packedLeft, rowOffsets: offsets((i) => i * rowStride), depthAxes: [[depth.piece, depthStride]] };
  }

  private finish(block: Block, width: number, sums: Index, tile: Index, column: Index): void {
    const { rows } = this.schedule;
    const { group } = this.kernel;
    block.call(
      this.epilogueRoutine(width),
      ENTRY,
      sums,
      quotient(startOf(rows, tile), group),
      quotient(lengthOf(rows, tile), group),
      column,
    );
  }

  private epilogueRoutine(width: number): string {
    const { context, kernel, stride } = this;
    const { lanes, elementBytes } = context;
    const { rows, columns, parts } = this.schedule;
    const partBytes = countPieces(columns) * countPieces(rows) * this.tileBytes;
    const parameters = ["entry", "sums", "first", "height", "column"];
    return context.routine(
      `${this.name}_epilogue_${width}`,
      `${width} columns of a tile`,
      parameters,
      (top, _, sums, first, height, column) => {
        const body = new Body(context, kernel.values, top, {
          columns: kernel.shape[1],
          run: columns.line,
          group: kernel.group,
        });
        top.for("row", 0, height, 1, (block, i) => {
          const row = body.row(block, block.index(sum(first, i)));
          const start = block.index(sum(sums, times(i, kernel.group * stride * elementBytes)));
          for (let j = 0; j < width; j += lanes) {
            const product = (member: Index): Vector =>
              Array.from({ length: parts }, (_, part) =>
                load(sum(start, times(member, stride * elementBytes), j * elementBytes + part * partBytes)),
              ).reduce((total, next) => apply("add", total, next));
            body.store(kernel.stores, body.vector(row, block, sum(column, j), Math.min(lanes, width - j), product));
          }
        });
      },
    );
  }
}

export function lowerMatmul(context: Context, kernel: MatmulKernel, name: string, isScoring: boolean): Phase[] {
  return new ProductLowering(context, kernel, name, isScoring).phases();
}
