// Puts a point's values in the place of the holes in a spec's text.
import { bug } from "../diagnostics/diagnostic.js";
import { asOperand } from "../expand/formulas.js";
import type { Hole, Template } from "../expand/holes.js";
import type { Range } from "../format/document.js";
import { entriesOf, shift, type Edit, type SpecText } from "../format/edit.js";
import { EACH } from "../schema/written.js";
import type { Source, Tree } from "../syntax/tree.js";

export class TextFiller {
  /** The comments in the text that the current hole has lost. */
  private dropped: Range[] = [];
  private readonly isYaml: boolean;

  constructor(
    private readonly template: Template,
    private readonly pick: (hole: Hole) => Tree | undefined,
    /** The spec's, or an override's. Only its own holes are filled. */
    private readonly source: Source,
    private readonly text: SpecText,
  ) {
    this.isYaml = text.syntax === "yaml";
  }

  fillAll(): string {
    const edits = this.findEdits(this.template.root, undefined, (edit) => {
      const comments = this.dropped.splice(0);
      return [this.text.raise(comments, edit.start), edit];
    });
    return this.text.apply(edits);
  }

  /** The text of a value, with the holes in it filled. */
  show(tree: Tree): string {
    const value = this.resolve(tree);
    if (value.kind === "scalar" && value.usedAs) return value.text;
    return this.text.apply(this.findEdits(value), this.text.extentOf(value));
  }

  /** The layers that a statement, a list or a choice among them comes to. */
  listLayers(tree: Tree): Tree[] {
    const value = this.resolve(tree);
    return value.kind === "list" ? value.items.flatMap((item) => this.listLayers(item)) : [value];
  }

  private findHole(tree: Tree): Hole | undefined {
    const hole = this.template.holes.get(tree);
    return hole?.call.name !== EACH.name && tree.span.source === this.source ? hole : undefined;
  }

  private resolve(tree: Tree): Tree {
    const hole = this.findHole(tree);
    return hole ? this.resolve(this.pick(hole) ?? bug("a hole with an error is being written")) : tree;
  }

  /** `parent` is the list that holds the tree, if one does. */
  private findEdits(tree: Tree, parent?: Tree, finish = (edit: Edit): Edit[] => [edit]): Edit[] {
    const hole = this.findHole(tree);
    if (hole) return finish(hole.role === "layer" ? this.fillLayers(tree, hole, parent) : this.fillValue(tree, parent));
    const operands = tree.span.source === this.source ? this.template.formulas.get(tree) : undefined;
    if (operands)
      return operands.flatMap(({ tree: operand }) => {
        const edit = this.fillValue(operand, tree);
        return finish({ ...edit, text: asOperand(edit.text) });
      });
    if (tree.kind === "list") return tree.items.flatMap((item) => this.findEdits(item, tree, finish));
    return entriesOf(tree).flatMap(({ value }) => this.findEdits(value, undefined, finish));
  }

  /** The extent of a hole whose text is replaced by that of `kept`. */
  private take(hole: Tree, kept: readonly Tree[]): Range {
    const { text } = this;
    const range = text.extentOf(hole);
    const copied = kept.filter((tree) => tree.kind !== "scalar" || !tree.usedAs);
    this.dropped.push(
      ...text.commentsIn(
        range,
        copied.map((tree) => text.extentOf(tree)),
      ),
    );
    return range;
  }

  /** The lines of a YAML block keep their places relative to its first, which moves to `column`. */
  private showAt(tree: Tree, column: number): string {
    const isBlock = this.isYaml && tree.kind !== "scalar" && !this.text.isBracketed(tree);
    return shift(this.show(tree), isBlock ? column - this.text.lead(tree.span.start).length : 0);
  }

  /** In YAML, a value of one line goes up to its key's line. */
  private joinToKey(edit: Edit): Edit {
    const gap = /:(\s+)$/.exec(this.text.text.slice(Math.max(0, edit.start - 200), edit.start))?.[1];
    return gap && this.isYaml ? { ...edit, start: edit.start - gap.length, text: ` ${edit.text}` } : edit;
  }

  private fillValue(tree: Tree, parent: Tree | undefined): Edit {
    const { text } = this;
    const value = this.resolve(tree);
    const range = this.take(tree, [value]);
    const shown = this.showAt(value, text.lead(range.start).length);
    if (!this.isYaml || parent) return { ...range, text: shown };
    if (value.kind === "scalar" || text.isBracketed(value)) return this.joinToKey({ ...range, text: shown });
    return { ...range, text: text.isBracketed(tree) ? `{ ${shown} }` : shown };
  }

  private fillLayers(tree: Tree, { within }: Hole, parent: Tree | undefined): Edit {
    const { text } = this;
    const layers = this.listLayers(tree);
    const range = this.take(tree, layers);
    const { start } = range;
    const column = text.lead(start).length;
    const show = (indent = 0): string[] => layers.map((layer) => this.showAt(layer, column + indent));
    const each = within.at(-1)?.call;
    const isVariant = each !== undefined && this.isValueOf(each.span.start, tree);
    if (!parent || parent.span === tree.span || (isVariant && layers.length !== 1)) {
      const isBlock = this.isYaml && !text.isBracketed(tree) && text.startsLine(start) && layers.length > 0;
      if (isBlock) return { ...range, text: `- ${show(2).join(`${text.breakAt(start)}- `)}` };
      return this.joinToKey({ ...range, text: `[${show().join(", ")}]` });
    }
    if (layers.length === 0) return text.remove(range);
    const isBracketed = text.text[parent.span.start] === "[";
    const inBraces = text.startsLine(start) ? text.breakAt(start) : "; ";
    const separator = isBracketed
      ? ", "
      : this.isYaml
        ? `${text.breakAt(parent.span.start)}-${" ".repeat(Math.max(1, column - text.lead(parent.span.start).length - 1))}`
        : inBraces;
    return { ...range, text: show().join(separator) };
  }

  /** Whether the tree is one of the values of the hole that starts at an offset, and not just inside one. */
  private isValueOf(start: number, tree: Tree): boolean {
    return [...this.template.holes.values()].some(
      ({ call, values }) => call.span.start === start && values?.includes(tree),
    );
  }
}
