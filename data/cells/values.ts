// Values that a program or a typed format gives, as the cells of a table.
import { parseNumber } from "./numbers.js";

export type Row = Readonly<Record<string, unknown>>;

/** How the stored values of a typed column, none of them null, are read. */
export interface CellType {
  number(value: unknown): number;
  text(value: unknown): string;
}

/** Objects that nest deeper are not flattened into columns. */
export const MAX_FIELD_DEPTH = 8;

export const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);

export const isRow = (value: unknown): value is Row =>
  typeof value === "object" && value !== null && !isList(value) && !(value instanceof Date);

/** A Spark ML vector, whose `type` is 0 if it is sparse and 1 if it is dense. */
export const isSparkVector = (value: unknown): value is Row & { values: ArrayLike<unknown> } =>
  isRow(value) && (value.type === 0 || value.type === 1) && isList(value.values);

export const isStruct = (value: unknown): value is Row => isRow(value) && !isSparkVector(value);

export const isAbsent = (value: unknown): boolean => value === undefined || value === null;

/** NaN unless the value is a finite number, or text that spells one. */
export function cellNumber(value: unknown): number {
  if (typeof value === "number") return Number.isFinite(value) ? value : NaN;
  if (typeof value === "bigint") return Number(value);
  return typeof value === "string" ? parseNumber(value.trim()) : NaN;
}

export function cellText(value: unknown): string {
  if (value === undefined || value === null) return "";
  if (typeof value === "string") return value.trim();
  if (typeof value === "number" || typeof value === "bigint" || typeof value === "boolean") return String(value);
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? "" : value.toISOString();
  return JSON.stringify(value, (_, inner: unknown) => (typeof inner === "bigint" ? String(inner) : inner)) ?? "";
}

/**
 * For a value that is a 32-bit float, the number with the fewest digits that rounds to the same float: more digits
 * would be noise. Other values stay as they are.
 */
export function shortestFloat32(value: number): number {
  const single = Math.fround(value);
  if (single !== value) return value;
  for (const digits of [6, 7, 8]) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === single) return short;
  }
  return Number(value.toPrecision(9));
}

/** Whether a spreadsheet would run this text as a formula. */
export const isFormula = (text: string): boolean =>
  /^[=+\-@\t\r]/.test(text) && Number.isNaN(parseNumber(text)) && Number.isNaN(parseNumber(text, ","));
