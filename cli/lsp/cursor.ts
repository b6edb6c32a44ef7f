// Finds what may be written at the cursor, from the text before the cursor. That text is mostly unfinished, so the
// parser is not used.
import type { TokenType } from "chevrotain";
import { describeType } from "../../grammar/schema/describe.js";
import type { Syntax } from "../../grammar/parse.js";
import { ACTIVATIONS, type Activation } from "../../grammar/schema/activations.js";
import { lookUp, needsArguments, record, type Field, type Fields, type Type } from "../../grammar/schema/declare.js";
import { SECTIONS, SPEC } from "../../grammar/schema/vocabulary.js";
import {
  CloseBrace,
  CloseBracket,
  CloseParen,
  Colon,
  Comma,
  Equals,
  isAny,
  LineEnd,
  OpenBrace,
  OpenBracket,
  OpenParen,
  Semicolon,
  tokenize,
  Word,
} from "../../grammar/syntax/tokens.js";

/** A key of some fields, or a value of some type. */
export type Expectation = { readonly fields: Fields; readonly isArgument: boolean } | { readonly type: Type };

/**
 * The declared type at a path of keys and call names. A list stands for its items, so the path has no list positions.
 */
function typeAt(path: readonly string[]): { type: Type; isArgument: boolean } | undefined {
  const itemType = (type: Type): Type => (type.kind === "list" ? type.item : type);
  let type: Type = SPEC;
  let isArgument: boolean = false;
  for (const step of path) {
    const parameters: Fields | undefined = type.kind === "call" ? lookUp(type.calls, step)?.parameters : undefined;
    const next: Type | undefined = parameters
      ? record(parameters)
      : type.kind === "record"
        ? lookUp(type.fields, step)?.type
        : undefined;
    if (!next) return undefined;
    type = itemType(next);
    isArgument = parameters !== undefined;
  }
  return { type, isArgument };
}

/** The keys that a YAML text's last line is under. */
function findYamlAncestors(lines: readonly string[]): string[] {
  const indentOf = (line: string): number => /^[\s-]*/.exec(line)?.[0].length ?? 0;
  const keys: string[] = [];
  let indent = indentOf(lines[lines.length - 1]);
  for (const line of lines.slice(0, -1).toReversed()) {
    const key = /^[\s-]*(\w+):/.exec(line)?.[1];
    if (key && indentOf(line) < indent) {
      indent = indentOf(line);
      keys.unshift(key);
    }
  }
  return keys;
}

/** `before` ends where the word that is being written starts. */
export function expectationsAfter(before: string, syntax: Syntax): Expectation[] {
  const lines = before.split(/\r\n|\r|\n/);
  const outer = syntax === "yaml" ? findYamlAncestors(lines) : [];
  // One level for each open bracket, with the keys since that bracket or since the last separator inside it.
  let levels: { keys: string[]; bracket?: TokenType }[] = [{ keys: [] }];
  const tokens = tokenize(syntax === "yaml" ? lines[lines.length - 1] : before);
  for (const [i, token] of tokens.entries()) {
    const level = levels[levels.length - 1];
    if (isAny(token, Word) && isAny(tokens[i + 1], Equals, Colon, OpenParen, OpenBrace)) level.keys.push(token.image);
    else if (isAny(token, OpenBrace, OpenParen, OpenBracket)) levels.push({ keys: [], bracket: token.tokenType });
    else if (isAny(token, CloseBrace) && syntax === "mlspec") levels = [{ keys: [] }];
    else if (isAny(token, CloseBrace, CloseParen, CloseBracket) && levels.length > 1) levels.pop();
    else if (isAny(token, Comma, Semicolon) || (isAny(token, LineEnd) && level.bracket !== OpenParen)) level.keys = [];
  }
  const found = typeAt([...outer, ...levels.flatMap(({ keys }) => keys)]);
  if (found?.type.kind !== "record") return found ? [found] : [];
  const { fields } = found.type;
  const [first] = Object.values(fields);
  const mayBeUnnamed = found.isArgument && first && isAny(tokens.at(-1), syntax === "yaml" ? Colon : OpenParen);
  return [{ fields, isArgument: found.isArgument }, ...(mayBeUnnamed ? [{ type: first.type }] : [])];
}

export interface Choice {
  readonly label: string;
  readonly kind: "key" | "call" | "word";
  /** In Markdown. */
  readonly doc?: string;
  readonly insert: string;
}

function fieldDoc({ doc, type, fallback }: Field): string {
  return type.kind === "record"
    ? doc
    : `${doc}\n\nTakes ${describeType(type)}.${fallback === undefined ? "" : ` Default: \`${fallback}\`.`}`;
}

export function wordsFor(expectation: Expectation, syntax: Syntax): Choice[] {
  if ("fields" in expectation) {
    const { fields, isArgument } = expectation;
    const tail = (label: string): string =>
      syntax === "yaml" || isArgument ? ": " : fields !== SECTIONS ? " = " : label === "model" ? " " : " {";
    return Object.entries(fields).map(([label, field]) => ({
      label,
      kind: "key",
      doc: fieldDoc(field),
      insert: label + tail(label),
    }));
  }
  const { type } = expectation;
  if (type.kind === "call") {
    return Object.entries(type.calls).map(([label, callable]) => {
      const doc = `\`${label}(${Object.keys(callable.parameters).join(", ")})\`\n\n${callable.doc}`;
      return {
        label,
        kind: "call",
        doc,
        insert: label + (!needsArguments(callable) ? "" : syntax === "yaml" ? ": " : "("),
      };
    });
  }
  const words = type.kind === "boolean" ? ["true", "false"] : "words" in type ? type.words : [];
  const docOf = (word: string): string | undefined =>
    "noun" in type && type.noun === "activation" ? lookUp<Activation>(ACTIVATIONS, word)?.doc : undefined;
  return words.map((label) => ({
    label,
    kind: "word",
    doc: docOf(label),
    insert: /^\w/.test(label) ? label : `"${label}"`,
  }));
}
