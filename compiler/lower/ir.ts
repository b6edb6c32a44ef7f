// The loop and vector IR. It has two types: unsigned indexes, and vectors, whose lanes are floats to arithmetic
// and unsigned integers of the same width to the bit operations. An address is a byte offset into one memory.
import type { Precision } from "../../grammar/schema/vocabulary.js";
import type { ProgramName } from "../plan/plan.js";
import type { Target } from "../schedule/target.js";

export type IndexOperator = "+" | "-" | "*" | "/" | "%" | "<" | "==" | "min";

export type Index =
  | number
  | { readonly op: "index"; readonly name: string }
  | { readonly op: IndexOperator; readonly left: Index; readonly right: Index }
  /** Reads 32 bits, or an address, from memory. */
  | { readonly op: "word" | "pointer"; readonly address: Index }
  /** Whether the first lane is not zero. */
  | { readonly op: "nonzero"; readonly vector: Vector }
  /**
   * The barrier. A wave has `shares` shares of `pieces` pieces each. This marks the piece that the thread held as
   * done and gives it another, numbered `MAX_PIECES` to a share; or one past the last, once all are done. A thread
   * goes through the share of its own number first, which keeps the same weights in its cache, and after a short
   * wait takes what nobody has begun, from the back. So a wave waits for work and never for a thread, and one that
   * the system slows or puts aside holds up nobody. Waiting spins briefly, then sleeps.
   */
  | { readonly op: "claim"; readonly shares: Index; readonly pieces: Index };

export const MAX_PIECES = 4;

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
  | "bitMul";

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
  /** Picks lanes of the first vector followed by the second. */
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
 * compiler rearranges one, it gives the same bits on any number of them.
 */
export interface Routine {
  readonly name: string;
  readonly comment: string;
  readonly parameters: readonly string[];
  readonly body: readonly Statement[];
}

/** The last routine is the entry, `run(tape, end, threads, scratch)`; callees come before their callers. */
export interface Module {
  readonly target: Target;
  readonly precision: Precision;
  readonly lanes: number;
  readonly routines: readonly Routine[];
  /** The bytes that the code uses from address 0: the arena, then what the schedule adds. */
  readonly sharedBytes: number;
  /** The bytes that each thread needs for itself. */
  readonly scratchBytes: number;
  /** In the order that a tape numbers them, with the most threads that each can use. */
  readonly programs: readonly { readonly name: ProgramName; readonly threads: number }[];
}

export const index = (name: string): Index => ({ op: "index", name });

/** The constant goes last, where an emitter can make it an addressing offset. */
export function sum(...terms: Index[]): Index {
  let constant = 0;
  let rest: Index | undefined;
  for (const term of terms) {
    const [variable, offset] = splitOffset(term);
    constant += offset;
    if (variable !== 0) rest = rest === undefined ? variable : { op: "+", left: rest, right: variable };
  }
  return rest === undefined ? constant : constant === 0 ? rest : { op: "+", left: rest, right: constant };
}

export function splitOffset(value: Index): [variable: Index, offset: number] {
  if (typeof value === "number") return [0, value];
  return value.op === "+" && typeof value.right === "number" ? [value.left, value.right] : [value, 0];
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

export const product = folding("*", (a, b) => a * b);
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
