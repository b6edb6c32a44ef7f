import { inSourceOrder, type Diagnostic, type Place } from "./diagnostic.js";
import { checkMeaning } from "./meaning.js";
import { readSpec } from "./normalize.js";
import { checkSchema } from "./reword.js";
import { child, placeOf, spanAt, type Path, type Tree } from "./tree.js";
import type { Spec } from "./vocabulary.js";

/** A spec that knows where each of its settings was written. */
export interface LocatedSpec {
  readonly spec: Spec;
  /** The place of a setting's value or key; for a default, of the section that would hold it. */
  readonly at: (path: Path, part?: "key" | "value") => Place;
  /** Whether the setting was written, rather than defaulted. */
  readonly has: (path: Path) => boolean;
  /** Whether the setting is free of errors. `spec` holds a default in place of one that is not. */
  readonly isSound: (path: Path) => boolean;
  readonly diagnostics: readonly Diagnostic[];
}

/** Checks a tree's schema and meaning, going on past errors so that one run reports them all. */
export function checkTree(root: Tree, syntaxErrors: readonly Diagnostic[] = []): LocatedSpec {
  const { diagnostics, faulty } = checkSchema(root);
  const find = (path: Path): Tree | undefined => path.reduce<Tree | undefined>(child, root);
  const isWhole = (tree: Tree): boolean => {
    if (tree.kind === "broken" || faulty.has(tree)) return false;
    if (tree.kind === "list") return tree.items.every(isWhole);
    return tree.kind === "scalar" || tree.entries.every(({ value }) => isWhole(value));
  };
  const located: LocatedSpec = {
    spec: readSpec(root, faulty),
    at: (path, part) => placeOf(spanAt(root, path, part)),
    has: (path) => find(path) !== undefined,
    isSound: (path) => {
      const tree = find(path);
      return tree === undefined || isWhole(tree);
    },
    diagnostics: [],
  };
  return { ...located, diagnostics: inSourceOrder([...syntaxErrors, ...diagnostics, ...checkMeaning(located)]) };
}
