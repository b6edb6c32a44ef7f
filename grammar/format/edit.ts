// Changes a spec's text in place, so that the rest keeps its layout. A comment in text that goes is moved above it.
import type { Diagnostic } from "../diagnostics/diagnostic.js";
import { parseDsl } from "../syntax/dsl.js";
import { child, isEmpty, type Entry, type Source, type Syntax, type Tree } from "../syntax/tree.js";
import { parseYaml } from "../syntax/yaml.js";
import { findComments, matchBraces } from "./comments.js";
import type { Range } from "./document.js";

export interface Edit extends Range {
  readonly text: string;
}

/** A section, or a section and one of its keys. */
export type SettingPath = readonly [section: string, key?: string];

export const parseTree = (source: Source, syntax: Syntax, diagnostics: Diagnostic[] = []): Tree =>
  (syntax === "yaml" ? parseYaml : parseDsl)(source, diagnostics);

export const entriesOf = (tree: Tree | undefined): readonly Entry[] => (tree?.kind === "map" ? tree.entries : []);

/** Moves every line but the first by some columns. */
export const shift = (text: string, columns: number): string =>
  text.replace(
    /(\r\n|\r|\n)( *)(?=\S)/g,
    (_, end: string, lead: string) => end + " ".repeat(Math.max(0, lead.length + columns)),
  );

export class SpecText {
  readonly newline: string;
  private readonly comments: readonly Range[];

  constructor(
    readonly text: string,
    readonly syntax: Syntax,
  ) {
    this.newline = /\r\n|\r|\n/.exec(text)?.[0] ?? "\n";
    this.comments = findComments(text, syntax);
  }

  /** The text of a range, with edits that lie within it. */
  apply(edits: readonly Edit[], { start, end }: Range = { start: 0, end: this.text.length }): string {
    let result = "";
    let reached = start;
    for (const edit of edits.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
      result += this.text.slice(reached, edit.start) + edit.text;
      reached = Math.max(reached, edit.end);
    }
    return result + this.text.slice(reached, end);
  }

  /** The text before an offset on its line. */
  lead(offset: number): string {
    let start = offset;
    while (start > 0 && !"\r\n".includes(this.text[start - 1])) start--;
    return this.text.slice(start, offset);
  }

  readonly startsLine = (offset: number): boolean => this.lead(offset).trim() === "";

  /** A line end, and spaces up to the column of an offset. */
  readonly breakAt = (offset: number): string => this.newline + this.lead(offset).replace(/\S/g, " ");

  readonly isBracketed = ({ kind, span }: Tree): boolean => kind !== "scalar" && "[{".includes(this.text[span.start]);

  /** Without the line end and the comments that the span of a YAML block takes in. */
  extentOf(tree: Tree): Range {
    const { start, end } = tree.span;
    const isBlock = this.syntax === "yaml" && !this.isBracketed(tree);
    const last = !isBlock ? undefined : tree.kind === "list" ? tree.items.at(-1) : entriesOf(tree).at(-1)?.value;
    // A YAML key with nothing after it has the key's span for its value.
    if (last && isEmpty(last) && this.text[last.span.end] === ":") return { start, end: last.span.end + 1 };
    return { start, end: last ? this.extentOf(last).end : start + this.text.slice(start, end).trimEnd().length };
  }

  commentsIn(range: Range, except: readonly Range[] = []): Range[] {
    const isIn = (comment: Range, { start, end }: Range): boolean => start <= comment.start && comment.start < end;
    return this.comments.filter((comment) => isIn(comment, range) && !except.some((kept) => isIn(comment, kept)));
  }

  /** Writes comments on lines of their own, above the line of an offset. */
  raise(comments: readonly Range[], offset: number): Edit {
    const start = offset - this.lead(offset).length;
    const indent = /^[ \t]*/.exec(this.text.slice(start))?.[0] ?? "";
    const lines = comments.toSorted((a, b) => a.start - b.start).map((comment) => indent + this.apply([], comment));
    return { start, end: start, text: lines.map((line) => line + this.newline).join("") };
  }

  /** Removes a statement or an item with its separator, and its line if nothing else is on it. */
  remove({ start, end }: Range): Edit {
    const lead = this.lead(start);
    const [after, separator, lineEnd] = /^[ \t]*([,;])?[ \t]*(\r\n|\r|\n|$)?/.exec(this.text.slice(end)) ?? [""];
    const [, indent, dash] = /^(\s*)(-\s+)?$/.exec(lead) ?? [];
    if (indent !== undefined && lineEnd !== undefined)
      return { start: start - lead.length, end: end + after.length, text: "" };
    if (separator || indent !== undefined)
      return { start: start - (dash?.length ?? 0), end: end + after.length - (lineEnd?.length ?? 0), text: "" };
    return { start: start - (/[,;]?[ \t]*$/.exec(lead)?.[0].length ?? 0), end, text: "" };
  }

  get tree(): Tree {
    return parseTree({ file: "", text: this.text }, this.syntax);
  }

  /** From a section's or a setting's key to the end of its value. */
  private extentOfEntry({ keySpan, value }: Entry): Range {
    const close = this.syntax === "mlspec" ? matchBraces(this.text).get(keySpan.end) : undefined;
    return { start: keySpan.start, end: close ?? this.extentOf(value).end };
  }

  private find([section, key]: SettingPath): Range | undefined {
    const { tree } = this;
    const entry = entriesOf(key === undefined ? tree : child(tree, section)).find(
      (each) => each.key === (key ?? section),
    );
    return entry && this.extentOfEntry(entry);
  }

  /** The text of a setting with its key, as if it started a line. */
  read(path: SettingPath): string {
    const range = this.find(path);
    return range ? shift(this.apply([], range), -this.lead(range.start).length) : "";
  }

  /** `entry` is what `read` would give, or undefined to remove the setting. */
  write(path: SettingPath, entry: string | undefined): SpecText {
    const range = this.find(path);
    const edits: Edit[] = range ? [this.raise(this.commentsIn(range), range.start)] : [];
    const own = entry?.replace(/\r\n|\r|\n/g, this.newline);
    if (range)
      edits.push(
        own === undefined ? this.remove(range) : { ...range, text: shift(own, this.lead(range.start).length) },
      );
    else if (own !== undefined) edits.push(this.add(path, own));
    return new SpecText(this.apply(edits), this.syntax);
  }

  private add([section, key]: SettingPath, entry: string): Edit {
    const { text, newline } = this;
    const isYaml = this.syntax === "yaml";
    const insert = (at: number, added: string): Edit => ({ start: at, end: at, text: added });
    const alone = isYaml ? `${section}:${newline}  ${shift(entry, 2)}` : `${section} { ${entry} }`;
    const range = this.find([section]);
    if (!range || key === undefined)
      return insert(text.length, (/[\r\n]$/.test(text) ? "" : newline) + newline + (key ? alone : entry) + newline);
    const settings = child(this.tree, section);
    const last = entriesOf(settings).at(-1);
    if (!settings || !last) {
      const end = range.end + (/^:/.test(text.slice(range.end)) ? 1 : 0);
      const comments = this.raise(this.commentsIn(range), range.start).text;
      return { start: range.start, end, text: comments + alone };
    }
    const { start, end } = this.extentOfEntry(last);
    const rest = /^[^\r\n]*/.exec(text.slice(end))?.[0] ?? "";
    const isFlow = isYaml && this.isBracketed(settings);
    if (isFlow || !this.startsLine(start) || !/^[\s;]*(#|$)/.test(rest))
      return insert(end, `${isYaml ? "," : ";"} ${entry}`);
    return insert(end + rest.length, this.breakAt(start) + shift(entry, this.lead(start).length));
  }
}
