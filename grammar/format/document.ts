// A spec as the formatter sees it: the same for both syntaxes, with each comment attached to the item that it is about.
import { bug } from "../diagnostics/diagnostic.js";
import { NUMERAL } from "../diagnostics/wording.js";
import type { Syntax } from "../parse.js";
import type { Callables, Type } from "../schema/declare.js";
import { PATH, SPEC } from "../schema/vocabulary.js";
import type { Entry, Span, Tree } from "../syntax/tree.js";

export interface Range {
  readonly start: number;
  readonly end: number;
}

/** A setting, a section, an argument or an item of a list. */
export interface Item extends Range {
  readonly key?: string;
  /** A call's first argument, which needs no name. */
  readonly isUnnamed?: boolean;
  readonly value: Value;
  /** The lines of comment above the item. An empty string is a blank line. */
  before: string[];
  /** The comment at the end of the item's line. */
  after?: string;
}

export interface Group {
  readonly kind: "record" | "list" | "call";
  readonly name?: string;
  readonly items: readonly Item[];
  /** The lines of comment below the last item. */
  closing: string[];
}

/** A `literal` is written as it is. A `name` needs quotes only for odd characters, and a `path` always has them in the DSL. */
export type Value = Group | { readonly kind: "literal" | "name" | "path"; readonly text: string };

export const isGroup = (value: Value): value is Group => "items" in value;

export const hasComments = (value: Value): boolean =>
  isGroup(value) &&
  (value.closing.length > 0 ||
    value.items.some((item) => item.before.some(Boolean) || item.after !== undefined || hasComments(item.value)));

function buildScalar(type: Type, { value, text }: Extract<Tree, { kind: "scalar" }>): Value {
  if (typeof value === "number" && NUMERAL.test(text)) return { kind: "literal", text };
  if (type.kind === "text") return { kind: type.noun === PATH ? "path" : "name", text };
  if (typeof value !== "string") return { kind: "literal", text: String(value) };
  return { kind: type.kind === "call" && type.orPath ? "path" : "name", text };
}

/** `findClose` gives the offset past the bracket that closes the tree at a span, if that tree has a bracket. */
export function buildDocument(root: Tree, syntax: Syntax, findClose: (span: Span) => number | undefined): Group {
  function buildItem(type: Type, tree: Tree, start: number, key?: string, isUnnamed?: boolean): Item {
    const value = buildValue(type, tree);
    const last = isGroup(value) ? value.items.at(-1)?.end : undefined;
    const end = Math.max(start, (tree.kind === "scalar" ? undefined : (findClose(tree.span) ?? last)) ?? tree.span.end);
    return { start, end, key, isUnnamed, value, before: [] };
  }

  function buildCall(calls: Callables, { key: name, value: given }: Entry): Value {
    const { parameters } = calls[name];
    const [first, ...others] = Object.keys(parameters);
    const standsAlone = !others.some((key) => parameters[key].required);
    let items: Item[] = [];
    if (given.kind === "map") {
      items = given.entries.map(({ key, keySpan, value }, i) => {
        const isObvious = keySpan === value.span || (parameters[key].required === true && syntax === "yaml");
        return buildItem(
          parameters[key].type,
          value,
          keySpan.start,
          key,
          i === 0 && key === first && standsAlone && isObvious,
        );
      });
    } else if (given.kind === "scalar" && given.value !== null)
      items = [buildItem(parameters[first].type, given, given.span.start, first, true)];
    return items.length > 0 ? { kind: "call", name, items, closing: [] } : { kind: "name", text: name };
  }

  function buildValue(type: Type, tree: Tree): Value {
    if (type.kind === "record") {
      const entries = tree.kind === "map" ? tree.entries : [];
      return {
        kind: "record",
        items: entries.map(({ key, keySpan, value }) => buildItem(type.fields[key].type, value, keySpan.start, key)),
        closing: [],
      };
    }
    if (type.kind === "list" && tree.kind === "list")
      return {
        kind: "list",
        items: tree.items.map((item) => buildItem(type.item, item, item.span.start)),
        closing: [],
      };
    if (type.kind === "call" && tree.kind === "map") return buildCall(type.calls, tree.entries[0]);
    return tree.kind === "scalar" ? buildScalar(type, tree) : bug("a spec with errors is being formatted");
  }

  return buildValue(SPEC, root) as Group;
}

/**
 * Attaches each comment, and each blank line between items, to an item or a group. Precondition: the comments are in
 * source order.
 */
export function attachComments(group: Group, comments: readonly Range[], text: string): void {
  const between = (from: number, to: number): string => text.slice(from, to).replace(/\r\n?/g, "\n");
  const commentText = ({ start, end }: Range): string => text.slice(start, end).trimEnd();
  let next = 0;
  let previous: Item | undefined;
  let reached: number | undefined;
  /**
   * The comments and blank lines up to `limit`. A comment on the line of the previous item is attached to that item
   * instead.
   */
  function linesUpTo(limit: number): string[] {
    const lines: string[] = [];
    const gap = (to: number): void =>
      void (reached !== undefined && /\n[^\S\n]*\n/.test(between(reached, to)) && lines.push(""));
    for (; next < comments.length && comments[next].start < limit; next++) {
      const comment = comments[next];
      if (previous && reached === previous.end && !between(reached, comment.start).includes("\n"))
        previous.after = commentText(comment);
      else {
        gap(comment.start);
        lines.push(commentText(comment));
      }
      reached = comment.end;
    }
    if (limit < Infinity) gap(limit);
    return lines;
  }
  for (const item of group.items) {
    item.before = linesUpTo(item.start);
    const first = next;
    while (next < comments.length && comments[next].start < item.end) next++;
    if (isGroup(item.value)) attachComments(item.value, comments.slice(first, next), text);
    else item.before.push(...comments.slice(first, next).map(commentText));
    previous = item;
    reached = item.end;
  }
  group.closing = linesUpTo(Infinity);
}
