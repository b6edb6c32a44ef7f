// A spec as the formatter sees it: the same for both syntaxes, with each comment attached to the item that it is about.

export interface Range {
  readonly start: number;
  readonly end: number;
}

/** A setting, a section, an argument or an item of a list. */
export interface Item extends Range {
  readonly key?: string;
  /** An argument that needs no name. */
  readonly isUnnamed?: boolean;
  /** A YAML group of several lines, with no bracket to end it. */
  readonly isOpen?: boolean;
  readonly value: Value;
  /** The lines of comment above the item. An empty string is a blank line. */
  before: string[];
  /** The comment at the end of the item's line. */
  after?: string;
}

export interface Group {
  readonly kind: "record" | "list" | "call";
  /**
   * Set where the DSL has a form of its own: for a list of `layers`, a call with `braces`, a `function` or a `block`,
   * and the `definitions` of one kind, which only YAML groups.
   */
  readonly role?: "layers" | "braces" | "function" | "block" | "definitions";
  readonly name?: string;
  /** Set on a call such as `each([a, b])`: `items` are those of the list that is its only argument, or a `range`'s arguments. */
  readonly isHole?: boolean;
  readonly items: readonly Item[];
  /** The lines of comment below the last item. */
  closing: string[];
}

/**
 * A `literal` is written as it is, and so is an `expression` where YAML allows. A `name` needs quotes only for odd
 * characters, a `path` always has them in the DSL, and a `quoted` word in both syntaxes. A `formula` is arithmetic with
 * a `choice` or a `range` in it.
 */
export type Value =
  Group | { readonly kind: "literal" | "expression" | "formula" | "name" | "path" | "quoted"; readonly text: string };

export const isGroup = (value: Value): value is Group => "items" in value;

export const hasComments = (value: Value): boolean =>
  isGroup(value) &&
  (value.closing.length > 0 ||
    value.items.some((item) => item.before.some(Boolean) || item.after !== undefined || hasComments(item.value)));

/** The text before an offset on its line. */
function lineBefore(text: string, offset: number): string {
  let start = offset;
  while (start > 0 && !"\r\n".includes(text[start - 1])) start--;
  return text.slice(start, offset);
}

/** Whether a comment after an open item is part of it: it shares the item's last line, or is indented under it. */
function isInside(item: Item, comment: Range, text: string): boolean {
  const lead = lineBefore(text, comment.start);
  return comment.start - lead.length <= item.end || lead.length > lineBefore(text, item.start + 1).search(/\S/);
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
  for (const [index, item] of group.items.entries()) {
    item.before = linesUpTo(item.start);
    const first = next;
    while (next < comments.length && comments[next].start < item.end) next++;
    const limit = item.isOpen ? (group.items.at(index + 1)?.start ?? Infinity) : 0;
    while (next < comments.length && comments[next].start < limit && isInside(item, comments[next], text)) next++;
    if (isGroup(item.value)) attachComments(item.value, comments.slice(first, next), text);
    else item.before.push(...comments.slice(first, next).map(commentText));
    previous = item;
    reached = Math.max(item.end, next > first ? comments[next - 1].end : 0);
  }
  group.closing = linesUpTo(Infinity);
}
