// The loop and vector IR. It has two types: unsigned indexes, and vectors, whose lanes are floats to arithmetic
// and unsigned integers of the same width to the bit operations. An address is a byte offset into one memory.
import type { Precision } from "../../grammar/schema/vocabulary.js";
import type { ProgramName } from "../plan/plan.js";
import type { Target } from "../schedule/target.js";

export type IndexOperator = "+" | "-" | "*" | "/" | "%" | "<" | "==" | "min";

/** A byte offset that generated code calls by name, such as the start of a buffer. */
export interface NamedConstant {
  readonly name: string;
  readonly value: number;
  readonly comment: string;
}

export type Index =
  | number
  /** A constant like any other, which C and the printed IR spell as `symbol` plus a displacement. */
  | { readonly op: "named"; readonly symbol: NamedConstant; readonly value: number }
  | { readonly op: "index"; readonly name: string }
  | { readonly op: IndexOperator; readonly left: Index; readonly right: Index }
  /** Reads 32 bits, or an address, from memory. */
  | { readonly op: "word" | "pointer"; readonly address: Index }
  /** Whether the first lane is not zero. */
  | { readonly op: "nonzero"; readonly vector: Vector }
  /**
   * The barrier, with work stealing. A parallel group has `ranges` ranges of `subranges` subranges each. This marks the
   * subrange that the thread held as done and gives it another, as `range * MAX_SUBRANGES + subrange`; or
   * `ranges * MAX_SUBRANGES` once all are done. A thread first goes through the range of its own number, which keeps
   * the same weights in its cache. After a short wait it steals subranges that no thread has begun, from the back. So a
   * group waits for work and never for a thread to arrive, and a thread that the system delays between subranges holds
   * up no other. Waiting spins briefly, then sleeps.
   */
  | { readonly op: "claim"; readonly ranges: Index; readonly subranges: Index };

export const MAX_SUBRANGES = 4;

export type VectorOperator =
  | "add"
  | "sub"
  | "mul"
  | "div"
  | "abs"
  | "sqrt"
  /** a < b ? b : a, and b < a ? b : a */
  | "max"
  | "min"
  /** a * b + c, rounded once if the target can */
  | "fma"
  | "ifGreater"
  | "ifEqual"
  | "bitAnd"
  | "bitOr"
  | "bitXor"
  | "bitAdd"
  | "bitMul"
  /** Only on AVX-512: the lanes of a in which b has any bit set, in their order, and then zeros. */
  | "compress"
  // The rest are only for a target with `bf16`. They take a lane as two bf16 numbers, the first in its low half.
  /** The floats of a and then of b, each rounded to the nearest bf16, with ties to even. */
  | "toBf16"
  /** Pairs each bf16 in the first, or the second, half of a with its like in b. */
  | "zipLowBf16"
  | "zipHighBf16"
  /** The float c, plus the products of a's two numbers with b's. */
  | "dotBf16";

export type Vector =
  | { readonly op: "vector"; readonly name: string }
  | { readonly op: "number"; readonly value: number }
  /** One integer for all lanes, or one for each. */
  | { readonly op: "bits"; readonly lanes: readonly bigint[] }
  /** An index in every lane, as an integer. */
  | { readonly op: "spread"; readonly index: Index }
  /** `load` may read past the end of a row; memory has slack for that. `splat` reads one element into all lanes. */
  | { readonly op: "load" | "splat"; readonly address: Index }
  | { readonly op: VectorOperator; readonly args: readonly Vector[] }
  | { readonly op: "shiftLeft" | "shiftRight"; readonly arg: Vector; readonly by: number }
  /** Selects lanes of the first vector followed by the second. */
  | { readonly op: "shuffle"; readonly args: readonly [Vector, Vector]; readonly lanes: readonly number[] };

export type Statement =
  | { readonly kind: "index"; readonly name: string; readonly value: Index; readonly declares: boolean }
  | { readonly kind: "vector"; readonly name: string; readonly value: Vector; readonly declares: boolean }
  /** Writes the first `lanes` lanes and nothing else. */
  | { readonly kind: "store"; readonly address: Index; readonly value: Vector; readonly lanes: number }
  | { readonly kind: "while"; readonly condition: Index; readonly body: readonly Statement[] }
  | {
      readonly kind: "if";
      readonly condition: Index;
      readonly then: readonly Statement[];
      readonly otherwise: readonly Statement[];
    }
  | { readonly kind: "call"; readonly name: string; readonly args: readonly Index[] }
  /** A hint that the address will soon be used. It need not be valid. */
  | { readonly kind: "prefetch"; readonly address: Index; readonly forWriting: boolean };

/**
 * Emitters never inline a routine. All arithmetic is in routines that know nothing of threads, so however a C
 * compiler rearranges a routine, it gives the same bits on any number of threads.
 */
export interface Routine {
  readonly name: string;
  /** Lines. */
  readonly comment: readonly string[];
  readonly parameters: readonly string[];
  readonly body: readonly Statement[];
}

/** Callees come before their callers. The last routine, `run`, is the entry point: it takes a command buffer. */
export interface Module {
  readonly target: Target;
  readonly precision: Precision;
  readonly lanes: number;
  readonly symbols: readonly NamedConstant[];
  readonly routines: readonly Routine[];
  /** Whether each call says where address 0 lies. Such code runs a call on one thread, and has no `claim`. */
  readonly relocatable: boolean;
  /** WebAssembly that runs on one thread in a memory that is not shared, as any web page can. It has no `claim`. */
  readonly isSingleThreaded?: true;
  /** The bytes that the code uses from address 0: the arena, then the kernels' shared workspaces. */
  readonly sharedBytes: number;
  /** The bytes that each thread needs for itself. */
  readonly scratchBytes: number;
  /** Each with its number in a command buffer, and the most threads that it can use. */
  readonly programs: readonly { readonly name: ProgramName; readonly number: number; readonly threads: number }[];
}

export const index = (name: string): Index => ({ op: "index", name });

export const named = (symbol: NamedConstant): Index => ({ op: "named", symbol, value: symbol.value });

/** Folds the constant terms into one, which goes last, where an emitter can make it an addressing offset. */
export function sum(...terms: Index[]): Index {
  let total = 0;
  let symbol: NamedConstant | undefined;
  let rest: Index | undefined;
  for (const term of terms) {
    const [variable, offset, base] = splitOffset(term);
    total += offset;
    symbol ??= base;
    if (variable !== 0) rest = rest === undefined ? variable : { op: "+", left: rest, right: variable };
  }
  const constant: Index = symbol ? { op: "named", symbol, value: total } : total;
  return rest === undefined ? constant : constant === 0 ? rest : { op: "+", left: rest, right: constant };
}

/** Splits a sum into its variable and its constant part. `offset` includes the value of `symbol`. */
export function splitOffset(value: Index): [variable: Index, offset: number, symbol?: NamedConstant] {
  if (typeof value === "number") return [0, value];
  if (value.op === "named") return [0, value.value, value.symbol];
  if (value.op !== "+") return [value, 0];
  const { left, right } = value;
  if (typeof right === "number") return [left, right];
  return right.op === "named" ? [left, right.value, right.symbol] : [value, 0];
}

/** The same sum with a plain number for its named constant. */
export function withoutName(value: Index): Index {
  const [variable, offset, symbol] = splitOffset(value);
  return symbol ? sum(variable, offset) : value;
}

export function times(value: Index, factor: number): Index {
  if (typeof value === "number") return value * factor;
  if (factor === 0 || factor === 1) return factor === 0 ? 0 : value;
  const [variable, offset] = splitOffset(value);
  if (offset !== 0) return sum(times(variable, factor), offset * factor);
  if (value.op === "*" && typeof value.right === "number") return times(value.left, value.right * factor);
  return { op: "*", left: value, right: factor };
}

function folding(op: IndexOperator, fold: (a: number, b: number) => number): (left: Index, right: Index) => Index {
  return (left, right) =>
    typeof left === "number" && typeof right === "number" ? fold(left, right) : { op, left, right };
}

export const multiply = folding("*", (a, b) => a * b);
export const minimum = folding("min", Math.min);
export const less = folding("<", (a, b) => Number(a < b));
export const equal = folding("==", (a, b) => Number(a === b));
export const minus = (a: Index, b: Index): Index => (b === 0 ? a : folding("-", (x, y) => x - y)(a, b));
export const quotient = (a: Index, b: Index): Index => (b === 1 ? a : folding("/", (x, y) => Math.floor(x / y))(a, b));
export const remainder = (a: Index, b: Index): Index => (b === 1 ? 0 : folding("%", (x, y) => x % y)(a, b));

export const number = (value: number): Vector => ({ op: "number", value });
export const bits = (value: bigint | number): Vector => ({ op: "bits", lanes: [BigInt(value)] });
export const load = (address: Index): Vector => ({ op: "load", address });
export const splat = (address: Index): Vector => ({ op: "splat", address });

export function apply(op: VectorOperator, ...args: (Vector | number)[]): Vector {
  return { op, args: args.map((arg) => (typeof arg === "number" ? number(arg) : arg)) };
}
