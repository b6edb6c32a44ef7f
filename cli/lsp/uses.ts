// Finds the statement at a position, and each place in the expanded network that it stands for.
import { checkTree } from "../../grammar/check/check.js";
import { locateVariants, type LocatedSpec } from "../../grammar/check/located.js";
import { findLayersAt } from "../../grammar/check/symbols.js";
import { argumentsOf, callTree, readCall, type Call } from "../../grammar/expand/calls.js";
import { findHoles, type Template } from "../../grammar/expand/holes.js";
import { parseTree } from "../../grammar/format/edit.js";
import type { Syntax } from "../../grammar/parse.js";
import { allLayers, type PlacedLayer } from "../../grammar/schema/wiring.js";
import { DEFINITIONS, EACH, holdsLayers, wiringOf } from "../../grammar/schema/written.js";
import { showValue, type Dimension } from "../../grammar/search/dimension.js";
import { openSpace, type Space } from "../../grammar/search/space.js";
import { child, placeOf, type Source, type Span, type Tree } from "../../grammar/syntax/tree.js";

/** Lines and columns count from 1. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

interface Statement {
  readonly tree: Tree;
  readonly call: Call;
  /** Directly inside `concat`, `add` or `multiply`. */
  readonly isBranch: boolean;
}

/** The statements of a list at any depth, each before those inside it. */
function listStatements(list: Tree | undefined, holes: Template["holes"], isBranch = false): Statement[] {
  return (list?.kind === "list" ? list.items : []).flatMap((tree) => {
    const values = holes.get(tree)?.values?.flatMap((value) => (value.kind === "list" ? value.items : value));
    if (values) return listStatements({ kind: "list", items: values, span: tree.span }, holes, isBranch);
    const call = readCall(tree);
    if (!call) return [];
    const holdsBranches = call.name === "repeat" ? isBranch : wiringOf(call.name) === "branches";
    const inner = holdsLayers(call.name) ? argumentsOf(call) : [];
    return [{ tree, call, isBranch }, ...inner.flatMap(({ value }) => listStatements(value, holes, holdsBranches))];
  });
}

/** The innermost statement whose first line holds the position. */
function findStatement({ root, holes }: Template, { line, column }: Position): Statement | undefined {
  const blocks = child(root, DEFINITIONS.block.section);
  const bodies = blocks?.kind === "map" ? blocks.entries.map(({ value }) => child(value, DEFINITIONS.block.body)) : [];
  const statements = [child(root, "network"), ...bodies].flatMap((list) => listStatements(list, holes));
  return statements.findLast(({ tree }) => {
    const { line: own, column: start = 0, length = 0 } = placeOf(tree.span);
    return own === line && start <= column && column <= start + length;
  });
}

function replaceNode(tree: Tree, old: Tree, next: Tree): Tree {
  if (tree === old) return next;
  if (tree.kind === "list") return { ...tree, items: tree.items.map((item) => replaceNode(item, old, next)) };
  if (tree.kind !== "map") return tree;
  return { ...tree, entries: tree.entries.map((entry) => ({ ...entry, value: replaceNode(entry.value, old, next) })) };
}

/** The place of a chain that is not in the text. No file has this name. */
const MARK: Span = { source: { file: "", text: "" }, start: 0, end: 0 };

export interface VariantUses {
  /** The plain spec that the paths of `uses` lead into. */
  readonly located: LocatedSpec;
  readonly uses: readonly PlacedLayer[];
}

export interface Uses {
  /** As it is written. */
  readonly name: string;
  readonly variants: readonly VariantUses[];
  /** In a spec with `choice` or `range`: the values that the network was given, each as `name = value`. */
  readonly example: readonly string[];
}

function covers(span: Span, { line, column }: Position): boolean {
  const isBefore = (offset: number): boolean => {
    const { line: own = 0, column: start = 0 } = placeOf({ ...span, start: offset });
    return own < line || (own === line && start <= column);
  };
  return isBefore(span.start) && !isBefore(span.end + 1);
}

/** A plain tree in which the text at the position counts: each choice around it takes the value that holds it. */
function fillAround(space: Space, position: Position): { tree: Tree; example: string[] } {
  const { dimensions, unknowns } = space;
  const point = unknowns.reduce(
    (others, { hole }, d) => {
      const index = hole.values?.findIndex(({ span }) => covers(span, position)) ?? -1;
      return index < 0 ? others : space.put(others, d, index);
    },
    space.checkExtremes(({ diagnostics }) => diagnostics).example,
  );
  const isShown = ({ section }: Dimension, d: number): boolean =>
    (section === "network" || section === DEFINITIONS.block.section) && space.isActive(point, d);
  const example = dimensions.flatMap((dimension, d) => (isShown(dimension, d) ? showValue(dimension, point[d]) : []));
  return { tree: space.fillTree(point), example };
}

export function findUses(given: LocatedSpec, source: Source, syntax: Syntax, position: Position): Uses | undefined {
  const whole = parseTree({ ...source, text: source.text.replace(/^\ufeff/, "") }, syntax);
  const filled = given.search && fillAround(openSpace(whole, given.search.origin, []), position);
  const { tree: written = whole, example = [] } = filled ?? {};
  const parsed = filled ? checkTree(written) : given;
  const template = findHoles(written, [EACH.name]);
  const statement = findStatement(template, position);
  if (!statement) return undefined;
  const { tree, call, isBranch } = statement;
  const { name } = call;
  const isBlock = parsed.symbols().some((symbol) => symbol.kind === "block" && symbol.name === name);
  if (!isBlock && name !== "repeat") {
    const { line, column } = placeOf(tree.span);
    const variants = locateVariants(parsed).map((located) => ({
      located,
      uses: findLayersAt(located, position.line, position.column).filter(({ path }) => {
        const place = located.at(path);
        return place.line === line && place.column === column;
      }),
    }));
    return { name, variants, example };
  }
  // A repeat among branches is several branches, so it has no one output.
  if (isBranch && !isBlock) return undefined;
  // Expansion leaves no trace of where one call or repeat ends and the next begins. A chain around it does, and changes
  // no shape.
  const chain = callTree({ name: "chain", nameSpan: MARK, span: MARK }, { kind: "list", items: [tree], span: MARK });
  const variants = locateVariants(checkTree(replaceNode(template.root, tree, chain))).map((located) => ({
    located,
    uses: allLayers(located.spec.network).filter(({ path }) => located.at(path).file === MARK.source.file),
  }));
  return { name, variants, example };
}
