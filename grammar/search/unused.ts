// Where the optimizer is a choice, a setting such as `epochs` is meant for the trials whose optimizer has it.
import { readCall } from "../expand/calls.js";
import type { Hole, Template } from "../expand/holes.js";
import { ONLY_WITH } from "../schema/vocabulary.js";
import { CHOICE, LEFT_OUT, SHARED_SETTINGS } from "../schema/written.js";
import { child, type Tree } from "../syntax/tree.js";

export type Setting = readonly [section: string, key: string];

/** What `train.optimizer` is if it is left out. */
const DEFAULT_OPTIMIZER = "adam";

/** The settings that the optimizers of one trial have no use for, and another trial's optimizer has. */
export function listUnusedSettings({ root, holes }: Template, pick: (choice: Hole) => Tree | undefined): Setting[] {
  function optimizersIn(tree: Tree | undefined, isPicked: boolean): string[] {
    const hole = tree && holes.get(tree);
    if (hole?.call.name === CHOICE.name && isPicked) return optimizersIn(pick(hole), isPicked);
    if (hole) return hole.values?.flatMap((value) => optimizersIn(value, isPicked)) ?? [];
    const name = (tree && readCall(tree)?.name) ?? LEFT_OUT;
    return [name === LEFT_OUT ? DEFAULT_OPTIMIZER : name];
  }
  const written = child(child(root, "train"), "optimizer");
  const own = optimizersIn(written, true);
  const all = optimizersIn(written, false);
  return ONLY_WITH.flatMap(([section, key, users]): Setting[] => {
    const hasIt = (name: string): boolean => users.some((user) => user === name);
    const isUsed = SHARED_SETTINGS.includes(key) ? own.every(hasIt) : own.some(hasIt);
    const isMeant = own.length < all.length && all.some(hasIt);
    return !isUsed && isMeant && child(child(root, section), key) ? [[section, key]] : [];
  });
}

export function withoutSettings(root: Tree, settings: readonly Setting[]): Tree {
  if (root.kind !== "map" || settings.length === 0) return root;
  const entries = root.entries.map((section) => {
    const { value } = section;
    if (value.kind !== "map") return section;
    const kept = value.entries.filter(
      (entry) => !settings.some(([own, key]) => own === section.key && key === entry.key),
    );
    return { ...section, value: { ...value, entries: kept } };
  });
  return { ...root, entries };
}
