// Parses a YAML spec into the same tree as the DSL, through the yaml package.
import {
  Composer,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  Parser,
  visit,
  YAMLParseError,
  type CST,
  type Document,
  type ErrorCode,
  type Node,
} from "yaml";
import { diagnose, MAX_DIAGNOSTICS, type Diagnostic } from "../diagnostics/diagnostic.js";
import { groupDigits } from "../diagnostics/wording.js";
import { MAX_NESTING, placeOf, withoutDuplicates, type Source, type Span, type Tree } from "./tree.js";

/** Aliases can make a few lines stand for billions of nodes. */
const MAX_NODES = 400_000;
const MAX_ANCHORS = 1000;
const MAX_PARSER_DEPTH = 4 * MAX_NESTING;

const TOO_COMPLEX_MESSAGE = "this value nests or repeats too much";

const HELP_BY_CODE: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "indent with spaces",
  BAD_INDENT: "line up the keys of one map, and close each bracket",
  BAD_DQ_ESCAPE: "put a Windows path in single quotes, or in none",
  BLOCK_AS_IMPLICIT_KEY: "put each key on its own line, or write the map in braces",
  MULTIPLE_DOCS: "keep one spec in a file",
};

/**
 * The first document, cut off where it nests far too deep. The library would recurse until the call stack ends, and
 * V8 aborts the process if it has to compile a regular expression there.
 */
function parseFirstDocument(text: string): { document: Document.Parsed; isCut: boolean } {
  const parser: Parser = new Parser();
  const tokens: CST.Token[] = [];
  let tooDeep: number | undefined;
  for (const lexeme of new Lexer().lex(text)) {
    tokens.push(...parser.next(lexeme));
    if (parser.stack.length <= MAX_PARSER_DEPTH) continue;
    tooDeep = parser.stack[MAX_NESTING + 1].offset;
    break;
  }
  const composer = new Composer({ uniqueKeys: false, logLevel: "error" });
  const [document, second] = composer.compose([...tokens, ...parser.end()], true, text.length);
  if (tooDeep !== undefined) {
    // A line with an error can make the next lines seem nested, and then that error is the one to report. The other
    // errors come from the cut, which leaves brackets open.
    document.errors = document.errors.filter(({ code }) => code === "BLOCK_AS_IMPLICIT_KEY");
    if (document.errors.length === 0)
      document.errors.push(new YAMLParseError([tooDeep, tooDeep + 1], "RESOURCE_EXHAUSTION", TOO_COMPLEX_MESSAGE));
  } else if (second) {
    const [start, end] = second.range;
    document.errors.push(new YAMLParseError([start, end], "MULTIPLE_DOCS", "a second document starts here"));
  }
  return { document, isCut: tooDeep !== undefined };
}

export function parseYaml(source: Source, diagnostics: Diagnostic[]): Tree {
  // YAML takes a lone CR as a line end, but the library does not. The swap keeps every offset.
  const text = source.text.replace(/\r(?!\n)/g, "\n");
  const { document, isCut } = parseFirstDocument(text);
  const report = (span: Span, message: string, help?: string): Tree => {
    diagnostics.push(diagnose("syntax", message, placeOf(span), help));
    return { kind: "broken", span };
  };

  const lineOf = (offset: number): number => placeOf({ source, start: offset, end: offset }).line ?? 1;
  const whole = { source, start: 0, end: text.length };
  const last = text.trimEnd().length;
  const faultyLines = new Set<number>();
  for (const { pos: given, code, message } of [...document.errors, ...document.warnings]) {
    if (faultyLines.size > MAX_DIAGNOSTICS) return { kind: "broken", span: whole };
    // What is missing at the end of the file is shown after the last text, not on an empty line.
    const pos = given.map((offset) => Math.min(offset, last));
    if (faultyLines.has(lineOf(pos[0]))) continue;
    faultyLines.add(lineOf(pos[0]));
    report({ source, start: pos[0], end: pos[1] }, message[0].toLowerCase() + message.slice(1), HELP_BY_CODE[code]);
  }
  if (isCut) return { kind: "broken", span: whole };
  // What the library makes of a faulty line is a guess, and checking a guess gives false errors.
  const isFaulty = ({ start, end }: Span): boolean =>
    [...faultyLines].some((line) => lineOf(start) <= line && line <= lineOf(end) + 1);

  // Found once, since the library would search the whole document for each alias.
  const anchors: Node[] = [];
  if (text.includes("&")) visit(document, { Value: (_, node) => void (node.anchor && anchors.push(node)) });
  if (anchors.length > MAX_ANCHORS)
    return report(whole, `a spec may have ${groupDigits(MAX_ANCHORS)} anchors for aliases`);

  let nodes = 0;
  function convert(node: unknown, around: Span, depth: number): Tree {
    const span = isNode(node) && node.range ? { source, start: node.range[0], end: node.range[1] } : around;
    if (++nodes > MAX_NODES || depth > MAX_NESTING) {
      if (nodes > MAX_NODES + 1) return { kind: "broken", span };
      nodes = MAX_NODES + 1;
      return report(span, TOO_COMPLEX_MESSAGE);
    }
    if (depth > 1 && isFaulty(span)) return { kind: "broken", span };
    if (isAlias(node)) {
      const target = anchors.findLast(({ anchor, range }) => anchor === node.source && (range?.[0] ?? 0) < span.start);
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
        return report(span, "a backslash in double quotes starts an escape", HELP_BY_CODE.BAD_DQ_ESCAPE);
      }
      return { kind: "scalar", value, text: value, span, ...(/^["'|>]/.test(spelled) && { style: "quoted" }) };
    }
    const isPlain = typeof value === "number" || typeof value === "boolean";
    return { kind: "scalar", value: isPlain ? value : null, text: isScalar(node) ? (node.source ?? "") : "", span };
  }

  return document.contents ? convert(document.contents, whole, 0) : { kind: "map", entries: [], span: whole };
}
