// Finds what a syntax tree leaves out of a spec's text: its comments, and where the DSL's braces close.
import { Parser } from "yaml";
import { CloseBrace, endOf, isAny, LineEnd, OpenBrace, tokenize } from "../syntax/tokens.js";
import type { Syntax } from "../syntax/tree.js";
import type { Range } from "./document.js";

function findYamlComments(token: unknown, found: Range[]): Range[] {
  if (typeof token !== "object" || token === null) return found;
  if ("type" in token && token.type === "comment" && "offset" in token && "source" in token)
    found.push({ start: Number(token.offset), end: Number(token.offset) + String(token.source).length });
  else for (const inner of Object.values(token)) findYamlComments(inner, found);
  return found;
}

/** In source order. */
export function findComments(text: string, syntax: Syntax): Range[] {
  const comments: Range[] = [];
  if (syntax === "mlspec") tokenize(text, comments);
  else findYamlComments([...new Parser().parse(text.replace(/\r(?!\n)/g, "\n"))], comments);
  return comments.sort((a, b) => a.start - b.start);
}

/** For the end of each token that a `{` follows, the offset past the matching `}`. */
export function matchBraces(text: string): Map<number, number> {
  const tokens = tokenize(text).filter((token) => !isAny(token, LineEnd));
  const ends = new Map<number, number>();
  const open: number[] = [];
  for (const [i, token] of tokens.entries()) {
    if (isAny(token, OpenBrace)) open.push(endOf(tokens[i - 1]));
    if (isAny(token, CloseBrace)) ends.set(open.pop() ?? 0, endOf(token));
  }
  return ends;
}
