// What `init` writes about groups and times: hints where the rows are split at random, and else what the split allows.
import { asWritten } from "../../data/features/columns/markers.js";
import type { SplitColumn } from "../../data/features/columns/split-column.js";
import { findSplitHints, type Candidate } from "../../data/features/detect/splits.js";
import { checkSplitColumn } from "../../data/features/prepare/split-rows.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { detectSyntax } from "../../grammar/parse.js";
import { toComment } from "../../runtime/training/recipe.js";

/** Comments for the `data` section: lines of their own, or where there is no room a few words for `holdout`. */
export interface Hints {
  readonly lines: readonly string[];
  readonly brief?: string;
}

const REASONS = { group: "to test on ones that training has not seen", time: "to test on the latest rows" } as const;

export function writeHints(candidates: readonly Candidate[], file: string): Hints {
  const found = findSplitHints(candidates);
  const hints = (["group", "time"] as const).flatMap((key) => {
    const name = found[key];
    if (name === undefined) return [];
    const isYaml = detectSyntax(file) === "yaml";
    return { key, setting: isYaml ? `${key}: ${JSON.stringify(name)}` : `${key} = ${asWritten(name)}` };
  });
  if (hints.length === 0) return { lines: [] };
  return {
    lines: hints.map(({ key, setting }, i) => toComment(`${i > 0 ? "Or add" : "Add"} \`${setting}\` ${REASONS[key]}.`)),
    brief: `a random test set; consider ${hints.map(({ setting }) => `\`${setting}\``).join(" or ")}`,
  };
}

/** The most folds that the groups or times allow beside a holdout. Fails if they do not allow the holdout. */
export function countPossibleFolds(probe: LocatedSpec, column: SplitColumn | undefined, file: string): number {
  if (!column) return Infinity;
  const found = checkSplitColumn({ ...probe, at: () => ({ file }) }, column.finish());
  return found - (column.setting.by === "time" ? 2 : 1);
}
