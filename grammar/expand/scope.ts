// The arguments of the block that is being written out, and the calls that led there.
import type { Note } from "../diagnostics/diagnostic.js";
import { quote } from "../diagnostics/wording.js";
import { placeOf, type Span, type Tree } from "../syntax/tree.js";
import type { Operands } from "./arithmetic.js";
import { recordUse, type Parameter } from "./definitions.js";

export interface Argument {
  readonly parameter: Parameter;
  /** With its own arithmetic done. It is broken if it has an error, or is not known because nothing calls the block. */
  readonly value: Tree;
  readonly isDefault: boolean;
}

export const noteAt = (message: string, { source, start, end }: Span): Note => ({
  message,
  place: placeOf({ source, start, end }),
});

/** The parts of a list or call keep the places where they are written, and also show where the whole is used. */
function noteUse(tree: Tree, use: Note): Tree {
  const noted = (span: Span): Span => ({ ...span, via: [use, ...(span.via ?? [])] });
  const inner = (part: Tree): Tree => ({ ...noteUse(part, use), span: noted(part.span) });
  if (tree.kind === "list") return { ...tree, items: tree.items.map(inner) };
  if (tree.kind !== "map") return tree;
  const entries = tree.entries.map((entry) => ({ ...entry, keySpan: noted(entry.keySpan), value: inner(entry.value) }));
  return { ...tree, entries };
}

export class Scope implements Operands {
  private readonly given = new Map<string, Argument>();

  constructor(
    /** The calls that led here, the innermost first. */
    readonly via: readonly Note[] = [],
    readonly hasArithmetic = true,
  ) {}

  get names(): string[] {
    return [...this.given.keys()];
  }

  add(argument: Argument): void {
    this.given.set(argument.parameter.name, argument);
  }

  readonly has = (name: string): boolean => this.given.has(name);

  readonly locate = (span: Span): Span => (this.via.length > 0 ? { ...span, via: this.via } : span);

  /** An argument's value as if it were written at `span`, with a note of where it came from. */
  readonly valueAt = (name: string, span: Span): Tree | undefined => {
    const argument = this.given.get(name);
    if (!argument) return undefined;
    const { parameter, value, isDefault } = argument;
    recordUse(parameter, span);
    // A given value stands inside the call, so its note takes the place of the call's.
    const origin = noteAt(`${quote(name)} ${isDefault ? "has this default" : "is given here"}`, value.span);
    const via = [origin, ...(value.span.via ?? [])];
    const used = value.kind === "scalar" ? value : noteUse(value, noteAt(`${quote(name)} is used here`, span));
    return { ...used, span: { ...span, via } };
  };
}
