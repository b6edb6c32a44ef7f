// Reads a spec's tree, and then checks its settings against each other.
import { inSourceOrder, withoutRepeats, type Diagnostic } from "../diagnostics/diagnostic.js";
import { child, placeOf, spanAt, type Path, type Tree } from "../syntax/tree.js";
import type { LocatedSpec } from "./located.js";
import { readTree } from "./read.js";
import { checkSettings } from "./settings.js";
import { listSymbols } from "./symbols.js";

/** Goes on past errors, so that one run reports them all. */
export function checkTree(written: Tree, syntaxErrors: readonly Diagnostic[] = []): LocatedSpec {
  const { spec, root, defined, diagnostics, faulty } = readTree(written);
  const find = (path: Path): Tree | undefined => path.reduce<Tree | undefined>(child, root);
  const isErrorFree = (tree: Tree): boolean => {
    if (tree.kind === "broken" || faulty.has(tree)) return false;
    if (tree.kind === "list") return tree.items.every(isErrorFree);
    return tree.kind === "scalar" || tree.entries.every(({ value }) => isErrorFree(value));
  };
  const located: LocatedSpec = {
    spec,
    at: (path, part) => placeOf(spanAt(root, path, part)),
    has: (path) => find(path) !== undefined,
    isSound: (path) => {
      const tree = find(path);
      return tree === undefined || isErrorFree(tree);
    },
    symbols: () => listSymbols(defined),
    diagnostics: [],
  };
  const all = [...syntaxErrors, ...diagnostics, ...checkSettings(located)];
  return { ...located, diagnostics: inSourceOrder(withoutRepeats(all)) };
}
