// Parses an expression: a function's value, or arithmetic in an argument. The DSL, YAML and stored specs all hold an
// expression as text, so this parser has its own lexer and needs neither of their libraries.
import type { Problem } from "../diagnostics/diagnostic.js";
import { groupDigits, quote } from "../diagnostics/wording.js";
import { lookUp } from "../schema/declare.js";
import type { Comparison, Expression } from "../schema/functions.js";
import { MAX_ARGUMENTS, MAX_OPERATIONS } from "../schema/limits.js";
import { IDENTIFIER_PATTERN, isIdentifier } from "./names.js";
import { MAX_NESTING, type Scalar, type Span } from "./tree.js";

export interface ParsedExpression {
  readonly expression: Expression;
  /** How many operators and calls are written. */
  readonly operations: number;
  /** The span of a number, a name, a call's name, or the name in a pair of a call's `named`. */
  readonly spanOf: (node: object) => Span;
  /** A number as it was written. */
  readonly spellingOf: (node: Expression) => string | undefined;
}

export class ExpressionFault extends Error {
  constructor(
    readonly problem: Problem,
    message: string,
    readonly span: Span,
    readonly help?: string,
  ) {
    super(message);
  }
}

interface Token {
  /** Empty at the end of the expression. */
  readonly text: string;
  readonly start: number;
}

const TOKEN = new RegExp(
  `(?:\\d+(?:\\.\\d*)?|\\.\\d+)(?:[eE][-+]?\\d+)?|${IDENTIFIER_PATTERN}|\\*\\*|//|&&|\\|\\||[<>=!]=|\\S`,
  "g",
);

const COMPARISONS: readonly Comparison[] = ["<", "<=", ">", ">=", "==", "!="];

const IF_HELP = "a choice is written `if(x > 0, then, otherwise)`";

/** For what other languages write. */
const CURES: Readonly<Record<string, string>> = {
  "**": "a power is written `x^2`",
  "//": "`/` divides, and `#` starts a comment",
  "%": "the operators are + - * / and ^",
  ".": "a function has no prefix: write `exp(x)`",
  "|": "write `abs(x)`",
  "[": "group with `(` and `)`",
  "\u00d7": "multiply with `*`",
  "\u00b7": "multiply with `*`",
  "\u2212": "use a plain `-`",
  "\u2013": "use a plain `-`",
  return: "a function is one expression, with no `return`",
  ...Object.fromEntries(["&&", "||", "and", "or"].map((word) => [word, "put one `if` inside another"])),
  ...Object.fromEntries([...COMPARISONS, "?", "if", "else"].map((word) => [word, IF_HELP])),
};

/**
 * The offset in the source of each character of a scalar's text. Quotes, escapes and folded lines make the two differ,
 * so each character is looked for after the one before.
 */
function alignToSource({ text, span: { source, start, end } }: Scalar): (offset: number) => number {
  if (text.length === end - start) return (offset) => start + offset;
  const written = source.text.slice(start, end);
  // The first line of a YAML block scalar is its header.
  let reached = /^[|>].*/.exec(written)?.[0].length ?? 0;
  const offsets = text.split("").map((character) => {
    const found = /\s/.test(character) ? -1 : written.indexOf(character, reached);
    if (found >= 0) reached = found + 1;
    return start + (found >= 0 ? found : reached);
  });
  return (offset) => offsets.at(offset) ?? start + reached;
}

class ExpressionParser {
  readonly tokens = new Map<object, Token>();
  operations = 0;
  private depth = 0;
  private token: Token;
  private following: Token;
  private align?: (offset: number) => number;

  constructor(private readonly scalar: Scalar) {
    this.token = this.readAfter({ text: "", start: 0 });
    this.following = this.readAfter(this.token);
  }

  whole(): Expression {
    const expression = this.sum();
    if (this.token.text !== "") this.failAfterValue("an operator or the end of the expression");
    return expression;
  }

  spanOf({ text, start }: Token): Span {
    const { span } = this.scalar;
    if (span.source.text === "") return span;
    this.align ??= alignToSource(this.scalar);
    const from = this.align(start);
    return { ...span, start: from, end: from + text.length };
  }

  private readAfter({ text, start }: Token): Token {
    TOKEN.lastIndex = start + text.length;
    const match = TOKEN.exec(this.scalar.text);
    return match ? { text: match[0], start: match.index } : { text: "", start: start + text.length };
  }

  private take(): Token {
    const { token } = this;
    this.token = this.following;
    this.following = this.readAfter(this.token);
    return token;
  }

  private takeAny<T extends string>(texts: readonly T[]): T | undefined {
    const found = texts.find((text) => text === this.token.text);
    if (found) this.take();
    return found;
  }

  private fail(expected: string, help = lookUp(CURES, this.token.text)): never {
    const found = this.token.text === "" ? "the end of the expression" : quote(this.token.text);
    throw new ExpressionFault("syntax", `expected ${expected}, found ${found}`, this.spanOf(this.token), help);
  }

  private failAfterValue(expected: string): never {
    const { text } = this.token;
    const isValue = isIdentifier(text) || /^[\d(]/.test(text);
    const help = text === "=" ? "an argument is written `name: value`" : isValue ? "multiply with `*`" : undefined;
    this.fail(expected, lookUp(CURES, text) ?? help);
  }

  private refuse(message: string, help?: string): never {
    throw new ExpressionFault("tooLarge", message, this.spanOf(this.token), help);
  }

  /** Called before the parser descends, so the limit bounds the call stack, here and in whatever walks the result. */
  private countOperation(): void {
    if (++this.operations > MAX_OPERATIONS)
      this.refuse(`an expression may have ${groupDigits(MAX_OPERATIONS)} operations`);
  }

  private located<T extends object>(node: T, token: Token): T {
    this.tokens.set(node, token);
    return node;
  }

  private chain(operators: readonly ("+" | "-" | "*" | "/")[], operand: () => Expression): Expression {
    let left = operand();
    for (let op = this.takeAny(operators); op; op = this.takeAny(operators)) {
      this.countOperation();
      left = { op, left, right: operand() };
    }
    return left;
  }

  private sum(): Expression {
    return this.chain(["+", "-"], () => this.chain(["*", "/"], () => this.signed()));
  }

  /** `^` binds tighter than a sign before it, and its exponent may have a sign of its own. */
  private signed(): Expression {
    this.takeAny(["+"]);
    if (this.takeAny(["-"])) {
      this.countOperation();
      return { op: "negate", arg: this.signed() };
    }
    const left = this.atom();
    if (!this.takeAny(["^"])) return left;
    this.countOperation();
    return { op: "^", left, right: this.signed() };
  }

  private atom(): Expression {
    const { token } = this;
    if (token.text === "(") return this.inParentheses(() => this.sum(), "an operator or `)`");
    if (/^\.?\d/.test(token.text)) {
      const value = Number(token.text);
      if (!Number.isFinite(value))
        throw new ExpressionFault("badValue", `${quote(token.text)} is not a finite number`, this.spanOf(token));
      return this.located({ op: "number", value }, this.take());
    }
    const isCall = this.following.text === "(";
    const isKeyword = token.text === "if" || (token.text === "return" && isIdentifier(this.following.text));
    if (!isIdentifier(token.text) || (isKeyword && !isCall)) this.fail("a number, a name or `(`");
    this.take();
    if (!isCall) return this.located({ op: "name", name: token.text }, token);
    this.countOperation();
    const call = this.inParentheses(() => (token.text === "if" ? this.choice() : this.call(token.text)), "`,` or `)`");
    return this.located(call, token);
  }

  private inParentheses(inside: () => Expression, expected: string): Expression {
    if (++this.depth > MAX_NESTING) this.refuse(`parentheses nest more than ${MAX_NESTING} deep`);
    this.take();
    const expression = inside();
    if (!this.takeAny([")"])) this.failAfterValue(expected);
    this.depth--;
    return expression;
  }

  private choice(): Expression {
    const left = this.sum();
    const comparison =
      this.takeAny(COMPARISONS) ?? this.fail("a comparison", this.token.text === "=" ? "compare with `==`" : IF_HELP);
    const right = this.sum();
    const [then, otherwise] = [0, 1].map(() =>
      this.takeAny([","]) ? this.sum() : this.fail("`,`", lookUp(CURES, this.token.text) ?? IF_HELP),
    );
    this.takeAny([","]);
    if (this.token.text !== ")") this.fail("`)`", lookUp(CURES, this.token.text) ?? IF_HELP);
    return { op: "if", comparison, left, right, then, otherwise };
  }

  private call(name: string): Expression {
    const args: Expression[] = [];
    const named: (readonly [string, Expression])[] = [];
    while (this.token.text !== ")") {
      if (args.length + named.length === MAX_ARGUMENTS) this.refuse(`a call may have ${MAX_ARGUMENTS} arguments`);
      if (this.following.text === ":" && isIdentifier(this.token.text)) {
        const key = this.take();
        this.take();
        named.push(this.located([key.text, this.sum()] as const, key));
      } else if (named.length > 0) this.fail("an argument's name", "unnamed arguments go before named ones");
      else args.push(this.sum());
      if (!this.takeAny([","])) break;
    }
    return { op: "call", name, args, named };
  }
}

/** An argument in a block is read once for each call of the block. */
const parsed = new WeakMap<Scalar, ParsedExpression | ExpressionFault>();

function parse(scalar: Scalar): ParsedExpression | ExpressionFault {
  const parser = new ExpressionParser(scalar);
  try {
    const expression = parser.whole();
    const spanOf = (node: object): Span => {
      const token = parser.tokens.get(node);
      return token ? parser.spanOf(token) : scalar.span;
    };
    return { expression, operations: parser.operations, spanOf, spellingOf: (node) => parser.tokens.get(node)?.text };
  } catch (error) {
    if (error instanceof ExpressionFault) return error;
    throw error;
  }
}

export function parseExpression(scalar: Scalar): ParsedExpression | ExpressionFault {
  const result = parsed.get(scalar) ?? parse(scalar);
  parsed.set(scalar, result);
  return result;
}
