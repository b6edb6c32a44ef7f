// The elements of the Open Inference Protocol's tensors: in JSON, and as the bytes of the binary tensor extension.
import { isUtf8 } from "node:buffer";
import { countElements } from "../../compiler/graph/view.js";
import { cellText } from "../../data/cells/values.js";
import { count, groupDigits, quote } from "../../grammar/diagnostics/wording.js";
import { refuse } from "./reply.js";

/** `null` is a missing value. */
export type Element = number | bigint | boolean | string | null;

interface Datatype {
  /** Of one element; 0 for strings, each of which has its length before it. */
  readonly bytes: number;
  readonly read: (bytes: Buffer, at: number) => Element;
  /** Whether a JSON value is of this type. */
  readonly holds: (value: unknown) => boolean;
}

export interface TensorHeader {
  readonly name: string;
  readonly datatype: string;
  readonly shape: readonly number[];
}

const LENGTH_BYTES = 4;

/** Only a whole number that a double would round stays a bigint: it may be an ID among the categories. */
const narrow = (value: bigint): number | bigint => (Number.isSafeInteger(Number(value)) ? Number(value) : value);

function integer(bytes: number, isSigned: boolean): Datatype {
  const end = 2 ** (8 * bytes - Number(isSigned));
  const min = isSigned ? -end : 0;
  const read: Datatype["read"] =
    bytes === 8
      ? (from, at) => narrow(isSigned ? from.readBigInt64LE(at) : from.readBigUInt64LE(at))
      : (from, at) => (isSigned ? from.readIntLE(at, bytes) : from.readUIntLE(at, bytes));
  const holds = (value: unknown): boolean =>
    (typeof value === "bigint" || (typeof value === "number" && Number.isInteger(value))) &&
    value >= min &&
    value < end;
  return { bytes, read, holds };
}

const float = (bytes: number, read: (bytes: Buffer, at: number) => number): Datatype => ({
  bytes,
  read(from, at) {
    const value = read(from, at);
    return Number.isNaN(value) ? null : value;
  },
  holds: (value) => typeof value === "number" || typeof value === "bigint",
});

/** A 16-bit float with a sign, an exponent, and this many bits of fraction. */
function shortFloat(fractionBits: number): Datatype {
  const maxExponent = 0x7fff >> fractionBits;
  const bias = maxExponent >> 1;
  return float(2, (from, at) => {
    const bits = from.readUInt16LE(at);
    const sign = bits >> 15 ? -1 : 1;
    const exponent = (bits >> fractionBits) & maxExponent;
    const fraction = (bits % 2 ** fractionBits) / 2 ** fractionBits;
    if (exponent === maxExponent) return fraction ? NaN : sign * Infinity;
    return sign * (exponent ? (1 + fraction) * 2 ** (exponent - bias) : fraction * 2 ** (1 - bias));
  });
}

const DATATYPES = new Map<string, Datatype>([
  ["BOOL", { bytes: 1, read: (from, at) => from[at] !== 0, holds: (value) => typeof value === "boolean" }],
  ...[1, 2, 4, 8].flatMap((bytes): [string, Datatype][] => [
    [`UINT${8 * bytes}`, integer(bytes, false)],
    [`INT${8 * bytes}`, integer(bytes, true)],
  ]),
  ["FP16", shortFloat(10)],
  ["BF16", shortFloat(7)],
  ["FP32", float(4, (from, at) => from.readFloatLE(at))],
  ["FP64", float(8, (from, at) => from.readDoubleLE(at))],
  ["BYTES", { bytes: 0, read: () => null, holds: (value) => typeof value === "string" }],
]);

function findDatatype({ name, datatype }: TensorHeader): Datatype {
  const known = (): string => [...DATATYPES.keys()].join(", ");
  return DATATYPES.get(datatype) ?? refuse(`${quote(name)} has the datatype ${quote(datatype)}; use one of ${known()}`);
}

export const formatShape = (shape: readonly number[]): string => `[${shape.join(", ")}]`;

/** `data` is flat, or nested as the shape says. */
export function readJsonElements(tensor: TensorHeader, data: unknown): Element[] {
  const { name, shape, datatype } = tensor;
  const { holds } = findDatatype(tensor);
  if (!Array.isArray(data)) return refuse(`${quote(name)} needs \`data\`, a list`);
  let elements: unknown[] = data;
  for (let axis = 0; Array.isArray(elements[0]); axis++) {
    // The innermost lists may hold the remaining axes flat, as with one list of pixels for each image.
    const isInnermost = !Array.isArray(elements[0][0]);
    const length = isInnermost ? countElements(shape.slice(axis + 1)) : shape[axis + 1];
    if (axis + 1 >= shape.length || !elements.every((list) => Array.isArray(list) && list.length === length))
      refuse(`the lists in ${quote(name)} are not nested as its shape ${formatShape(shape)} says`);
    elements = elements.flat();
  }
  if (elements.length !== countElements(shape))
    refuse(`${quote(name)} has the shape ${formatShape(shape)}, but ${count(elements.length, "element")}`);
  const odd = elements.findIndex((value) => value !== null && !holds(value));
  if (odd < 0) return elements as Element[];
  const value = elements[odd];
  const shown = typeof value === "object" ? "a list or an object" : quote(cellText(value));
  return refuse(`element ${groupDigits(odd + 1)} of ${quote(name)} is ${shown}, which is not of its type ${datatype}`);
}

function readStrings({ name, shape }: TensorHeader, bytes: Buffer): string[] {
  const strings: string[] = [];
  const wanted = countElements(shape);
  let at = 0;
  while (strings.length < wanted && at + LENGTH_BYTES <= bytes.length) {
    const start = at + LENGTH_BYTES;
    at = start + bytes.readUInt32LE(at);
    const text = bytes.toString("utf8", start, at);
    if (text.includes("\ufffd") && !isUtf8(bytes.subarray(start, at)))
      refuse(`element ${groupDigits(strings.length + 1)} of ${quote(name)} is not UTF-8`);
    strings.push(text);
  }
  if (at === bytes.length && strings.length === wanted) return strings;
  return refuse(`the bytes of ${quote(name)} are not ${count(wanted, "string")}, each after its length in 4 bytes`);
}

export function readBinaryElements(tensor: TensorHeader, bytes: Buffer): Element[] {
  const { bytes: size, read } = findDatatype(tensor);
  if (size === 0) return readStrings(tensor, bytes);
  const length = countElements(tensor.shape);
  if (bytes.length !== length * size) {
    const what = `${formatShape(tensor.shape)} of ${tensor.datatype}`;
    refuse(`${quote(tensor.name)} has ${count(bytes.length, "byte")}, but ${what} takes ${groupDigits(length * size)}`);
  }
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length; at += size) elements.push(read(bytes, at));
  return elements;
}

/** Strings become BYTES, and numbers FP64. */
export function writeBinaryElements(elements: readonly (string | number)[]): Buffer {
  let length = 0;
  for (const element of elements) length += typeof element === "number" ? 8 : LENGTH_BYTES + Buffer.byteLength(element);
  const bytes = Buffer.alloc(length);
  let at = 0;
  for (const element of elements) {
    if (typeof element === "number") at = bytes.writeDoubleLE(element, at);
    else {
      const written = bytes.write(element, at + LENGTH_BYTES);
      at = bytes.writeUInt32LE(written, at) + written;
    }
  }
  return bytes;
}
