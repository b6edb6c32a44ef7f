// The tokens of the DSL, and its lexer.
import { createToken, type IToken, type TokenType } from "chevrotain";
import { WORD_PATTERN } from "./names.js";
import type { Source, Span } from "./tree.js";

const punctuation = (name: string, text: string): TokenType =>
  createToken({ name, pattern: text, label: `\`${text}\`` });

export const Word = createToken({
  name: "Word",
  pattern: new RegExp(WORD_PATTERN),
  label: "a name",
});
export const Numeral = createToken({ name: "Numeral", pattern: /[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?/ });
// A backslash is an ordinary character, so Windows paths need no care. A quote inside is written twice.
export const Quoted = createToken({ name: "Quoted", pattern: /"(?:[^"\r\n]|"")*"|'(?:[^'\r\n]|'')*'/ });
export const Unclosed = createToken({ name: "Unclosed", pattern: /["'][^\r\n]*/ });
export const LineEnd = createToken({ name: "LineEnd", pattern: /\r\n|\r|\n/ });
export const Semicolon = punctuation("Semicolon", ";");
export const Equals = punctuation("Equals", "=");
export const Colon = punctuation("Colon", ":");
export const Comma = punctuation("Comma", ",");
export const OpenBrace = punctuation("OpenBrace", "{");
export const CloseBrace = punctuation("CloseBrace", "}");
export const OpenParen = punctuation("OpenParen", "(");
export const CloseParen = punctuation("CloseParen", ")");
export const OpenBracket = punctuation("OpenBracket", "[");
export const CloseBracket = punctuation("CloseBracket", "]");
/** Any other character: the parser reports it, in context. */
export const Stray = createToken({ name: "Stray", pattern: /[\s\S]/ });

/** Never lexed: `joinArithmetic` makes one from the tokens of an argument such as `width * 2`. */
export const Arithmetic = createToken({ name: "Arithmetic", pattern: /(?!)/ });

const Space = createToken({
  name: "Space",
  pattern: /[ \t\u00a0\u2000-\u200b\u202f\u3000\ufeff]+/,
});
const Comment = createToken({ name: "Comment", pattern: /#[^\r\n]*/ });

export const TOKENS = [
  ...[Space, Comment, LineEnd, Numeral, Word, Quoted, Unclosed, Semicolon, Equals, Colon, Comma],
  ...[OpenBrace, CloseBrace, OpenParen, CloseParen, OpenBracket, CloseBracket, Stray, Arithmetic],
];

// One regular expression does the lexing. Chevrotain's lexer fills a table of all 65,536 characters when it starts,
// which would be a tenth of the time of `check`.
const sourceOf = ({ PATTERN }: TokenType): string =>
  PATTERN instanceof RegExp ? PATTERN.source : `\\${PATTERN as string}`;
const ANY_TOKEN = new RegExp(TOKENS.map((type) => `(${sourceOf(type)})`).join("|"), "g");

/** Comments are not tokens. Their ranges are added to `comments`, if that is given. */
export function tokenize(text: string, comments?: { start: number; end: number }[]): IToken[] {
  const tokens: IToken[] = [];
  for (const match of text.matchAll(ANY_TOKEN)) {
    const tokenType = TOKENS[match.indexOf(match[0], 1) - 1];
    if (tokenType === Comment) comments?.push({ start: match.index, end: match.index + match[0].length });
    if (tokenType === Space || tokenType === Comment) continue;
    tokens.push({ image: match[0], startOffset: match.index, tokenType, tokenTypeIdx: tokenType.tokenTypeIdx ?? 0 });
  }
  return tokens;
}

export const isAny = (token: IToken | undefined, ...types: TokenType[]): boolean =>
  token !== undefined && types.includes(token.tokenType);

export const endOf = (token: IToken): number => token.startOffset + token.image.length;

export const spanOf = (source: Source, first: IToken, last = first): Span => ({
  source,
  start: first.startOffset,
  end: endOf(last),
});

/** How a token changes the number of open parentheses and square brackets. */
export const nestingOf = (token: IToken): number =>
  Number(isAny(token, OpenParen, OpenBracket)) - Number(isAny(token, CloseParen, CloseBracket));

/** The text of some tokens, with spaces for the comments and line ends between them, so that offsets stay the same. */
export const textOf = (tokens: readonly IToken[]): string =>
  tokens.map((token, i) => " ".repeat(i > 0 ? token.startOffset - endOf(tokens[i - 1]) : 0) + token.image).join("");
