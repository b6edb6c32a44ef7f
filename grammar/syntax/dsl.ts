// The outline of a .mlspec file: sections, definitions, and the statements and groups in them. Recovery from errors
// happens here.
import type { IToken } from "chevrotain";
import { diagnose, type Diagnostic } from "../diagnostics/diagnostic.js";
import { groupDigits, quote } from "../diagnostics/wording.js";
import { DEFINITIONS, holdsLayers, type DefinitionKind } from "../schema/written.js";
import { DEFINITION_HELP, parseBlock, parseFunction } from "./definition.js";
import { closes, definedBy, opens, splitStatements } from "./split.js";
import { parseSetting, parseValue } from "./statement.js";
import * as t from "./tokens.js";
import {
  MAX_NESTING,
  placeOf,
  withoutDuplicates,
  type Entry,
  type MapTree,
  type Source,
  type Span,
  type Tree,
} from "./tree.js";

/** Room for the most layers that a network may have, and for every setting. */
const MAX_STATEMENTS = 2000;

/** A statement, with the statements in the braces that it opens. */
interface Node {
  /** Without the `{`. */
  readonly tokens: IToken[];
  readonly group?: Group;
}

interface Group {
  /** The `{`, or the last token before where it is missing. */
  readonly open: IToken;
  readonly close?: IToken;
  readonly nodes: readonly Node[];
  /** The braces inside do not match, so it is not known which layer belongs to which container. */
  readonly isDoubtful?: boolean;
}

class Outline {
  private position = 0;
  /** For each statement: from there on, how many more `}` there are than `{`. */
  private readonly surplus: number[] = [];
  private readonly defined: Record<DefinitionKind, Entry[]> = { function: [], block: [] };

  constructor(
    private readonly source: Source,
    private readonly statements: readonly IToken[][],
    private readonly diagnostics: Diagnostic[],
  ) {
    let surplus = 0;
    for (const statement of statements.toReversed())
      this.surplus.push((surplus += Number(closes(statement)) - Number(opens(statement))));
    this.surplus.reverse();
  }

  root(): MapTree {
    const entries: Entry[] = [];
    let damaged = false;
    while (this.position < this.statements.length) {
      const statement = this.statements[this.position++];
      const kind = definedBy(statement);
      const entry = kind ? this.definition(kind, statement) : this.topLevel(statement);
      if (entry) (kind ? this.defined[kind] : entries).push(entry);
      else damaged = true;
    }
    for (const kind of ["function", "block"] as const) {
      const span = this.defined[kind].at(0)?.keySpan;
      if (!span) continue;
      const value: Tree = { kind: "map", entries: withoutDuplicates(this.defined[kind], this.diagnostics), span };
      entries.push({ key: DEFINITIONS[kind].section, keySpan: span, value });
    }
    const span = { source: this.source, start: 0, end: this.source.text.length };
    return { kind: "map", entries: withoutDuplicates(entries, this.diagnostics), damaged, span };
  }

  private topLevel(statement: IToken[]): Entry | undefined {
    const [first, second] = statement;
    if (closes(statement)) return this.report(first, "this `}` closes nothing");
    const kind = /^(function|block)s?$/.exec(first.image)?.[1] as DefinitionKind | undefined;
    const isSetting = t.isAny(second, t.Colon) || (first.image === "block" && t.isAny(second, t.Equals));
    if (kind && !isSetting) {
      if (opens(statement)) this.outermostGroup(statement);
      return this.report(first, `a ${kind} starts with ${quote(kind)} and its name`, DEFINITION_HELP[kind]);
    }
    if (opens(statement)) {
      const named = t.isAny(first, t.Word);
      const isCall = named && t.isAny(second, t.OpenParen) && first.image !== "network";
      if (!named || statement.length > 2) {
        const help = isCall ? DEFINITION_HELP.block : "for example: `train {`";
        this.report(named ? second : first, "a section starts with its name and `{`", help);
      }
      const group = this.outermostGroup(statement);
      return named && !isCall ? this.section(first, group) : undefined;
    }
    if (t.isAny(second, t.Equals)) return this.setting(statement);
    if (first.image === "model" && second && !t.isAny(second, t.Colon)) {
      const value = parseValue(this.source, statement.slice(1), this.diagnostics, "setting");
      return { key: "model", keySpan: this.span(first), value };
    }
    if (t.isAny(first, t.Word) && statement.length === 1 && first.image !== "model") {
      const group = this.groupWithoutBrace(statement);
      return group && this.section(first, group);
    }
    const isFormula = statement.some(
      (token, i) => t.isAny(token, t.CloseParen) && t.isAny(statement[i + 1], t.Equals, t.Colon),
    );
    const help = t.isAny(second, t.Colon) ? "if this file is YAML, end its name in .yaml" : undefined;
    const message = `expected \`model <name>\` or a section such as \`network { ... }\``;
    return this.report(first, message, isFormula ? DEFINITION_HELP.function : help);
  }

  private definition(kind: DefinitionKind, statement: IToken[]): Entry {
    if (kind === "function") {
      if (opens(statement)) this.skipGroup();
      return parseFunction(this.source, statement, this.diagnostics);
    }
    const group = opens(statement) ? this.outermostGroup(statement) : this.groupWithoutBrace(statement);
    const header = opens(statement) ? statement.slice(0, -1) : statement;
    return parseBlock(this.source, header, group && this.layers(group), this.diagnostics);
  }

  /** Statements up to a closing brace are taken as the header's, so that one missing `{` gives one error. */
  private groupWithoutBrace(header: readonly IToken[]): Group | undefined {
    this.reportMissingBrace(header);
    const next = this.statements.slice(this.position).find((other) => opens(other) || closes(other));
    const isClosed = next && (closes(next) || (holdsLayers(next[0].image) && this.surplus[this.position] > 0));
    return isClosed ? this.outermostGroup(header) : undefined;
  }

  private reportMissingBrace(header: readonly IToken[]): void {
    const last = header[header.length - 1];
    this.report(last, `expected \`{\` after ${quote(last.image)}`);
  }

  /** The group of a section or a block. If a `}` is missing anywhere inside, that gives one error. */
  private outermostGroup(header: readonly IToken[]): Group {
    const group = this.group(header, 1);
    if (group.close) return group;
    const suspect = this.findUnclosed(group);
    const name = (suspect?.tokens ?? header)[definedBy(header) && !suspect ? 1 : 0].image;
    const what = suspect ? quote(name) : `the ${quote(name)} ${definedBy(header) ?? "section"}`;
    this.report((suspect?.group ?? group).open, "this `{` is never closed", `end ${what} with \`}\``);
    return { ...group, isDoubtful: group.nodes.some((node) => node.group) };
  }

  /** The innermost group that has no `}`, or by its indentation has taken the `}` of a group around it. */
  private findUnclosed({ nodes }: Group): Node | undefined {
    const indentOf = (token: IToken): number => placeOf(this.span(token)).source?.search(/\S/) ?? 0;
    for (const node of nodes) {
      const { tokens, group } = node;
      if (!group) continue;
      const inner = this.findUnclosed(group);
      if (inner) return inner;
      if (!group.close || indentOf(group.close) < indentOf(tokens.at(0) ?? group.open))
        return tokens.length > 0 ? node : undefined;
    }
    return undefined;
  }

  /** The statements up to the closing brace, or up to the next section or definition if that brace is missing. */
  private group(header: readonly IToken[], depth: number): Group {
    const open = header[header.length - 1];
    const nodes: Node[] = [];
    while (this.position < this.statements.length) {
      const statement = this.statements[this.position];
      const isContainer = holdsLayers(statement[0].image);
      const looksOutermost = definedBy(statement) || (opens(statement) && statement.length === 2 && !isContainer);
      // The braces from here on balance only if this statement is inside another group.
      const isNested = this.surplus[this.position] > 0;
      if (looksOutermost && !isNested) break;
      this.position++;
      if (closes(statement)) return { open, close: statement[0], nodes };
      if (opens(statement) && depth >= MAX_NESTING) {
        const place = placeOf(this.span(statement[statement.length - 1]));
        this.diagnostics.push(diagnose("tooLarge", `braces nest more than ${MAX_NESTING} deep`, place));
        this.skipGroup();
        nodes.push({ tokens: [] });
      } else if (opens(statement))
        nodes.push({ tokens: statement.slice(0, -1), group: this.group(statement, depth + 1) });
      else if (isContainer && depth < MAX_NESTING && this.lacksBrace(statement, depth)) {
        this.reportMissingBrace(statement);
        nodes.push({ tokens: statement, group: this.group(statement, depth + 1) });
      } else nodes.push({ tokens: statement });
    }
    return { open, nodes };
  }

  /** Whether more `}` follow a container's name than there are groups around it. */
  private lacksBrace(statement: readonly IToken[], depth: number): boolean {
    return this.surplus[this.position] > depth && !statement.some((token) => t.isAny(token, t.Equals, t.OpenBracket));
  }

  private skipGroup(): void {
    for (let depth = 1; depth > 0 && this.position < this.statements.length; this.position++) {
      const statement = this.statements[this.position];
      depth += Number(opens(statement)) - Number(closes(statement));
    }
  }

  private section(name: IToken, group: Group): Entry {
    const span = this.span(name);
    const entry = (value: Tree): Entry => ({ key: name.image, keySpan: span, value });
    // An unknown section of calls is most likely a misnamed network; its lines are not also errors.
    const isLayer = ({ tokens }: Node): boolean =>
      t.isAny(tokens[1], t.OpenParen) || (tokens.length === 1 && holdsLayers(tokens[0].image));
    const isList = group.nodes.length > 0 && group.nodes.every(isLayer);
    if (name.image === "network" || (isList && name.image !== "train")) return entry({ ...this.layers(group), span });
    const entries = group.nodes.flatMap(({ tokens, group: inner }) => {
      const statement = inner && t.isAny(inner.open, t.OpenBrace) ? [...tokens, inner.open] : tokens;
      return statement.length === 0 || this.rejectDefinition(tokens) ? [] : (this.setting(statement) ?? []);
    });
    return entry({ kind: "map", entries: withoutDuplicates(entries, this.diagnostics), span });
  }

  /** Reports a definition inside a section or a block. Its name is kept, so that its uses are not also errors. */
  private rejectDefinition(tokens: readonly IToken[]): boolean {
    const kind = definedBy(tokens);
    if (!kind || !(t.isAny(tokens[2], t.OpenParen) || tokens.length === 2)) return false;
    this.report(tokens[0], `a ${kind} is defined at the top level`, "move it out of these braces");
    const span = this.span(tokens[1]);
    this.defined[kind].push({ key: tokens[1].image, keySpan: span, value: { kind: "broken", span } });
    return true;
  }

  private layers({ open, close, nodes, isDoubtful }: Group): Tree {
    const span = t.spanOf(this.source, open, close);
    const items = nodes.flatMap((node) => (this.rejectDefinition(node.tokens) ? [] : this.layer(node, span)));
    // Shapes are only checked up to the first broken layer.
    return { kind: "list", items: isDoubtful ? [{ kind: "broken", span }, ...items] : items, span };
  }

  /** A layer, or a call with its braces as the argument `layers`. */
  private layer({ tokens, group }: Node, around: Span): Tree {
    const broken: Tree = { kind: "broken", span: around };
    if (tokens.length === 0) {
      if (group) this.report(group.open, "expected a container's name before `{`", "for example: `chain {`");
      return broken;
    }
    const header = parseValue(this.source, tokens, this.diagnostics, "layer");
    if (!group || header.kind === "broken") return header;
    if (!t.isAny(tokens[0], t.Word)) return this.report(tokens[0], "expected a container's name before `{`") ?? broken;
    const { span } = header;
    const given = header.kind === "map" ? header.entries[0].value : undefined;
    const body: Entry = { key: "layers", keySpan: this.span(group.open), value: this.layers(group), role: "body" };
    const value: Tree = { kind: "map", entries: [...(given?.kind === "map" ? given.entries : []), body], span };
    return { kind: "map", entries: [{ key: tokens[0].image, keySpan: this.span(tokens[0]), value }], span };
  }

  private setting(statement: IToken[]): Entry | undefined {
    const [first, second] = statement;
    const entry = parseSetting(this.source, statement, this.diagnostics);
    if (entry || !t.isAny(first, t.Word) || !t.isAny(second, t.Equals, t.Colon)) return entry;
    return { key: first.image, keySpan: this.span(first), value: { kind: "broken", span: this.span(first) } };
  }

  private span(token: IToken): Span {
    return t.spanOf(this.source, token);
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
