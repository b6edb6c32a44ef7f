// The outline of a .mlspec file: sections and the statements in them. Recovery from errors happens here.
import type { IToken } from "chevrotain";
import { diagnose, type Diagnostic } from "../diagnostics/diagnostic.js";
import { groupDigits, quote } from "../diagnostics/wording.js";
import { parseSetting, parseValue } from "./statement.js";
import * as t from "./tokens.js";
import { placeOf, withoutDuplicates, type Entry, type MapTree, type Source, type Span, type Tree } from "./tree.js";

/** Several times all the layers and settings that there can be. */
const MAX_STATEMENTS = 2000;

/** A line end inside brackets continues the statement, unless it looks as if the bracket was left open. */
function continues(statement: readonly IToken[], depth: number, next: IToken | undefined, afterNext?: IToken): boolean {
  const last = statement.at(-1);
  if (t.isAny(next, t.OpenBrace)) return statement.length === 1;
  if (t.isAny(last, t.Equals)) return t.isAny(next, t.OpenBracket);
  if (depth <= 0 || t.isAny(afterNext, t.Equals, t.OpenBrace)) return false;
  if (t.isAny(last, t.Comma, t.Colon, t.OpenParen, t.OpenBracket)) return true;
  return t.isAny(next, t.CloseParen, t.CloseBracket, t.Comma) || t.isAny(afterNext, t.Colon, t.Comma);
}

/** Splits at line ends and semicolons. A `{` ends its statement, and a `}` is a statement by itself. */
function splitStatements(all: readonly IToken[]): IToken[][] {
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
    if (t.isAny(token, t.OpenParen, t.OpenBracket)) depth++;
    if (t.isAny(token, t.CloseParen, t.CloseBracket)) depth--;
    if (t.isAny(token, t.OpenBrace, t.CloseBrace)) finish();
  }
  finish();
  return statements;
}

const opens = (statement: readonly IToken[]): boolean => t.isAny(statement.at(-1), t.OpenBrace);
const closes = (statement: readonly IToken[]): boolean => t.isAny(statement[0], t.CloseBrace);

class Outline {
  private position = 0;

  constructor(
    private readonly source: Source,
    private readonly statements: readonly IToken[][],
    private readonly diagnostics: Diagnostic[],
  ) {}

  root(): MapTree {
    const entries: Entry[] = [];
    let damaged = false;
    while (this.position < this.statements.length) {
      const statement = this.statements[this.position++];
      const entry = this.topLevel(statement);
      if (entry) entries.push(entry);
      else damaged = true;
    }
    const span = { source: this.source, start: 0, end: this.source.text.length };
    return { kind: "map", entries: withoutDuplicates(entries, this.diagnostics), damaged, span };
  }

  private topLevel(statement: IToken[]): Entry | undefined {
    const [first, second] = statement;
    if (closes(statement)) return this.report(first, "this `}` closes nothing");
    if (opens(statement)) {
      const named = t.isAny(first, t.Word);
      if (!named || statement.length > 2) {
        this.report(named ? second : first, "a section starts with its name and `{`", "for example: `train {`");
      }
      const body = this.body(statement);
      return named ? this.section(first, body) : undefined;
    }
    if (t.isAny(second, t.Equals)) return this.setting(statement);
    if (first.image === "model" && second && !t.isAny(second, t.Colon)) {
      return { key: "model", keySpan: this.span(first), value: this.value(statement.slice(1)) };
    }
    if (t.isAny(first, t.Word) && statement.length === 1 && first.image !== "model") {
      // Statements up to a closing brace are taken as this section's, so that one missing `{` gives one error.
      const next = this.statements.slice(this.position).find((other) => opens(other) || closes(other));
      this.report(first, `expected \`{\` after ${quote(first.image)}`);
      return next && closes(next) ? this.section(first, this.body(statement)) : undefined;
    }
    const help = t.isAny(second, t.Colon) ? "if this file is YAML, end its name in .yaml" : undefined;
    return this.report(first, `expected \`model <name>\` or a section such as \`network { ... }\``, help);
  }

  /** The statements up to the section's closing brace, or up to the next section if that brace is missing. */
  private body(header: readonly IToken[]): IToken[][] {
    const body: IToken[][] = [];
    while (this.position < this.statements.length) {
      const statement = this.statements[this.position];
      if (opens(statement) && statement.length === 2 && !this.isNested()) break;
      this.position++;
      if (closes(statement)) return body;
      body.push(statement);
      if (opens(statement)) this.skipGroup();
    }
    this.report(
      header[header.length - 1],
      `this \`{\` is never closed`,
      `end the ${quote(header[0].image)} section with \`}\``,
    );
    return body;
  }

  /** Whether the braces from here on balance only if the group that starts here is inside another. */
  private isNested(): boolean {
    const rest = this.statements.slice(this.position);
    return rest.filter(closes).length > rest.filter(opens).length;
  }

  private skipGroup(): void {
    for (let depth = 1; depth > 0 && this.position < this.statements.length; this.position++) {
      const statement = this.statements[this.position];
      depth += Number(opens(statement)) - Number(closes(statement));
    }
  }

  private section(name: IToken, body: readonly IToken[][]): Entry {
    const span = this.span(name);
    const entry = (value: Tree): Entry => ({ key: name.image, keySpan: span, value });
    // An unknown section of calls is most likely a misnamed network; its lines are not also errors.
    const isList = body.length > 0 && body.every((statement) => t.isAny(statement[1], t.OpenParen));
    if (name.image === "network" || (isList && name.image !== "train")) {
      return entry({ kind: "list", items: body.map((statement) => this.value(statement)), span });
    }
    const entries = body.flatMap((statement) => this.setting(statement) ?? []);
    return entry({ kind: "map", entries: withoutDuplicates(entries, this.diagnostics), span });
  }

  private setting(statement: IToken[]): Entry | undefined {
    const [first, second] = statement;
    const entry = parseSetting(this.source, statement, this.diagnostics);
    if (entry || !t.isAny(first, t.Word) || !t.isAny(second, t.Equals, t.Colon)) return entry;
    return { key: first.image, keySpan: this.span(first), value: { kind: "broken", span: this.span(first) } };
  }

  private value(tokens: IToken[]): Tree {
    return parseValue(this.source, tokens, this.diagnostics);
  }

  private span(token: IToken): Span {
    return { source: this.source, start: token.startOffset, end: t.endOf(token) };
  }

  private report(token: IToken, message: string, help?: string): undefined {
    this.diagnostics.push(diagnose("syntax", message, placeOf(this.span(token)), help));
    return undefined;
  }
}

export function parseDsl(source: Source, diagnostics: Diagnostic[]): MapTree {
  const statements = splitStatements(t.tokenize(source.text));
  const [surplus] = statements.splice(MAX_STATEMENTS).at(0) ?? [];
  if (surplus) {
    const place = placeOf({ source, start: surplus.startOffset, end: t.endOf(surplus) });
    diagnostics.push(
      diagnose("tooLarge", `a spec may have ${groupDigits(MAX_STATEMENTS)} statements`, place, "is it a data file?"),
    );
  }
  return new Outline(source, statements, diagnostics).root();
}
