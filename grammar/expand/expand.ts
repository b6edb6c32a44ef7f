// From the tree as it is written to a tree in the shape of the Spec: no blocks, no repeats, no arithmetic, and every
// argument under its name.
import type { Diagnostic } from "../diagnostics/diagnostic.js";
import { lookUp, type Field } from "../schema/declare.js";
import { SECTIONS } from "../schema/vocabulary.js";
import { holdsLayers } from "../schema/written.js";
import type { Entry, Tree } from "../syntax/tree.js";
import { argumentsOf, readCall } from "./calls.js";
import { readDefinitions, recordUse, sortByCalls, type CallSite, type Definitions } from "./definitions.js";
import { checkFunctions } from "./functions.js";
import { LayerExpander } from "./layers.js";
import { Reporter } from "./reporter.js";
import { LITERAL, ValueResolver, type Defined } from "./values.js";

export interface Expansion {
  readonly root: Tree;
  readonly defined: Defined;
  readonly diagnostics: readonly Diagnostic[];
  /**
   * The layers of every block, and of the repeats that give nothing, written out on their own so that they are checked
   * even where the network does not reach them.
   */
  readonly trial: { readonly layers: readonly Tree[]; readonly diagnostics: readonly Diagnostic[] };
}

function findBlockCalls(list: Tree | undefined, blocks: Definitions): CallSite[] {
  return (list?.kind === "list" ? list.items : []).flatMap((statement) => {
    const call = readCall(statement);
    if (!call) return [];
    if (holdsLayers(call.name)) return argumentsOf(call).flatMap(({ value }) => findBlockCalls(value, blocks));
    const callee = blocks.get(call.name);
    if (callee) recordUse(callee, call.nameSpan);
    return callee ? [{ callee, span: call.span }] : [];
  });
}

/** What `at` and `isSound` need of the functions: each one's name, and whether it has an error. */
function outlineFunctions(written: Tree, { soundFunctions }: Defined): Tree {
  if (written.kind !== "map") return { kind: "broken", span: written.span };
  const entries = written.entries.map(({ key, keySpan, value }): Entry => {
    return {
      key,
      keySpan,
      value: soundFunctions.has(key) ? { ...value, span: keySpan } : { kind: "broken", span: keySpan },
    };
  });
  return { ...written, entries };
}

export function expandTree(written: Tree): Expansion {
  const reporter = new Reporter();
  const functions = readDefinitions(written, "function", reporter);
  const blocks = readDefinitions(written, "block", reporter);
  const defined: Defined = { functions, blocks, soundFunctions: checkFunctions(functions, reporter) };
  const { recursive } = sortByCalls(blocks, ({ body }) => findBlockCalls(body, blocks), reporter);

  const network = new LayerExpander(defined, recursive, reporter, false);
  const values = new ValueResolver(defined, reporter);
  function expandSection({ key, value }: Entry): Tree {
    if (key === "network") return network.expandNetwork(value);
    if (key === "functions") return outlineFunctions(value, defined);
    const type = lookUp<Field>(SECTIONS, key)?.type;
    return type ? values.resolve(type, value, LITERAL) : value;
  }
  const sections = written.kind === "map" ? written.entries.filter(({ key }) => key !== "blocks") : [];
  const entries = sections.map((section) => ({ ...section, value: expandSection(section) }));

  const trialReporter = new Reporter();
  const trial = new LayerExpander(defined, recursive, trialReporter, true);
  const layers = [
    // A default that every call replaces need not suit the block.
    ...[...blocks.values()].flatMap((block) => trial.tryBlock(block, !network.called.has(block))),
    ...network.skipped.flatMap((body) => trial.tryList(body)),
  ];
  return {
    root: written.kind === "map" ? { ...written, entries } : written,
    defined,
    diagnostics: reporter.diagnostics,
    trial: { layers, diagnostics: trialReporter.diagnostics },
  };
}
