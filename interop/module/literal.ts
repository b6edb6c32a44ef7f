// Plain data as a JavaScript literal. This is the only way by which anything of a model gets into a module.
import { bug } from "../../grammar/diagnostics/diagnostic.js";

/**
 * A string literal in printable ASCII. It has no `<`, which could end a page's `<script>`, and no `*`, which could end
 * a comment.
 */
export const quoteString = (text: string): string =>
  JSON.stringify(text).replace(/[^ -~]|[<*]/g, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`);

const TYPED_ARRAYS = [Uint8Array, Int32Array, Uint32Array, Float32Array, Float64Array];

const writeNumber = (value: number): string => (Object.is(value, -0) ? "-0" : String(value));

/** Such an array is written as its one value. A sparse model's scaling has some with millions of elements. */
function isConstant(view: ArrayBufferView): view is Float64Array {
  const values = view as Float64Array;
  return values.length > 0 && values.every((value) => Object.is(value, values[0]));
}

function writeTypedArray(view: ArrayBufferView, decoder: string): string {
  const { name } = TYPED_ARRAYS.find((Type) => view instanceof Type) ?? bug("a module cannot hold this array");
  if (isConstant(view)) return `new ${name}(${view.length}).fill(${writeNumber(view[0])})`;
  return `${decoder}(${name},"${Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString("base64")}")`;
}

/** `decoder` names the module's `decodeArray`. An object's keys are mlspec's own words, and never a user's. */
export function writeLiteral(value: unknown, decoder: string): string {
  if (typeof value === "string") return quoteString(value);
  if (typeof value === "number") return writeNumber(value);
  if (typeof value === "boolean" || value === undefined) return String(value);
  if (ArrayBuffer.isView(value)) return writeTypedArray(value, decoder);
  if (Array.isArray(value)) return `[${value.map((item) => writeLiteral(item, decoder)).join()}]`;
  if (typeof value !== "object" || value === null) return bug(`a module cannot hold a ${typeof value}`);
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  const writeKey = (key: string): string => (/^[a-z]+$/i.test(key) ? key : bug(`a module cannot hold the key ${key}`));
  return `{${entries.map(([key, inner]) => `${writeKey(key)}:${writeLiteral(inner, decoder)}`).join()}}`;
}

/** About the length of `writeLiteral`'s result, found without writing it. */
export function estimateLength(value: unknown): number {
  if (typeof value === "string") return /^[ -~]*$/.test(value) ? value.length + 3 : quoteString(value).length + 1;
  if (ArrayBuffer.isView(value)) return isConstant(value) ? 0 : Math.ceil(value.byteLength / 3) * 4;
  if (typeof value !== "object" || value === null) return 8;
  return Object.values(value).reduce((sum: number, inner) => sum + estimateLength(inner), 0);
}
