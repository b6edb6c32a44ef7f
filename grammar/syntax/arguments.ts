// Finds the arguments that are arithmetic, such as `width * 2`, and makes each one token. Its text is parsed later, as
// YAML's is: the DSL's own tokens do not suit it, since `a-b` is one word and `-1` one number.
import type { IToken } from "chevrotain";
import { SEARCH_WORDS } from "../schema/written.js";
import * as t from "./tokens.js";

function isOperator(token: IToken, isFirst: boolean): boolean {
  if (t.isAny(token, t.Stray)) return "+-*/^%".includes(token.image);
  if (t.isAny(token, t.Numeral)) return !isFirst && /^[-+]/.test(token.image);
  return t.isAny(token, t.Word) ? token.image.endsWith("-") : isFirst && t.isAny(token, t.OpenParen);
}

/** The index past the argument that starts at `start`, if that argument is arithmetic. */
function findArithmeticEnd(tokens: readonly IToken[], start: number): number | undefined {
  let depth = 0;
  let hasOperator = false;
  /** The depth around the `choice` or `range` that is open, whose brackets and names are part of the arithmetic. */
  let holeDepth = Infinity;
  for (let end = start; end < tokens.length; end++) {
    const token = tokens[end];
    if (depth === 0 && t.isAny(token, t.Comma, t.CloseParen, t.CloseBracket))
      return hasOperator && end > start + 1 ? end : undefined;
    if (depth <= holeDepth)
      holeDepth = t.isAny(token, t.OpenParen) && SEARCH_WORDS.includes(tokens[end - 1].image) ? depth : Infinity;
    if (t.isAny(token, t.Equals, t.Quoted, t.Unclosed)) return undefined;
    if (t.isAny(token, t.Colon, t.OpenBracket) && depth <= holeDepth) return undefined;
    hasOperator ||= depth === 0 && isOperator(token, end === start);
    depth += t.nestingOf(token);
  }
  return undefined;
}

/** Precondition: brackets nest only a few deep, since each level scans its tokens again. */
export function joinArithmetic(tokens: readonly IToken[]): IToken[] {
  const joined: IToken[] = [];
  for (let start = 0; start < tokens.length;) {
    const startsArgument = t.isAny(tokens[start - 1], t.OpenParen, t.OpenBracket, t.Comma, t.Colon);
    const end = startsArgument ? findArithmeticEnd(tokens, start) : undefined;
    if (end === undefined) joined.push(tokens[start++]);
    else {
      const image = t.textOf(tokens.slice(start, end));
      joined.push({ ...tokens[start], image, tokenType: t.Arithmetic, tokenTypeIdx: t.Arithmetic.tokenTypeIdx ?? 0 });
      start = end;
    }
  }
  return joined;
}
