// Finds where in a spec the cursor is, from the text before the cursor. That text is mostly unfinished, so the parser
// is not used.
import type { IToken } from "chevrotain";
import type { Syntax } from "../../grammar/parse.js";
import { DEFINITIONS } from "../../grammar/schema/written.js";
import { WORD_PATTERN } from "../../grammar/syntax/names.js";
import { closes, definedBy, opens, splitStatements } from "../../grammar/syntax/split.js";
import * as t from "../../grammar/syntax/tokens.js";

export interface Cursor {
  /** The keys and call names around the cursor, as YAML nests them. List positions are left out. */
  readonly path: readonly string[];
  /** An item of a list starts here. */
  readonly startsItem: boolean;
  /** A call's first argument may start here, without its name. */
  readonly startsCall: boolean;
  /** The word before the innermost open parenthesis. */
  readonly callee?: string;
  /** The brackets that are still open, outermost first. */
  readonly open: readonly IToken[];
}

/** Stands for the word that is being written, so that a statement that is still empty has a token. */
const PLACEHOLDER = "x";

interface Level {
  /** Since the bracket, or since the last separator inside it. */
  keys: string[];
  readonly bracket?: IToken;
  readonly callee?: string;
}

function followBrackets(outer: readonly string[], tokens: readonly IToken[], syntax: Syntax): Cursor {
  const levels: Level[] = [{ keys: [] }];
  for (const [i, token] of tokens.entries()) {
    const level = levels[levels.length - 1];
    if (t.isAny(token, t.Word) && t.isAny(tokens[i + 1], t.Equals, t.Colon, t.OpenParen)) level.keys.push(token.image);
    else if (t.isAny(token, t.OpenBrace, t.OpenBracket)) levels.push({ keys: [], bracket: token });
    else if (t.isAny(token, t.OpenParen)) levels.push({ keys: [], bracket: token, callee: tokens[i - 1]?.image });
    else if (t.isAny(token, t.CloseBrace, t.CloseParen, t.CloseBracket) && levels.length > 1) levels.pop();
    else if (t.isAny(token, t.Comma)) level.keys = [];
  }
  const { keys, bracket, callee } = levels[levels.length - 1];
  const last = tokens.at(-1);
  return {
    path: [...outer, ...levels.flatMap((level) => level.keys)],
    startsItem: keys.length === 0 && (bracket ? t.isAny(bracket, t.OpenBracket) : last?.image === "-"),
    startsCall: t.isAny(last, syntax === "yaml" ? t.Colon : t.OpenParen),
    callee,
    open: levels.flatMap((level) => level.bracket ?? []),
  };
}

function findDslCursor(before: string): Cursor | undefined {
  const statements = splitStatements(t.tokenize(before + PLACEHOLDER));
  const tokens = statements.pop()?.slice(0, -1) ?? [];
  // Braces at any depth hold the same things as the outermost ones, so only those are kept.
  let outer: string[] = [];
  let depth = 0;
  for (const statement of statements) {
    const [first, second] = statement;
    if (closes(statement)) depth = Math.max(0, depth - 1);
    if (!opens(statement)) continue;
    const isBlock = definedBy(statement) === "block";
    // These stand only at the top level, so a `}` before them is missing.
    if (isBlock || first.image === "network") depth = 0;
    if (depth++ === 0)
      outer = isBlock ? [DEFINITIONS.block.section, second.image, DEFINITIONS.block.body] : [first.image];
  }
  const kind = definedBy(tokens);
  if (kind) {
    const equals = tokens.findIndex((token) => t.isAny(token, t.Equals));
    const { section, body } = DEFINITIONS[kind];
    if (kind === "function" && equals >= 0)
      return followBrackets([section, tokens[1].image, body], tokens.slice(equals), "mlspec");
    // Outside a default, a name is being made up.
    const cursor = followBrackets([section, tokens[1]?.image, "arguments"], tokens.slice(2), "mlspec");
    return cursor.path.length > 3 ? cursor : undefined;
  }
  // A value has ended.
  if (t.isAny(tokens.at(-1), t.Word, t.CloseParen, t.CloseBracket)) return undefined;
  return followBrackets(depth > 0 ? outer : [], tokens, "mlspec");
}

const YAML_KEY = new RegExp(`^[\\s-]*(${WORD_PATTERN}):`);

/** The keys that a YAML text's last line is under. */
function findYamlAncestors(lines: readonly string[]): string[] {
  const indentOf = (line: string): number => /^[\s-]*/.exec(line)?.[0].length ?? 0;
  const keys: string[] = [];
  let indent = indentOf(lines[lines.length - 1]);
  for (const line of lines.slice(0, -1).toReversed()) {
    const key = YAML_KEY.exec(line)?.[1];
    if (key && indentOf(line) < indent) {
      indent = indentOf(line);
      keys.unshift(key);
    }
  }
  return keys;
}

function findYamlCursor(before: string): Cursor {
  const lines = before.split(/\r\n|\r|\n/);
  // Brackets can span lines, and inside them the indentation says nothing.
  let first = 0;
  let depth = 0;
  for (const [i, line] of lines.entries()) {
    if (depth <= 0 || /^\w+:/.test(line)) {
      first = i;
      depth = 0;
    }
    for (const token of t.tokenize(line))
      depth +=
        Number(t.isAny(token, t.OpenBrace, t.OpenBracket)) - Number(t.isAny(token, t.CloseBrace, t.CloseBracket));
  }
  const tokens = t.tokenize(lines.slice(first).join("\n"));
  return followBrackets(findYamlAncestors(lines.slice(0, first + 1)), tokens, "yaml");
}

/** `before` ends where the word that is being written starts. Undefined where no word of the language can stand. */
export function findCursor(before: string, syntax: Syntax): Cursor | undefined {
  const line = before.slice(Math.max(before.lastIndexOf("\n"), before.lastIndexOf("\r")) + 1);
  const unclosed = /[#"']/.exec(line.replace(/"[^"]*"|'[^']*'/g, ""))?.[0];
  if (unclosed === "#") return undefined;
  const cursor = syntax === "yaml" ? findYamlCursor(before) : findDslCursor(before);
  // YAML needs quotes around some expressions. Any other string is free text.
  const isExpression = syntax === "yaml" && cursor?.path[0] === DEFINITIONS.function.section;
  return unclosed && !isExpression ? undefined : cursor;
}

const CLOSERS: Readonly<Record<string, string>> = { "(": ")", "[": "]", "{": "}" };

/** A text that is more likely to parse than the half-typed one, and that defines the same names. */
export function finishText(before: string, after: string, { open }: Cursor): string {
  const isLineEnd = /^[ \t]*(\r|\n|$)/.test(after);
  const closers = isLineEnd ? open.map(({ image }) => CLOSERS[image]).toReversed() : [];
  return before + PLACEHOLDER + closers.join("") + after;
}
