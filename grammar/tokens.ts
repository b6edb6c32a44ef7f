import { createToken, Lexer, type IToken, type TokenType } from "chevrotain";

const mark = (name: string, text: string): TokenType => createToken({ name, pattern: text, label: `\`${text}\`` });

// Letters of any script, but not the spaces, dashes and curly quotes that word processors put in.
const LETTER = "A-Za-z_\\u00b5\\u00c0-\\u1fff\\u2070-\\u2211\\u3001-\\ufefe\\uff00-\\uffef";

export const Word = createToken({
  name: "Word",
  pattern: new RegExp(`[${LETTER}][${LETTER}0-9.\\-]*`),
  label: "a name",
});
export const Numeral = createToken({ name: "Numeral", pattern: /[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?/ });
// A backslash is an ordinary character, so Windows paths need no care. A quote inside is written twice.
export const Quoted = createToken({ name: "Quoted", pattern: /"(?:[^"\r\n]|"")*"|'(?:[^'\r\n]|'')*'/ });
export const Unclosed = createToken({ name: "Unclosed", pattern: /["'][^\r\n]*/ });
export const LineEnd = createToken({ name: "LineEnd", pattern: /\r\n|\r|\n/ });
export const Semicolon = mark("Semicolon", ";");
export const Equals = mark("Equals", "=");
export const Colon = mark("Colon", ":");
export const Comma = mark("Comma", ",");
export const OpenBrace = mark("OpenBrace", "{");
export const CloseBrace = mark("CloseBrace", "}");
export const OpenParen = mark("OpenParen", "(");
export const CloseParen = mark("CloseParen", ")");
export const OpenBracket = mark("OpenBracket", "[");
export const CloseBracket = mark("CloseBracket", "]");
/** Any other character: the parser reports it, in context. */
export const Stray = createToken({ name: "Stray", pattern: /[\s\S]/, line_breaks: false });

const Space = createToken({
  name: "Space",
  pattern: /[ \t\u00a0\u2000-\u200b\u202f\u3000\ufeff]+/,
  group: Lexer.SKIPPED,
});
const Comment = createToken({ name: "Comment", pattern: /#[^\r\n]*/, group: Lexer.SKIPPED });

export const TOKENS = [
  ...[Space, Comment, LineEnd, Numeral, Word, Quoted, Unclosed, Semicolon, Equals, Colon, Comma],
  ...[OpenBrace, CloseBrace, OpenParen, CloseParen, OpenBracket, CloseBracket, Stray],
];

// Safe mode skips a first-character table that would cost more to build, for all those letters, than it saves.
const lexer = new Lexer(TOKENS, { positionTracking: "onlyOffset", safeMode: true });

export const tokenize = (text: string): IToken[] => lexer.tokenize(text).tokens;

export const isAny = (token: IToken | undefined, ...types: TokenType[]): boolean =>
  token !== undefined && types.includes(token.tokenType);

export const endOf = (token: IToken): number => token.startOffset + token.image.length;
