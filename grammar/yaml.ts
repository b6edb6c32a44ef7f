import { isAlias, isMap, isNode, isScalar, isSeq, parseDocument, type ErrorCode } from "yaml";
import { diagnose, type Diagnostic } from "./diagnostic.js";
import { DEEPEST_NESTING, placeOf, withoutDuplicates, type Source, type Span, type Tree } from "./tree.js";

/** Aliases can make a few lines stand for billions of nodes. */
const MOST_NODES = 1_000_000;

const CURES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "indent with spaces",
  BAD_INDENT: "line up the keys of one map, and close each bracket",
  BAD_DQ_ESCAPE: "put a Windows path in single quotes, or in none",
  BLOCK_AS_IMPLICIT_KEY: "put each key on its own line, or write the map in braces",
  MULTIPLE_DOCS: "keep one spec in a file",
};

export function parseYaml(source: Source, diagnostics: Diagnostic[]): Tree {
  // YAML takes a lone CR as a line end, but the library does not. The swap keeps every offset.
  const text = source.text.replace(/\r(?!\n)/g, "\n");
  const document = parseDocument(text, { prettyErrors: false, uniqueKeys: false, logLevel: "error" });
  const report = (span: Span, message: string, help?: string): Tree => {
    diagnostics.push(diagnose("syntax", message, placeOf(span), help));
    return { kind: "broken", span };
  };

  const lineOf = (offset: number): number => text.slice(0, offset).split("\n").length;
  const faultyLines = new Set<number>();
  for (const { pos: given, code, message } of [...document.errors, ...document.warnings]) {
    // What is missing at the end of the file is shown after the last text, not on an empty line.
    const pos = given.map((offset) => Math.min(offset, text.trimEnd().length));
    if (faultyLines.has(lineOf(pos[0]))) continue;
    faultyLines.add(lineOf(pos[0]));
    const what =
      code === "MULTIPLE_DOCS" ? "a second document starts here" : message[0].toLowerCase() + message.slice(1);
    report({ source, start: pos[0], end: pos[1] }, what, CURES[code]);
  }
  // What the library makes of a faulty line is a guess, and checking a guess gives false errors.
  const isFaulty = ({ start, end }: Span): boolean =>
    [...faultyLines].some((line) => lineOf(start) <= line && line <= lineOf(end) + 1);

  let nodes = 0;
  function convert(node: unknown, around: Span, depth: number): Tree {
    const span = isNode(node) && node.range ? { source, start: node.range[0], end: node.range[1] } : around;
    if (++nodes > MOST_NODES || depth > DEEPEST_NESTING) {
      if (nodes > MOST_NODES + 1) return { kind: "broken", span };
      nodes = MOST_NODES + 1;
      return report(span, "this value nests or repeats too much");
    }
    if (depth > 1 && isFaulty(span)) return { kind: "broken", span };
    if (isAlias(node)) {
      const target = node.resolve(document);
      return target ? convert(target, span, depth + 1) : report(span, `no anchor is named \`${node.source}\``);
    }
    if (isSeq(node)) return { kind: "list", items: node.items.map((item) => convert(item, span, depth + 1)), span };
    if (isMap(node)) {
      const entries = node.items.flatMap(({ key, value }) => {
        const name = convert(key, span, depth + 1);
        if (name.kind === "broken" || faultyLines.has(faultyLines.size && lineOf(name.span.start))) return [];
        const inner = convert(value, name.span, depth + 1);
        // An absent value has no text to point at.
        const shown = inner.span.start === inner.span.end ? { ...inner, span: name.span } : inner;
        return { key: name.kind === "scalar" ? name.text : String(key), keySpan: name.span, value: shown };
      });
      return { kind: "map", entries: withoutDuplicates(entries, diagnostics), damaged: faultyLines.size > 0, span };
    }
    if (isFaulty(span)) return { kind: "broken", span };
    const value = isScalar(node) ? node.value : null;
    const spelled = text.slice(span.start, span.end);
    if (typeof value === "string") {
      // In double quotes, the \t of "data\train.csv" is a tab.
      if (value.length > 1 && /\p{Cc}/u.test(value) && spelled.startsWith('"')) {
        return report(span, "a backslash in double quotes starts an escape", CURES.BAD_DQ_ESCAPE);
      }
      return { kind: "scalar", value, text: value, span };
    }
    const isPlain = typeof value === "number" || typeof value === "boolean";
    return { kind: "scalar", value: isPlain ? value : null, text: isScalar(node) ? (node.source ?? "") : "", span };
  }

  const whole = { source, start: 0, end: text.length };
  return document.contents ? convert(document.contents, whole, 0) : { kind: "map", entries: [], span: whole };
}
