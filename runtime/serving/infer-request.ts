// Reads an inference request of the Open Inference Protocol: its tensors become rows of cells.
import { countElements } from "../../compiler/graph/view.js";
import { widthOf, type Column, type Profile } from "../../compiler/network/profile.js";
import { foldName } from "../../data/batch.js";
import { isRow, shortestFloat32, type Row } from "../../data/cells/values.js";
import { count, formatList, quote } from "../../grammar/diagnostics/wording.js";
import { holdsOnlyNumbers, parseJsonBody } from "./predict-route.js";
import { refuse } from "./reply.js";
import type { Checks, Rows } from "./request-scorer.js";
import { formatShape, readBinaryElements, readJsonElements, type Element, type TensorHeader } from "./tensor-data.js";

/** The header of the binary tensor extension: the bytes of JSON at the body's start, before the tensors. */
export const JSON_LENGTH_HEADER = "inference-header-content-length";

export interface WantedOutput {
  readonly name: string;
  readonly isBinary: boolean;
}

export interface InferRequest {
  readonly id?: string;
  readonly rows: Rows;
  readonly outputs: readonly WantedOutput[];
}

interface Input extends TensorHeader {
  readonly read: () => Element[];
}

/** More than any tensor has. It bounds the work on a shape, and its length in a message. */
const MAX_RANK = 8;

const isSize = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) >= 0;

const isNamed = (value: unknown): value is Row & { name: string } => isRow(value) && typeof value.name === "string";

function readParameters({ parameters }: Row): Row {
  return isRow(parameters) ? parameters : (parameters ?? null) === null ? {} : refuse("`parameters` must be an object");
}

/** `binary` is what follows the JSON: the bytes of the binary inputs, in their order. */
function readInputs(list: unknown, binary: Buffer): Map<string, Input> {
  if (!Array.isArray(list) || list.length === 0 || !list.every(isNamed))
    return refuse("the request needs `inputs`: a list of tensors, each with a `name`, `shape`, `datatype` and `data`");
  const inputs = new Map<string, Input>();
  let used = 0;
  for (const input of list) {
    const { shape, datatype, data } = input;
    const name = input.name.normalize("NFC");
    if (inputs.has(name)) refuse(`two inputs are named ${quote(name)}`);
    if (!Array.isArray(shape) || shape.length === 0 || shape.length > MAX_RANK || !shape.every(isSize))
      refuse(`${quote(name)} needs a \`shape\`: 1 to ${MAX_RANK} whole numbers, of which the first counts the rows`);
    if (typeof datatype !== "string") refuse(`${quote(name)} needs a \`datatype\`, such as FP64 or BYTES`);
    const header = { name, shape, datatype };
    const size = readParameters(input).binary_data_size;
    if (size === undefined) {
      inputs.set(name, { name, shape, datatype, read: () => readJsonElements(header, data) });
      continue;
    }
    if (data !== undefined) refuse(`${quote(name)} has both \`data\` and \`binary_data_size\``);
    if (!isSize(size) || used + size > binary.length)
      refuse(`the \`binary_data_size\` of ${quote(name)} is not within the ${count(binary.length, "byte")} of tensors`);
    const bytes = binary.subarray(used, (used += size));
    inputs.set(name, { name, shape, datatype, read: () => readBinaryElements(header, bytes) });
  }
  if (used < binary.length) refuse(`the body ends in ${count(binary.length - used, "byte")} that no input claims`);
  return inputs;
}

function readOutputs(request: Row, names: readonly string[]): WantedOutput[] {
  const isBinary = readParameters(request).binary_data_output === true;
  const outputs = request.outputs ?? [];
  if (!Array.isArray(outputs) || !outputs.every(isNamed))
    return refuse("`outputs` must be a list of objects, each with a `name`");
  if (outputs.length === 0) return names.map((name) => ({ name, isBinary }));
  return outputs.map((output, i) => {
    const { name } = output;
    if (!names.includes(name)) refuse(`there is no output ${quote(name)}; the model has ${formatList(names)}`);
    if (outputs.findIndex((other) => other.name === name) < i) refuse(`the output ${quote(name)} is asked for twice`);
    const parameters = readParameters(output);
    for (const key of ["classification", "shared_memory_region"])
      if (parameters[key]) refuse(`the parameter ${quote(key)} of ${quote(name)} is not supported; leave it out`);
    return { name, isBinary: (parameters.binary_data ?? isBinary) === true };
  });
}

/** The shape of one row of a column's tensor. */
export const rowShape = ({ width }: Column, { columns, shape }: Profile): readonly number[] =>
  !width ? [] : columns.length === 1 && countElements(shape) === width ? shape : [width];

/** An image may come flat, but not with its axes in another order: that would be scored, and be wrong. */
function checkShape({ name, shape }: Input, wanted: readonly number[]): void {
  const [given, own] = [shape.slice(1), wanted].map((sizes) => sizes.filter((size) => size !== 1));
  const fits = given.length <= 1 || own.length <= 1 || given.join() === own.join();
  if (!fits || countElements(given) !== countElements(own))
    refuse(`${quote(name)} has the shape ${formatShape(shape)}, but the model takes ${formatShape([-1, ...wanted])}`);
}

function splitLists(input: Input): (number | null)[][] {
  const width = countElements(input.shape.slice(1));
  const elements = input.datatype === "BOOL" ? input.read().map(countTruth) : input.read();
  // The readers of lists check each element, whatever its type.
  const numbers = elements as (number | null)[];
  return Array.from({ length: input.shape[0] }, (_, row) => numbers.slice(row * width, (row + 1) * width));
}

const countTruth = (element: Element): Element => (element === null ? null : Number(element));

function readCells(input: Input, column: Column): unknown[] {
  if (column.width) return splitLists(input);
  const { categories } = column;
  const elements = input.read();
  if (input.datatype === "BOOL" && (holdsOnlyNumbers(column) || categories?.every((level) => /^[01]$/.test(level))))
    return elements.map(countTruth);
  // The category 0.1 is not the float nearest to it.
  if (input.datatype === "FP32" && categories)
    return elements.map((element) => (typeof element === "number" ? shortestFloat32(element) : element));
  return elements;
}

/** One tensor, whatever its name, that holds all the numbers of a model that has nothing else. */
function findMatrix(inputs: ReadonlyMap<string, Input>, { columns }: Profile): Input | undefined {
  const [first] = inputs.values();
  const isMatrix = inputs.size === 1 && first.shape.length > 1 && columns.every(holdsOnlyNumbers);
  return isMatrix && !columns.some(({ name }) => foldName(name) === foldName(first.name)) ? first : undefined;
}

/**
 * The inputs by their columns' names, from which they may differ in case, as in a file. The training table's other
 * columns are ignored. Any further name is refused, since a client of this protocol seldom looks at warnings.
 */
function matchNames(
  inputs: ReadonlyMap<string, Input>,
  names: readonly string[],
  header: readonly string[],
): Map<string, Input> {
  const known = new Set([...header, ...names]);
  const byFoldedName = new Map([...header, ...names].map((name) => [foldName(name), name]));
  const named = new Map<string, Input>();
  for (const [given, input] of inputs) {
    const name = known.has(given) ? given : byFoldedName.get(foldName(given));
    if (name === undefined) refuse(`there is no input ${quote(given)}; the model takes ${formatList(names)}`);
    if (named.has(name)) refuse(`two inputs are named ${quote(name)}`);
    named.set(name, input);
  }
  return named;
}

function readRows(inputs: ReadonlyMap<string, Input>, profile: Profile, checks: Checks): Rows {
  const { columns, header } = profile;
  const [first] = inputs.values();
  const [rows] = first.shape;
  for (const { name, shape } of inputs.values())
    if (shape[0] !== rows)
      refuse(`${quote(name)} has ${count(shape[0], "row")}, but ${quote(first.name)} has ${count(rows, "row")}`);
  checks.rows(rows);
  const matrix = findMatrix(inputs, profile);
  if (matrix) {
    const width = columns.reduce((sum, column) => sum + widthOf(column), 0);
    checkShape(matrix, countElements(profile.shape) === width ? profile.shape : [width]);
    return splitLists(matrix);
  }
  const names = columns.map(({ name }) => name);
  const isExact = inputs.size === names.length && names.every((name) => inputs.has(name));
  const named = isExact ? inputs : matchNames(inputs, names, header);
  const cells = columns.map((column) => {
    const input =
      named.get(column.name) ??
      refuse(`the input ${quote(column.name)} is missing; if it has no values, send a null or NaN for each row`);
    checkShape(input, rowShape(column, profile));
    return readCells(input, column);
  });
  // Copies of one object share its layout, and have even a field named `__proto__` as their own.
  const blank: Row = Object.fromEntries(names.map((name) => [name, null]));
  const objects: Row[] = [];
  for (let row = 0; row < rows; row++) {
    const object: Record<string, unknown> = { ...blank };
    for (let i = 0; i < names.length; i++) object[names[i]] = cells[i][row];
    objects.push(object);
  }
  return objects;
}

export function parseInferRequest(
  body: Buffer,
  jsonLength: string | undefined,
  { profile, outputs }: { readonly profile: Profile; readonly outputs: readonly string[] },
  checks: Checks,
): InferRequest {
  const length = jsonLength === undefined ? body.length : /^\d+$/.test(jsonLength) ? Number(jsonLength) : 0;
  if (jsonLength !== undefined && (length === 0 || length > body.length))
    refuse(`Inference-Header-Content-Length must be the length of the JSON, from 1 to the body's ${body.length}`);
  const request = parseJsonBody(body.subarray(0, length));
  if (!isRow(request)) return refuse("the request must be a JSON object with `inputs`");
  const id = request.id ?? undefined;
  if (id !== undefined && typeof id !== "string") return refuse("`id` must be a string");
  const inputs = readInputs(request.inputs, body.subarray(length));
  return { id, outputs: readOutputs(request, outputs), rows: readRows(inputs, profile, checks) };
}
