// The plan: fused kernels and where their buffers lie. It is plain data, and the same on every machine.
import type { Lookup } from "../graph/graph.js";
import type { Precision, Spec, TrainingPrecision } from "../../grammar/schema/vocabulary.js";
import type { Elementwise, Pooling, Reduction, RowSource, Scalar, VectorSlot } from "../graph/operations.js";
import type { Axis, Shape, View } from "../graph/view.js";
import type { Packing } from "../network/packing.js";
import type { Profile } from "../network/profile.js";

/** One step of a kernel's arithmetic, at a row and column. `args` are positions of earlier values. */
export type Value =
  | { readonly op: "constant"; readonly value: number }
  | { readonly op: "scalar"; readonly name: Scalar }
  | { readonly op: "load"; readonly buffer: string; readonly view: View }
  /** Reduces a window. The view gives the window's first element, and `window` the offsets from there. */
  | {
      readonly op: "pool";
      readonly how: Pooling;
      readonly buffer: string;
      readonly view: View;
      readonly window: readonly Axis[];
    }
  /** With `packing`, which no stored plan has, the data's rows are packed, and the value is all that its kernel computes. */
  | { readonly op: "gather"; readonly source: RowSource; readonly columns: number; readonly packing?: Packing }
  /** The call's sparse rows times a buffer of `inputs` rows. */
  | { readonly op: "sparse"; readonly buffer: string; readonly inputs: number }
  | { readonly op: "row"; readonly period: number }
  | { readonly op: "column" }
  | { readonly op: "random"; readonly stream: number; readonly columns: number }
  /** The result of the kernel's matmul. `how` reduces each pooling group of its rows. */
  | { readonly op: "product"; readonly how: Pooling }
  | { readonly op: "reduce"; readonly how: Reduction; readonly args: readonly number[] }
  | { readonly op: Elementwise; readonly args: readonly number[] };

export interface Store {
  readonly buffer: string;
  readonly view: View;
  readonly value: number;
  /** The view overlaps itself: the buffer is zeroed and added to, a slice of the outermost row axis at a time. */
  readonly accumulate?: true;
}

/** An operand of a matmul: the last of `values`, transposed or not. Values other than a lone load are a prologue. */
export interface Operand {
  readonly transposed: boolean;
  readonly values: readonly Value[];
}

/** A matrix rounded to bf16, two elements to a 32-bit word. Only a target's rewrites make these: no plan has any. */
export interface Bf16Copy extends Access {
  /** The matrix is the last of these. */
  readonly values: readonly Value[];
  readonly shape: Shape;
  /** A word holds neighbours in a row, or two elements of a column that are `distance` rows apart. */
  readonly pairs: "across" | "down";
  readonly distance: number;
}

interface Body {
  /** The rows and columns at which `values` are computed and stored. */
  readonly shape: Shape;
  readonly values: readonly Value[];
  readonly stores: readonly Store[];
  /** Written after the stores. */
  readonly copies?: readonly Bf16Copy[];
  /** Labels of the operations that the kernel fuses, for `explain` and for comments in generated code. */
  readonly fused: readonly string[];
}

/** Elementwise operations, pooling, and reductions along rows. */
export interface RowsKernel extends Body {
  readonly kind: "rows";
}

/** A matmul, whose epilogue is the body. Plans store its kind as "product". */
export interface MatmulKernel extends Body {
  readonly kind: "product";
  /** The length of each sum: the K of an M x K by K x N matmul. */
  readonly depth: number;
  /** The pooling group: how many rows of the matmul make one row of the body. It is 1 unless a pool is fused. */
  readonly group: number;
  readonly left: Operand;
  readonly right: Operand;
  /** Set if the operands are bf16 copies. `depth` then counts their words. */
  readonly bf16?: true;
}

/** `into += transpose(the call's sparse rows) x from`, where `into` has `inputs` rows. */
export interface ScatterKernel {
  readonly kind: "scatter";
  /** The shape of `from`. */
  readonly shape: Shape;
  readonly inputs: number;
  readonly from: string;
  readonly into: string;
  readonly fused: readonly string[];
}

/**
 * A pass of a linear SVM's dual solver over single rows. Each row changes the weights that the next one meets, so
 * the pass is not a tensor operation. Its jobs, which lower/dual.ts describes, are independent.
 */
export interface DualKernel {
  readonly kind: "dual";
  readonly pass: "ascend" | "margins";
  /** The number of jobs, and the number of inputs in a row. */
  readonly shape: Shape;
  readonly sparse: boolean;
  readonly bias: boolean;
  /** A row's number in the data set's `weights` multiplies its hinge loss, and so bounds its dual variable. */
  readonly weighted?: true;
  readonly fused: readonly string[];
}

export interface Access {
  readonly buffer: string;
  readonly view: View;
}

/** Moves values from or to the rows of a table that `positions` name. */
export interface LookupKernel extends Lookup {
  readonly kind: "lookup";
  /** `read` fills `rows`. `sum` adds them to zeros, and `partial_sum` zeroes only the rows named. `put` copies them. */
  readonly action: "read" | "sum" | "partial_sum" | "put";
  /** The shape of `rows`. */
  readonly shape: Shape;
  readonly table: { readonly buffer: string; readonly shape: Shape };
  readonly positions: Access;
  readonly rows: Access;
  readonly fused: readonly string[];
}

/** The running sum down each column, or up it. */
export interface ScanKernel {
  readonly kind: "scan";
  readonly shape: Shape;
  readonly reversed: boolean;
  readonly from: string;
  readonly into: string;
  readonly fused: readonly string[];
}

export type BodyKernel = RowsKernel | MatmulKernel;

export type Kernel = BodyKernel | ScatterKernel | DualKernel | LookupKernel | ScanKernel;

export const hasBody = (kernel: Kernel): kernel is BodyKernel => kernel.kind === "rows" || kernel.kind === "product";

export const PROGRAM_NAMES = [
  "step",
  "gradient",
  "update",
  "ascend",
  "margins",
  "dot",
  "combine",
  "evaluate",
  "predict",
  "prepare",
] as const;

export type ProgramName = (typeof PROGRAM_NAMES)[number];

export interface Program {
  readonly name: ProgramName;
  /** How many data rows a call reads. */
  readonly rows: number;
  readonly kernels: readonly Kernel[];
}

export interface Buffer {
  readonly name: string;
  readonly elements: number;
  /** In bytes from the arena's start; or the slot in which each call gives the buffer's address. */
  readonly offset: number | VectorSlot;
  /** Set for a matrix that is stored in this many panels of columns, one after the other. */
  readonly panels?: number;
  /** Set for a setting that kernels read from memory: its value. */
  readonly initial?: number;
}

/** What code generation needs. */
export interface Executable {
  readonly precision: Precision;
  /** Set if training may round its matmuls' operands, on a target that gains by it. */
  readonly operands?: "bf16";
  /** The arena's size in bytes. It starts as zeros, but for the settings. */
  readonly arena: number;
  readonly buffers: readonly Buffer[];
  readonly programs: readonly Program[];
}

export interface Plan extends Executable {
  readonly spec: Spec;
  readonly profile: Profile;
  /** @internal Set only in a run, by `usePackedRows`. */
  readonly packing?: Packing;
}

export const bytesPerElement = (precision: TrainingPrecision): number => (precision === "f64" ? 8 : 4);

/** The columns of a panel: a whole number of every target's vectors, and the width of the widest target's register tile. */
export const PANEL = 64;

/** A moment or a gradient is named after its parameter. */
export const parameterOf = (state: string): string => state.replace(/^\w+:/, "");

/** A temporary is named after its program, as in `step.3`. */
export const isTemporaryOf = ({ name }: Program, buffer: string): boolean => buffer.startsWith(`${name}.`);

/** Buffers start on cache lines. The widest vector has the same size. */
export const ALIGNMENT = 64;

export const roundUp = (value: number, multiple: number): number => Math.ceil(value / multiple) * multiple;

export const argsOf = (value: Value): readonly number[] => ("args" in value ? value.args : []);

export function valuesOf(kernel: Kernel): readonly Value[] {
  if (kernel.kind === "product") return [...kernel.left.values, ...kernel.right.values, ...kernel.values];
  return kernel.kind === "rows" ? kernel.values : [];
}

export function buffersRead(kernel: Kernel): string[] {
  if (kernel.kind === "scatter") return [kernel.from, kernel.into];
  if (kernel.kind === "scan") return [kernel.from];
  if (kernel.kind === "lookup")
    return [kernel.positions.buffer, (kernel.action === "read" ? kernel.table : kernel.rows).buffer];
  return valuesOf(kernel).flatMap((value) => ("buffer" in value ? value.buffer : []));
}

export function buffersWritten(kernel: Kernel): string[] {
  if (kernel.kind === "scatter" || kernel.kind === "scan") return [kernel.into];
  if (kernel.kind === "lookup") return [(kernel.action === "read" ? kernel.rows : kernel.table).buffer];
  return kernel.kind === "dual" ? [] : [...kernel.stores, ...(kernel.copies ?? [])].map(({ buffer }) => buffer);
}

/**
 * Two per multiply-add of the matmul, and one per element for each other operation of the body. What sparse rows
 * and dual passes cost depends on the data, and is not counted.
 */
export function kernelFlops(kernel: Kernel): number {
  if (kernel.kind === "scatter" || kernel.kind === "dual") return 0;
  if (kernel.kind === "scan") return kernel.shape[0] * kernel.shape[1];
  if (kernel.kind === "lookup") return kernel.shape[0] * kernel.shape[1] * (kernel.interpolates ? 3 : 1);
  const perElement = kernel.values.filter((value) => "args" in value || value.op === "pool").length;
  const matmul = kernel.kind === "product" ? 2 * kernel.depth * kernel.group : 0;
  return kernel.shape[0] * kernel.shape[1] * (matmul + perElement);
}

export const programFlops = ({ kernels }: Program): number => kernels.reduce((sum, k) => sum + kernelFlops(k), 0);

/** The kernel with each value of its body and prologues replaced. */
export function mapValues(kernel: Kernel, replace: (value: Value) => Value): Kernel {
  const map = <T extends { readonly values: readonly Value[] }>(part: T): T => ({
    ...part,
    values: part.values.map(replace),
  });
  if (kernel.kind === "rows") return map(kernel);
  return kernel.kind === "product" ? { ...map(kernel), left: map(kernel.left), right: map(kernel.right) } : kernel;
}
