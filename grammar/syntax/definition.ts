// Turns the DSL's `function` and `block` statements into the maps that YAML writes for them.
import type { IToken } from "chevrotain";
import { diagnose, type Diagnostic } from "../diagnostics/diagnostic.js";
import { quote } from "../diagnostics/wording.js";
import { parseValue } from "./statement.js";
import * as t from "./tokens.js";
import { placeOf, type Entry, type Source, type Span, type Tree } from "./tree.js";

export const DEFINITION_HELP = {
  function: "a function is written `function name(x) = expression`",
  block: "a block is written `block name(width) { ... }`",
} as const;

/** `header` is the keyword, the name and the arguments, which parse as a call does. */
function buildDefinition(source: Source, header: IToken[], body: Entry | undefined, diagnostics: Diagnostic[]): Entry {
  const [keyword, name] = header;
  const span = t.spanOf(source, keyword, header.at(-1));
  const entry = (value: Tree): Entry => ({ key: name.image, keySpan: t.spanOf(source, name), value });
  const call = parseValue(source, header.slice(1), diagnostics, "function");
  if (call.kind === "broken" || !body) return entry({ kind: "broken", span });
  const given = call.kind === "map" ? call.entries[0].value : undefined;
  const items = (given?.kind === "map" ? given.entries : []).map((argument): Tree => {
    const { keySpan, value, role } = argument;
    if (role === undefined) return { kind: "map", entries: [argument], span: { ...keySpan, end: value.span.end } };
    if (value.kind === "scalar") return value;
    diagnostics.push(diagnose("syntax", "expected an argument's name", placeOf(value.span)));
    return { kind: "broken", span: value.span };
  });
  const list: Tree = { kind: "list", items, span: call.span };
  return entry({ kind: "map", entries: [{ key: "arguments", keySpan: call.span, value: list }, body], span });
}

/** `layers` is absent if the block has no braces, which has been reported. */
export function parseBlock(
  source: Source,
  header: IToken[],
  layers: Tree | undefined,
  diagnostics: Diagnostic[],
): Entry {
  return buildDefinition(source, header, layers && { key: "layers", keySpan: layers.span, value: layers }, diagnostics);
}

export function parseFunction(source: Source, statement: IToken[], diagnostics: Diagnostic[]): Entry {
  const refuse = (message: string, span: Span): Entry => {
    diagnostics.push(diagnose("syntax", message, placeOf(span), DEFINITION_HELP.function));
    return { key: statement[1].image, keySpan: t.spanOf(source, statement[1]), value: { kind: "broken", span } };
  };
  const last = statement[statement.length - 1];
  const end = { source, start: t.endOf(last), end: t.endOf(last) };
  let depth = 0;
  const nameEnd = t.isAny(statement[2], t.OpenParen)
    ? statement.findIndex((token, i) => i > 1 && (depth += t.nestingOf(token)) === 0)
    : 1;
  // Parentheses that are never closed are reported with the header.
  if (nameEnd < 0) return buildDefinition(source, statement, undefined, diagnostics);
  const [equals, ...tokens] = statement.slice(nameEnd + 1);
  if (!equals) return refuse("expected `=`, found the end of the line", end);
  if (!t.isAny(equals, t.Equals))
    return refuse(`expected \`=\`, found ${quote(equals.image)}`, t.spanOf(source, equals));
  if (tokens.length === 0) return refuse("expected an expression, found the end of the line", end);
  if (t.isAny(last, t.OpenBrace)) return refuse("an expression has no braces", t.spanOf(source, last));
  const text = t.textOf(tokens);
  const span = t.spanOf(source, tokens[0], last);
  const body: Entry = { key: "value", keySpan: span, value: { kind: "scalar", value: text, text, span } };
  return buildDefinition(source, statement.slice(0, nameEnd + 1), body, diagnostics);
}
