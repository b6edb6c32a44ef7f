// Finds the holes in a written tree, such as `each([1, 2])` or `range(1, 2)`, and fills them. What a hole means is up to the caller.
import {
  DEFINITIONS,
  EACH,
  holdsLayers,
  LEFT_OUT,
  RANGE,
  SEARCH_WORDS,
  type DefinitionKind,
} from "../schema/written.js";
import { child, type Entry, type MapTree, type Scalar, type Tree } from "../syntax/tree.js";
import { argumentsOf, callTree, readCall, type Call } from "./calls.js";
import { asOperand, findOperands, replaceOperands, type Operand } from "./formulas.js";

/** What a hole is part of. `setting` is the key within the section. */
interface Site {
  readonly section: string;
  readonly setting?: string;
  /** The holes among whose values this one stands, the outermost first, each with the index of that value. */
  readonly within: readonly { readonly call: Call; readonly index: number }[];
}

export interface Hole extends Site {
  readonly call: Call;
  /** What it takes the place of. Only a `layer` may be filled with several things, and only a `setting` with nothing. */
  readonly role: "section" | "setting" | "layer" | "value";
  /** Absent in a `range`, and unless the call's only argument is a list. */
  readonly values?: readonly Tree[];
}

export interface Template {
  /**
   * The written tree, with one spelling for each hole: one for a whole list of layers is that list's only item, and
   * one for a first argument is an unnamed argument.
   */
  readonly root: Tree;
  /** By their nodes in `root`. */
  readonly holes: ReadonlyMap<Tree, Hole>;
  /** The arithmetic that has holes in it. Their nodes are in `holes`, though not in `root`. */
  readonly formulas: ReadonlyMap<Tree, readonly Operand[]>;
}

const mapEntries = (tree: Tree, change: (entry: Entry) => Tree): Tree =>
  tree.kind === "map" ? { ...tree, entries: tree.entries.map((entry) => ({ ...entry, value: change(entry) })) } : tree;

const mapItems = (tree: Tree, change: (item: Tree) => Tree): Tree =>
  tree.kind === "list" ? { ...tree, items: tree.items.map(change) } : tree;

export const isLeftOut = (tree: Tree): boolean => tree.kind === "scalar" && tree.value === LEFT_OUT;

function findList(call: Call): Extract<Tree, { kind: "list" }> | undefined {
  const [first, ...others] = argumentsOf(call);
  return first?.role === "unnamed" && first.value.kind === "list" && others.length === 0 ? first.value : undefined;
}

/** Follows the tree by position, since a map can be a call or a call's arguments, and a word can name either. */
class HoleFinder {
  readonly holes = new Map<Tree, Hole>();
  readonly formulas = new Map<Tree, Operand[]>();

  constructor(
    private readonly root: Tree,
    private readonly words: readonly string[],
  ) {}

  section({ key: section, value }: Entry): Tree {
    const site = { section, within: [] };
    if (section === "network") return this.layers(value, site);
    if (section === DEFINITIONS.block.section || section === DEFINITIONS.function.section)
      return mapEntries(value, (definition) => this.definition(definition.value, site));
    if (section === "model") return this.value(value, { ...site, setting: section });
    if (this.isListCall(value)) return this.mark(value, "section", site);
    return mapEntries(value, (entry) => this.value(entry.value, { ...site, setting: entry.key }, "setting"));
  }

  private definition(tree: Tree, site: Site): Tree {
    return mapEntries(tree, ({ key, value }) => {
      if (key === DEFINITIONS.block.body) return this.layers(value, site);
      if (key !== "arguments") return value;
      return mapItems(value, (parameter) => mapEntries(parameter, (fallback) => this.value(fallback.value, site)));
    });
  }

  private layers(tree: Tree, site: Site): Tree {
    const list: Tree = this.isHole(tree, "block") ? { kind: "list", items: [tree], span: tree.span } : tree;
    return mapItems(list, (statement) => this.statement(statement, site));
  }

  private statement(tree: Tree, site: Site): Tree {
    if (this.isHole(tree, "block")) return this.mark(tree, "layer", site);
    const name = readCall(tree)?.name ?? "";
    if (!holdsLayers(name)) return this.call(tree, "block", site);
    return mapEntries(tree, ({ value: given }) => {
      if (name !== "repeat" && (given.kind === "list" || this.isListCall(given))) return this.layers(given, site);
      return mapEntries(given, ({ key, value }) =>
        name !== "repeat" || key === "layers" ? this.layers(value, site) : this.value(value, site),
      );
    });
  }

  private value(tree: Tree, site: Site, role: Hole["role"] = "value"): Tree {
    if (this.isHole(tree, "function")) return this.mark(tree, role, site);
    if (tree.kind === "scalar") return this.formula(tree, site);
    return tree.kind === "list" ? mapItems(tree, (item) => this.value(item, site)) : this.call(tree, "function", site);
  }

  /** Of the settings, only a loss has arithmetic. */
  private formula(scalar: Scalar, site: Site): Tree {
    const hasArithmetic = site.setting === undefined || site.setting === "loss";
    const operands = hasArithmetic && this.words.includes(RANGE.name) ? findOperands(scalar, this.isArgument) : [];
    const marked = operands.map((operand) => ({ ...operand, tree: this.mark(operand.tree, "value", site) }));
    if (marked.length > 0) this.formulas.set(scalar, marked);
    return scalar;
  }

  private call(tree: Tree, kind: DefinitionKind, site: Site): Tree {
    if (!readCall(tree)) return tree;
    return mapEntries(tree, ({ key: name, value: given }) => {
      if (given.kind !== "map") return this.value(given, site);
      if (!this.isListCall(given) || this.hasParameter(kind, name, given.entries[0].key))
        return mapEntries(given, ({ value }) => this.value(value, site));
      const { span } = given;
      const first: Entry = { key: "0", keySpan: span, value: this.mark(given, "value", site), role: "unnamed" };
      return { kind: "map", entries: [first], span };
    });
  }

  private mark(tree: MapTree, role: Hole["role"], site: Site): Tree {
    const [{ key: name, keySpan, value: given }] = tree.entries;
    const call = { name, nameSpan: keySpan, span: tree.span, given };
    const visit = (value: Tree, index: number): Tree => {
      const inner = { ...site, within: [...site.within, { call, index }] };
      if (role !== "layer") return this.value(value, inner);
      return value.kind === "list" ? this.layers(value, inner) : this.statement(value, inner);
    };
    const list = name === RANGE.name ? undefined : findList(call);
    const values = list?.items.map(visit);
    const node = list && values ? callTree(call, { ...list, items: values }) : tree;
    this.holes.set(node, { ...site, call, role, values });
    return node;
  }

  /** A block of the same name hides the word among layers. A function takes no list, so it hides only other calls. */
  private isHole(tree: Tree, rival: DefinitionKind): tree is MapTree {
    const call = readCall(tree);
    if (!call?.given || !this.words.includes(call.name)) return false;
    return !this.findDefinition(rival, call.name) || (rival === "function" && findList(call) !== undefined);
  }

  /** YAML's spelling of a hole, in a place where any other map holds arguments or settings. */
  private isListCall(tree: Tree): tree is MapTree {
    const call = readCall(tree);
    if (!call?.given || !this.words.includes(call.name)) return false;
    return call.given.kind === "list" || (call.name === RANGE.name && call.given.kind === "map");
  }

  private readonly isArgument = (word: string): boolean => {
    const blocks = child(this.root, DEFINITIONS.block.section);
    return blocks?.kind === "map" && blocks.entries.some(({ key }) => this.hasParameter("block", key, word));
  };

  private findDefinition(kind: DefinitionKind, name: string): Tree | undefined {
    return child(child(this.root, DEFINITIONS[kind].section), name);
  }

  private hasParameter(kind: DefinitionKind, name: string, word: string): boolean {
    const parameters = child(this.findDefinition(kind, name), "arguments");
    return parameters?.kind === "list" && parameters.items.some((item) => readCall(item)?.name === word);
  }
}

function mentions(tree: Tree, words: readonly string[]): boolean {
  if (tree.kind === "scalar") return tree.text.includes("(") && words.some((word) => tree.text.includes(word));
  if (tree.kind === "list") return tree.items.some((item) => mentions(item, words));
  return tree.kind === "map" && tree.entries.some(({ key, value }) => words.includes(key) || mentions(value, words));
}

/** The holes are the calls of `words`, wherever the spec does not give such a name a meaning of its own. */
export function findHoles(written: Tree, words: readonly string[]): Template {
  if (!mentions(written, words)) return { root: written, holes: new Map(), formulas: new Map() };
  const finder = new HoleFinder(written, words);
  const { holes, formulas } = finder;
  return { root: mapEntries(written, (section) => finder.section(section)), holes, formulas };
}

/** With the holes of `tune`, and those of `each`, since either may stand among the other's values. */
export const findAllHoles = (written: Tree): Template => findHoles(written, [EACH.name, ...SEARCH_WORDS]);

/** The first `choice` or `range`. */
export const findSearchHole = (written: Tree): Hole | undefined =>
  mentions(written, SEARCH_WORDS)
    ? [...findAllHoles(written).holes.values()].find(({ call }) => call.name !== EACH.name)
    : undefined;

/**
 * The tree with its holes filled. A hole for which `pick` has no value becomes a broken node, so its fault must have been
 * reported. The holes of the word `kept` stay, with those among their values filled.
 */
export function fillHoles(
  { root, holes, formulas }: Template,
  pick: (hole: Hole) => Tree | undefined,
  kept?: string,
): Tree {
  function keep({ call, values }: Hole, tree: Tree): Tree {
    const list = findList(call);
    if (!list || !values) return tree;
    const items = values.map((value): Tree => {
      const filled = fill(value);
      return filled.length === 1 ? filled[0] : { kind: "list", items: filled, span: value.span };
    });
    return callTree(call, { ...list, items });
  }
  function compose(scalar: Scalar, operands: readonly Operand[]): Tree {
    const values = operands.flatMap(({ tree }) => fill(tree)).filter((value) => value.kind === "scalar");
    if (values.length < operands.length) return { kind: "broken", span: scalar.span };
    const text = replaceOperands(
      scalar.text,
      operands,
      values.map((value) => asOperand(value.text)),
    );
    return { ...scalar, value: text, text, style: "arithmetic", usedAs: values.flatMap(({ usedAs = [] }) => usedAs) };
  }
  function fill(tree: Tree): readonly Tree[] {
    const operands = formulas.get(tree);
    if (operands && tree.kind === "scalar") return [compose(tree, operands)];
    const hole = holes.get(tree);
    if (hole) {
      if (hole.call.name === kept) return [keep(hole, tree)];
      const value: Tree = pick(hole) ?? { kind: "broken", span: tree.span };
      if (hole.role === "layer" && value.kind === "list") return value.items.flatMap(fill);
      return fill(value).filter((filled) => hole.role !== "setting" || !isLeftOut(filled));
    }
    if (tree.kind === "list") return [{ ...tree, items: tree.items.flatMap(fill) }];
    if (tree.kind !== "map") return [tree];
    return [
      { ...tree, entries: tree.entries.flatMap((entry) => fill(entry.value).map((value) => ({ ...entry, value }))) },
    ];
  }
  return holes.size === 0 ? root : fill(root)[0];
}
