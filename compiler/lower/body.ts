// Lowers a kernel's values to vector statements. Each value is hoisted as far out as it can be: it is computed once
// for the routine, once for a row, or for each vector of columns.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Pooling } from "../graph/operations.js";
import { sizeOf, type View } from "../graph/view.js";
import { argsOf, type Store, type Value } from "../plan/plan.js";
import type { Block } from "./block.js";
import { pointerIn, slotAddress, wordIn, type IndexSlot } from "./commands.js";
import { offsetOf, wordAt, type Context } from "./context.js";
import { apply, load, number, remainder, splat, sum, times, type Index, type Vector } from "./ir.js";
import { eachNonzero, SPARSE_ROW_CYCLES } from "./sparse.js";

/** A row this short is unrolled, so that its values stay in registers from one reduction to the next. */
const MAX_UNROLLED_VECTORS = 4;
/** A pooling window of up to 3 x 3 is unrolled. */
const MAX_UNROLLED_WINDOW = 9;

/** How often a value changes. */
enum Level {
  Routine,
  Row,
  Vector,
}

/** A place in the loop nest, with the values and offsets that have been computed there. */
export interface Scope {
  readonly block: Block;
  readonly outer?: Scope;
  readonly level: Level;
  readonly row: Index;
  readonly column: Index;
  /** How many lanes are columns of the row. The others hold whatever lies beyond the row's end. */
  readonly lanes: number;
  /** In an epilogue: the matmul's result at one row of this element's pooling group. */
  readonly matmul?: (member: Index) => Vector;
  readonly vectors: Map<number, Vector>;
  readonly offsets: Map<string, Index>;
  readonly unrolled: Map<number, Scope>;
  /** The row that is being prefetched. */
  prefetched?: Scope;
}

function createScope(position: Omit<Scope, "vectors" | "offsets" | "unrolled">): Scope {
  return { ...position, vectors: new Map(), offsets: new Map(), unrolled: new Map() };
}

const levelOfView = (view: View): Level =>
  sizeOf(view.columns) > 1 ? Level.Vector : sizeOf(view.rows) > 1 ? Level.Row : Level.Routine;

function levelOf(value: Value, levels: readonly Level[]): Level {
  switch (value.op) {
    case "load":
    case "pool":
      return levelOfView(value.view);
    case "gather":
    case "random":
      return value.columns > 1 ? Level.Vector : Level.Row;
    case "row":
    case "reduce":
      return Level.Row;
    case "column":
    case "sparse":
    case "product":
      return Level.Vector;
    default:
      return argsOf(value).reduce((level: Level, arg) => (levels[arg] > level ? levels[arg] : level), Level.Routine);
  }
}

export interface Domain {
  readonly columns: number;
  /** Columns are contiguous in runs of this many. */
  readonly run: number;
  /** Rows of the matmul per row of the body. */
  readonly group: number;
}

export class Body {
  private readonly levels: Level[] = [];
  private readonly top: Scope;

  constructor(
    private readonly context: Context,
    private readonly values: readonly Value[],
    block: Block,
    private readonly domain: Domain = { columns: 1, run: 1, group: 1 },
  ) {
    for (const value of values) this.levels.push(levelOf(value, this.levels));
    this.top = createScope({ block, level: Level.Routine, row: 0, column: 0, lanes: 1 });
  }

  row(block: Block, row: Index): Scope {
    return createScope({ block, outer: this.top, level: Level.Row, row, column: 0, lanes: 1 });
  }

  vector(outer: Scope, block: Block, column: Index, lanes: number, matmul?: Scope["matmul"]): Scope {
    return createScope({ block, outer, level: Level.Vector, row: outer.row, column, lanes, matmul });
  }

  /** Visits each vector of a row. */
  eachVector(row: Scope, visit: (scope: Scope) => void): void {
    const { columns, run } = this.domain;
    const { lanes } = this.context;
    if (run === columns && columns <= MAX_UNROLLED_VECTORS * lanes) {
      for (let column = 0; column < columns; column += lanes) {
        const scope =
          row.unrolled.get(column) ?? this.vector(row, row.block, column, Math.min(lanes, columns - column));
        row.unrolled.set(column, scope);
        visit(scope);
      }
      return;
    }
    const whole = run - (run % lanes);
    row.block.for("run", 0, columns, run, (block, start) => {
      block.for("column", start, sum(start, whole), lanes, (inner, column) =>
        visit(this.vector(row, inner, column, lanes)),
      );
      if (whole < run) visit(this.vector(row, block, block.index(sum(start, whole)), run - whole));
    });
  }

  /** The last value: an operand's result. */
  result(scope: Scope): Vector {
    return this.value(this.values.length - 1, scope);
  }

  /** Emits every value before any store, since a store may overwrite what a value loads. */
  store(stores: readonly Store[], scope: Scope): void {
    const results = stores.map(({ value }) => this.value(value, scope));
    for (const [i, { buffer, view, accumulate }] of stores.entries()) {
      const address = this.address(buffer, view, scope);
      scope.block.store(address, accumulate ? apply("add", load(address), results[i]) : results[i], scope.lanes);
    }
  }

  /** Prefetches what the same columns will read and write `ahead` rows later. */
  prefetch(scope: Scope, ahead: number, stores: readonly Store[] = []): void {
    const { block, column } = scope;
    const row = this.enclosing(scope, Level.Row);
    const prefetched = row.prefetched ?? (row.prefetched = this.row(row.block, row.block.index(sum(row.row, ahead))));
    const target = this.vector(prefetched, block, column, scope.lanes);
    for (const [position, value] of this.values.entries()) {
      if (value.op === "gather") block.prefetch(this.gatherAddress(value, target));
      if (value.op === "load" && this.levels[position] === Level.Vector && sizeOf(value.view.rows) > 1)
        block.prefetch(this.address(value.buffer, value.view, target));
    }
    for (const { buffer, view } of stores) block.prefetch(this.address(buffer, view, target), true);
  }

  private gatherAddress({ source, columns }: Extract<Value, { op: "gather" }>, scope: Scope): Index {
    const { elementBytes } = this.context;
    const start = this.cachedOffset(this.enclosing(scope, Level.Row), source, () =>
      sum(this.slot(source), times(wordAt(this.slot("order"), scope.row), columns * elementBytes)),
    );
    return sum(start, times(scope.column, elementBytes));
  }

  /** Emits a row's reductions ahead of the loop that stores, which may overwrite what the reductions read. */
  reduceRow(row: Scope): void {
    for (const [position, value] of this.values.entries()) if (value.op === "reduce") this.value(position, row);
  }

  private value(position: number, from: Scope): Vector {
    const scope = this.enclosing(from, this.levels[position]);
    let vector = scope.vectors.get(position);
    if (!vector) {
      vector = scope.block.vector(this.compute(this.values[position], scope));
      scope.vectors.set(position, vector);
    }
    return vector;
  }

  private enclosing(scope: Scope, level: Level): Scope {
    if (scope.level < level) bug("a value varies more than the place that needs it");
    return scope.level > level && scope.outer ? this.enclosing(scope.outer, level) : scope;
  }

  private cachedOffset(scope: Scope, key: string, make: () => Index): Index {
    const offset = scope.offsets.get(key) ?? scope.block.index(make(), "at");
    scope.offsets.set(key, offset);
    return offset;
  }

  private slot(slot: IndexSlot): Index {
    return this.cachedOffset(this.top, slot, () => (slot === "key" ? wordIn(slot) : pointerIn(slot)));
  }

  private address(buffer: string, view: View, scope: Scope): Index {
    const { elementBytes } = this.context;
    const row = scope.level > Level.Row ? this.enclosing(scope, Level.Row) : scope;
    const rowBytes = this.cachedOffset(row, view.rows.join(), () =>
      times(offsetOf(view.rows, scope.row), elementBytes),
    );
    return sum(rowBytes, this.context.address(buffer, sum(offsetOf(view.columns, scope.column), view.offset)));
  }

  private compute(value: Value, scope: Scope): Vector {
    const { maths, elementBytes } = this.context;
    const { block, row, column } = scope;
    const read = scope.level === Level.Vector ? load : splat;
    switch (value.op) {
      case "constant":
        return number(value.value);
      case "scalar":
        return splat(slotAddress(value.name));
      case "load":
        return read(this.address(value.buffer, value.view, scope));
      case "pool": {
        const corner = block.index(this.address(value.buffer, value.view, scope));
        const element = (member: Index): Vector =>
          read(sum(corner, times(offsetOf(value.window, member), elementBytes)));
        return this.pool(block, value.how, sizeOf(value.window), element);
      }
      case "product":
        return this.pool(
          block,
          value.how,
          this.domain.group,
          scope.matmul ?? bug("a matmul's result is used outside an epilogue"),
        );
      case "gather":
        return read(this.gatherAddress(value, scope));
      case "sparse": {
        const total = block.vectorVariable(number(0), "sum");
        const weights = block.index(this.context.address(value.buffer, column));
        eachNonzero(this.context, block, wordAt(this.slot("order"), row), (inner, input, x) =>
          inner.setVector(
            total,
            apply("fma", x, load(sum(weights, times(input, this.domain.columns * elementBytes))), total),
          ),
        );
        return total;
      }
      case "row":
        return maths.toFloat({ op: "spread", index: remainder(row, value.period) });
      case "column":
        return maths.toFloat(maths.iota(column));
      case "random": {
        const position = sum(times(row, value.columns), column);
        const counter: Vector = value.columns > 1 ? maths.iota(position) : { op: "spread", index: position };
        return maths.uniform(block, counter, this.slot("key"), value.stream);
      }
      case "reduce": {
        const neutral = value.how === "sum" ? 0 : -Infinity;
        const op = value.how === "sum" ? "add" : "max";
        const total = block.vectorVariable(number(neutral), value.how);
        this.eachVector(scope, (inner) => {
          const part = maths.maskLanes(this.value(value.args[0], inner), inner.lanes, neutral);
          inner.block.setVector(total, apply(op, total, part));
        });
        return maths.reduceLanes(block, value.how, total);
      }
      default:
        return maths.elementwise(
          block,
          value.op,
          value.args.map((arg) => this.value(arg, scope)),
        );
    }
  }

  private pool(block: Block, how: Pooling, size: number, element: (member: Index) => Vector): Vector {
    const best = block.vectorVariable(element(0), how);
    const result = how === "argmax" ? block.vectorVariable(number(0)) : best;
    const take = (inner: Block, member: Index): void => {
      const next = inner.vector(element(member));
      if (how === "argmax") {
        const position =
          typeof member === "number" ? member : this.context.maths.toFloat({ op: "spread", index: member });
        inner.setVector(result, apply("ifGreater", next, best, position, result));
      }
      inner.setVector(best, apply(how === "sum" ? "add" : "max", best, next));
    };
    if (size > MAX_UNROLLED_WINDOW) block.for("member", 1, size, 1, take);
    else for (let member = 1; member < size; member++) take(block, member);
    return result;
  }
}

/** Roughly the cycles that one vector of these values takes. */
export function estimateCycles(values: readonly Value[], stores: readonly Store[] = []): number {
  const cycles = (value: Value): number => {
    if (value.op === "sparse") return SPARSE_ROW_CYCLES;
    if (value.op === "pool") return sizeOf(value.window) * 2;
    if (["exp", "log", "sin", "cos", "tanh", "sigmoid", "softplus", "random", "reduce"].includes(value.op)) return 16;
    // What a kernel loads was mostly written by another kernel, and comes from an outer cache.
    return ["div", "sqrt", "gather", "load"].includes(value.op) ? 5 : 1;
  };
  return values.reduce((total, value) => total + cycles(value), 2 * stores.length);
}
