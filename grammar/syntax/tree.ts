// The syntax tree that the DSL and YAML both parse to, with the span of each node in its source.
import { diagnose, type Diagnostic, type Note, type Place } from "../diagnostics/diagnostic.js";
import { quote } from "../diagnostics/wording.js";
import type { Type } from "../schema/declare.js";
import type { FunctionCall } from "../schema/functions.js";

export type Syntax = "mlspec" | "yaml";

export interface Source {
  readonly file: string;
  readonly text: string;
}

export interface Span {
  readonly source: Source;
  readonly start: number;
  readonly end: number;
  /** Set on the spans of a block that has been written out. See `Place.via`. */
  readonly via?: readonly Note[];
}

export interface Entry {
  readonly key: string;
  readonly keySpan: Span;
  readonly value: Tree;
  /**
   * In a call of the DSL: an argument without a name, whose key is only a placeholder, or the layers in braces after
   * the call. What an unnamed argument is called depends on the spec's definitions, which the parser does not know.
   */
  readonly role?: "unnamed" | "body";
}

/** A call is a map of one entry, as YAML writes it. */
export type Tree = { readonly span: Span } & (
  | {
      readonly kind: "scalar";
      readonly value: string | number | boolean | null;
      readonly text: string;
      /** Quoted text never stands for a block's argument. Only the DSL can tell arithmetic from a word by its form. */
      readonly style?: "quoted" | "arithmetic";
      /** The arithmetic that gave this number. */
      readonly computedFrom?: string;
      /** A set for each `range` that this number comes from. Expansion adds the type of every place that it reaches. */
      readonly usedAs?: readonly Set<Type>[];
    }
  | { readonly kind: "list"; readonly items: readonly Tree[] }
  | {
      readonly kind: "map";
      readonly entries: readonly Entry[];
      /** A syntax error may have swallowed an entry, so none is reported missing. */
      readonly damaged?: boolean;
      /** Set by expansion on a checked use of one of the spec's functions. */
      readonly use?: FunctionCall;
    }
  /** Text that did not parse, and has been reported. */
  | { readonly kind: "broken" }
);

export type MapTree = Extract<Tree, { kind: "map" }>;

export type Scalar = Extract<Tree, { kind: "scalar" }>;

/** YAML reads a key with nothing under it as null. */
export const isEmpty = (tree: Tree): boolean => tree.kind === "scalar" && tree.value === null;

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** Keys and list positions, from the root. */
export type Path = readonly (string | number)[];

/** Far deeper than any spec nests, far shallower than the call stack. */
export const MAX_NESTING = 32;

/** JSON.parse takes any depth, but the recursive code that walks its result does not. */
export function nestsTooDeep(value: unknown, depth = 0): boolean {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return false;
  if (depth === MAX_NESTING) return true;
  for (const inner of Array.isArray(value) ? value : Object.values(value))
    if (typeof inner === "object" && nestsTooDeep(inner, depth + 1)) return true;
  return false;
}

// Indexes of lines and keys. A spec may be a megabyte of errors, and a linear search for each would be too slow.
const lineStarts = new WeakMap<Source, number[]>();
const entriesByKey = new WeakMap<Tree, Map<string, Entry>>();

export function placeOf({ source, start, end, via }: Span): Place {
  const { file, text } = source;
  if (text === "") return { file };
  const starts = lineStarts.get(source) ?? [
    0,
    ...Array.from(text.matchAll(/\r\n|\r|\n/g), (match) => match.index + match[0].length),
  ];
  lineStarts.set(source, starts);
  let line = 0;
  let beyond = starts.length;
  while (beyond - line > 1) {
    const middle = (line + beyond) >> 1;
    if (starts[middle] <= start) line = middle;
    else beyond = middle;
  }
  let stop = starts.at(beyond) ?? text.length;
  while (stop > starts[line] && "\r\n".includes(text[stop - 1])) stop--;
  const length = Math.max(1, Math.min(end, stop) - start);
  const column = start - starts[line] + 1;
  return { file, line: line + 1, column, length, source: text.slice(starts[line], stop), ...(via && { via }) };
}

function findEntry(tree: Tree | undefined, key: string | number): Entry | undefined {
  if (tree?.kind !== "map") return undefined;
  if (!entriesByKey.has(tree)) entriesByKey.set(tree, new Map(tree.entries.map((entry) => [entry.key, entry])));
  return entriesByKey.get(tree)?.get(String(key));
}

export const child = (tree: Tree | undefined, step: string | number): Tree | undefined =>
  tree?.kind === "list" ? tree.items[Number(step)] : findEntry(tree, step)?.value;

/** The span of the value at `path` (or of its key), else of the nearest thing around it that was written. */
export function spanAt(root: Tree, path: Path, part: "key" | "value" = "value"): Span {
  let tree = root;
  let keySpan: Span = { ...root.span, end: root.span.start };
  for (const step of path) {
    const next = child(tree, step);
    if (!next) return tree.kind === "scalar" ? tree.span : keySpan;
    keySpan = findEntry(tree, step)?.keySpan ?? next.span;
    tree = next;
  }
  return part === "key" ? keySpan : tree.span;
}

/** Keeps the first of each key and reports the others. */
export function withoutDuplicates(entries: readonly Entry[], diagnostics: Diagnostic[]): Entry[] {
  const seen = new Map<string, Entry>();
  for (const entry of entries) {
    const first = seen.get(entry.key);
    if (!first) seen.set(entry.key, entry);
    else {
      const help = `it is first given on line ${placeOf(first.keySpan).line}; keep one`;
      diagnostics.push(diagnose("duplicateKey", `${quote(entry.key)} is given twice`, placeOf(entry.keySpan), help));
    }
  }
  return [...seen.values()];
}

export function toJson(tree: Tree): Json {
  switch (tree.kind) {
    case "scalar":
      return tree.value;
    case "list":
      return tree.items.map(toJson);
    case "map":
      return Object.fromEntries(tree.entries.map(({ key, value }) => [key, toJson(value)]));
    case "broken":
      return null;
  }
}

/** The tree of a spec stored as data. Without text, its diagnostics name only the file. */
export function fromJson(value: unknown, file: string, depth = 0): Tree {
  const span = { source: { file, text: "" }, start: 0, end: 0 };
  if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") {
    return { kind: "scalar", value, text: String(value), span };
  }
  if (typeof value !== "object" || value === null || depth > MAX_NESTING) {
    return { kind: "scalar", value: null, text: "", span };
  }
  const convert = (inner: unknown): Tree => fromJson(inner, file, depth + 1);
  if (Array.isArray(value)) return { kind: "list", items: value.map(convert), span };
  const entries = Object.entries(value).map(([key, inner]) => ({ key, keySpan: span, value: convert(inner) }));
  return { kind: "map", entries, span };
}
