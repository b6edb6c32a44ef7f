// What an exported module knows of its model. It is plain data, which `export` works out and writes as one literal.
import type { Column } from "../../../compiler/network/profile.js";
import type { ExpectedField } from "../../../data/batch.js";
import type { RowSettings } from "../../../data/features/encode/encoder.js";
import type { RowPlan } from "../../../data/features/scaling/row-plan.js";
import type { IndexedColumn, TextColumn } from "../../../data/features/scaling/row-scaler.js";
import type { Floats } from "../../../data/floats.js";
import type { DecisionRule, Staging } from "../../../runtime/inference/scorer.js";

/** Compiled kernels, and the addresses in their memory. */
export interface KernelImage {
  readonly code: Uint8Array<ArrayBuffer>;
  /** How many rows one call scores. */
  readonly rows: number;
  readonly pages: number;
  /** For each of the model's weights. */
  readonly weights: readonly (readonly [address: number, panels?: number])[];
  /** The buffers that do not start as zeros. */
  readonly fills: readonly (readonly [address: number, length: number, value: number])[];
  /** The command buffer's entries: one that scores rows, and then any that must run once before. */
  readonly commands: readonly Uint32Array[];
  readonly commandsAt: number;
  readonly scratch: number;
  /** The position among an entry's words of the address of its row numbers. */
  readonly orderWord: number;
  readonly staging: Staging;
  /** How many values the staging buffers hold. */
  readonly stagedEntries: number;
  /** The raw scores, and then any probabilities. */
  readonly results: readonly (readonly [address: number, width: number])[];
}

export interface ModuleModel {
  readonly columns: readonly Column[];
  /** The columns, and then the label and the row weights, which a row may have too. */
  readonly fields: readonly ExpectedField[];
  readonly missing: readonly string[];
  readonly row: RowSettings;
  readonly plan: RowPlan;
  readonly indexed: readonly IndexedColumn[];
  readonly texts: readonly TextColumn[];
  readonly rule: DecisionRule;
  readonly classes: readonly string[];
  /** Whether a prediction is a number and not a class. */
  readonly givesValues: boolean;
  /** Whether the spec has functions of its own, which may give NaN. */
  readonly hasFunctions: boolean;
  readonly isDouble: boolean;
  /** How many rows are encoded at a time: a multiple of each image's `rows`. */
  readonly chunkRows: number;
  /** In row-major order. */
  readonly weights: readonly Floats[];
  /** For single rows, and for a larger model also for batches. */
  readonly kernels: readonly KernelImage[];
}

type ArrayType<T> = new (buffer: ArrayBuffer) => T;

/** A typed array from its bytes in base 64. WebAssembly is little-endian, as are the machines that run it. */
export function decodeArray<T>(Type: ArrayType<T>, base64: string): T {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Type(bytes.buffer);
}
