// Checks a spec's tree against the schema, and then its settings against each other.
import { inSourceOrder, type Diagnostic } from "../diagnostics/diagnostic.js";
import { readSpec } from "../schema/normalize.js";
import { child, placeOf, spanAt, type Path, type Tree } from "../syntax/tree.js";
import type { LocatedSpec } from "./located.js";
import { checkSchema } from "./schema-errors.js";
import { checkSettings } from "./settings.js";

/** Goes on past errors, so that one run reports them all. */
export function checkTree(root: Tree, syntaxErrors: readonly Diagnostic[] = []): LocatedSpec {
  const { diagnostics, faulty } = checkSchema(root);
  const find = (path: Path): Tree | undefined => path.reduce<Tree | undefined>(child, root);
  const isErrorFree = (tree: Tree): boolean => {
    if (tree.kind === "broken" || faulty.has(tree)) return false;
    if (tree.kind === "list") return tree.items.every(isErrorFree);
    return tree.kind === "scalar" || tree.entries.every(({ value }) => isErrorFree(value));
  };
  const located: LocatedSpec = {
    spec: readSpec(root, faulty),
    at: (path, part) => placeOf(spanAt(root, path, part)),
    has: (path) => find(path) !== undefined,
    isSound: (path) => {
      const tree = find(path);
      return tree === undefined || isErrorFree(tree);
    },
    diagnostics: [],
  };
  return { ...located, diagnostics: inSourceOrder([...syntaxErrors, ...diagnostics, ...checkSettings(located)]) };
}
