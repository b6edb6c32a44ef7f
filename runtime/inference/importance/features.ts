// A feature is the inputs that are shuffled together: all that one column became, or a part of a vector.
import type { Column } from "../../../compiler/network/profile.js";
import { layOutRow, type Span } from "../../../compiler/network/row-layout.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { quote, suggest } from "../../../grammar/diagnostics/wording.js";
import type { Fitted } from "../../storage/model.js";
import type { EncodedRow } from "../sample.js";

export interface Feature {
  readonly name: string;
  readonly inputs: readonly number[];
}

export interface FeatureOptions {
  /** Only these are shuffled, by the names that the result gives them. Default: all. */
  readonly columns?: readonly string[];
  /** Shuffles each value of an image alone, and of a vector that has other columns beside it. */
  readonly elements?: boolean;
}

/** One pixel matters little, since its neighbours stand in for it. So an image is cut into patches, this many a side. */
const MAX_PATCHES_PER_SIDE = 7;

const listInputs = ({ first, count }: Span): number[] => Array.from({ length: count }, (_, i) => first + i);

function cutSide(length: number, parts: number): Span[] {
  const size = Math.ceil(length / parts);
  return Array.from({ length: Math.ceil(length / size) }, (_, i) => ({
    first: i * size,
    count: Math.min(size, length - i * size),
  }));
}

/** Each has all channels, and is named by its rows and columns as NumPy would slice them. */
function listPatches(name: string, [height, width, channels]: readonly number[]): Feature[] {
  const slice = ({ first, count }: Span): string => (count > 1 ? `${first}:${first + count}` : String(first));
  return cutSide(height, MAX_PATCHES_PER_SIDE).flatMap((rows) =>
    cutSide(width, MAX_PATCHES_PER_SIDE).map(({ first, count }) => ({
      name: `${name}[${slice(rows)},${slice({ first, count })}]`,
      inputs: listInputs(rows).flatMap((y) =>
        listInputs({ first: (y * width + first) * channels, count: count * channels }),
      ),
    })),
  );
}

/** A vector's values are numbered as the training data numbered them. */
const nameElement = ({ name }: Column, position: number, { scaling }: Fitted): string =>
  `${name}[${position + (scaling.indexBase ?? 0)}]`;

/** Sparse rows may be millions wide, so only the inputs that occur in `rows` are features. */
function listAll(fitted: Fitted, rows: readonly EncodedRow[], elements: boolean): Feature[] {
  const { columns, shape, sparse } = fitted.profile;
  if (sparse) {
    const occurring = new Set<number>();
    for (const { indices = [] } of rows) for (const input of indices) occurring.add(input);
    const inputs = Uint32Array.from(occurring).sort();
    return Array.from(inputs, (input) => ({ name: nameElement(columns[0], input, fitted), inputs: [input] }));
  }
  const layout = layOutRow(columns);
  const isAlone = columns.length === 1;
  return columns.flatMap((column, i): Feature[] => {
    const inputs = Object.values(layout.columns[i]).flatMap(listInputs);
    if (column.width === undefined || !(isAlone || elements)) return [{ name: column.name, inputs }];
    if (shape.length === 3 && !elements) return listPatches(column.name, shape);
    return inputs.map((input, position) => ({ name: nameElement(column, position, fitted), inputs: [input] }));
  });
}

export function listFeatures(
  fitted: Fitted,
  rows: readonly EncodedRow[],
  { columns: wanted, elements = false }: FeatureOptions = {},
): Feature[] {
  const all = listAll(fitted, rows, elements);
  if (!wanted?.length) return all;
  const byName = new Map(all.map((feature) => [feature.name, feature]));
  const lack = fitted.profile.sparse ? "no sampled row has" : "the model has no input column";
  return [...new Set(wanted)].map(
    (name) =>
      byName.get(name) ??
      fail("column", `${lack} ${quote(name)}`, undefined, suggest(name, [...byName.keys()], "there are")),
  );
}
