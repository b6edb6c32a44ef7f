// Parses `--set section.key=value`, and applies it to a spec's tree.
import { diagnose, type Diagnostic } from "../diagnostics/diagnostic.js";
import { contextOf, parseValue } from "./statement.js";
import { tokenize } from "./tokens.js";
import { child, placeOf, type Entry, type Span, type Tree } from "./tree.js";

const OVERRIDE = /^\s*([\w-]+)(?:\.([\w.-]+))?\s*=/d;

function withEntry(tree: Tree | undefined, entry: Entry): Tree {
  if (tree?.kind !== "map") return { kind: "map", entries: [entry], span: entry.keySpan };
  return { ...tree, entries: [...tree.entries.filter(({ key }) => key !== entry.key), entry] };
}

/** Applies `section.key=value`, as if the spec had said so. */
export function applyOverride(root: Tree, text: string, diagnostics: Diagnostic[]): Tree {
  const source = { file: "--set", text };
  const match = OVERRIDE.exec(text);
  if (!match) {
    const place = placeOf({ source, start: 0, end: text.length });
    diagnostics.push(diagnose("syntax", "expected `section.key=value`", place, "for example: train.epochs=5"));
    return root;
  }
  if (root.kind !== "map") return root;
  const span = (group: number): Span => {
    const [start, end] = match.indices?.[group] ?? [0, 0];
    return { source, start, end };
  };
  const tokens = tokenize(text).filter(({ startOffset }) => startOffset >= match[0].length);
  const [, section, key] = match;
  if (section === "functions" || section === "blocks") {
    const help =
      "change it in the spec; a function's constants can be set where it is used, as in `train.loss=cost(2)`";
    diagnostics.push(diagnose("syntax", "`--set` cannot change a function or a block", placeOf(span(1)), help));
    return root;
  }
  const value = parseValue(source, tokens, diagnostics, contextOf(key ?? section));
  const keySpan = root.entries.find((entry) => entry.key === section)?.keySpan ?? span(1);
  if (key === undefined) return withEntry(root, { key: section, keySpan, value });
  return withEntry(root, {
    key: section,
    keySpan,
    value: withEntry(child(root, section), { key, keySpan: span(2), value }),
  });
}
