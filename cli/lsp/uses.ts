// Finds the statement at a position, and each place in the expanded network that it stands for.
import { checkTree } from "../../grammar/check/check.js";
import { locateVariants, type LocatedSpec } from "../../grammar/check/located.js";
import { findLayersAt } from "../../grammar/check/symbols.js";
import { argumentsOf, callTree, readCall, type Call } from "../../grammar/expand/calls.js";
import { findHoles, type Template } from "../../grammar/expand/holes.js";
import type { Syntax } from "../../grammar/parse.js";
import { allLayers, type PlacedLayer } from "../../grammar/schema/wiring.js";
import { DEFINITIONS, EACH, holdsLayers, wiringOf } from "../../grammar/schema/written.js";
import { parseDsl } from "../../grammar/syntax/dsl.js";
import { child, placeOf, type Source, type Span, type Tree } from "../../grammar/syntax/tree.js";
import { parseYaml } from "../../grammar/syntax/yaml.js";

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
}

export function findUses(parsed: LocatedSpec, source: Source, syntax: Syntax, position: Position): Uses | undefined {
  const written = (syntax === "yaml" ? parseYaml : parseDsl)(
    { ...source, text: source.text.replace(/^\ufeff/, "") },
    [],
  );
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
    return { name, variants };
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
  return { name, variants };
}
