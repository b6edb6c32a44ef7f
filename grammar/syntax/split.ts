// Splits the DSL's tokens into statements, and says what kind each is.
import type { IToken } from "chevrotain";
import type { DefinitionKind } from "../schema/written.js";
import * as t from "./tokens.js";

export const opens = (statement: readonly IToken[]): boolean => t.isAny(statement.at(-1), t.OpenBrace);
export const closes = (statement: readonly IToken[]): boolean => t.isAny(statement[0], t.CloseBrace);

/** `function` and `block` are keywords only before a name, so they stay free for columns and settings. */
export function definedBy([first, second]: readonly (IToken | undefined)[]): DefinitionKind | undefined {
  const keyword = t.isAny(second, t.Word) ? first?.image : undefined;
  return keyword === "function" || keyword === "block" ? keyword : undefined;
}

const endsInOperator = (token: IToken | undefined): boolean =>
  t.isAny(token, t.Stray, t.Word) && /[-+*/^<>]$/.test(token?.image ?? "");

const startsWithOperator = (token: IToken | undefined): boolean =>
  t.isAny(token, t.Stray, t.Numeral) && /^[-+*/^]/.test(token?.image ?? "");

/** An expression goes on inside parentheses and around an operator, but never into the next definition or section. */
function continuesFunction(last: IToken | undefined, depth: number, next?: IToken, afterNext?: IToken): boolean {
  const startsModel = next?.image === "model" && t.isAny(afterNext, t.Word, t.Quoted);
  if (startsModel || definedBy([next, afterNext]) || t.isAny(afterNext, t.OpenBrace)) return false;
  return (
    depth > 0 ||
    t.isAny(last, t.Equals) ||
    t.isAny(next, t.Equals, t.OpenBrace) ||
    endsInOperator(last) ||
    startsWithOperator(next)
  );
}

/** A line end inside brackets continues the statement, unless it looks as if the bracket was left open. */
function continues(statement: readonly IToken[], depth: number, next: IToken | undefined, afterNext?: IToken): boolean {
  const last = statement.at(-1);
  const defined = definedBy(statement);
  if (defined === "function") return continuesFunction(last, depth, next, afterNext);
  if (t.isAny(next, t.OpenBrace)) return statement.length === 1 || defined === "block" || t.isAny(last, t.CloseParen);
  if (t.isAny(last, t.Equals)) return t.isAny(next, t.OpenBracket);
  if (depth > 0 && t.isAny(next, t.CloseParen) && t.isAny(afterNext, t.OpenBrace)) return true;
  if (depth <= 0 || t.isAny(afterNext, t.Equals, t.OpenBrace)) return false;
  if (t.isAny(last, t.Comma, t.Colon, t.OpenParen, t.OpenBracket)) return true;
  if (endsInOperator(last) || startsWithOperator(next)) return true;
  return t.isAny(next, t.CloseParen, t.CloseBracket, t.Comma) || t.isAny(afterNext, t.Colon, t.Comma);
}

/** Splits at line ends and semicolons. A `{` ends its statement, and a `}` is a statement by itself. */
export function splitStatements(all: readonly IToken[]): IToken[][] {
  const tokens = all.filter((token, i) => !(t.isAny(token, t.LineEnd) && t.isAny(all[i + 1], t.LineEnd)));
  const statements: IToken[][] = [];
  let current: IToken[] = [];
  let depth = 0;
  const finish = (): void => {
    if (current.length > 0) statements.push(current);
    current = [];
    depth = 0;
  };
  for (const [i, token] of tokens.entries()) {
    if (t.isAny(token, t.LineEnd) && continues(current, depth, tokens[i + 1], tokens[i + 2])) continue;
    if (t.isAny(token, t.LineEnd, t.Semicolon, t.CloseBrace)) finish();
    if (t.isAny(token, t.LineEnd, t.Semicolon)) continue;
    current.push(token);
    depth += t.nestingOf(token);
    if (t.isAny(token, t.OpenBrace, t.CloseBrace)) finish();
  }
  finish();
  return statements;
}
