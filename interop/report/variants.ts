// A blend's variants in words and as the rows of a table, for the terminal and for the report alike.
import type { Explanation, VariantExplanation } from "../../compiler/plan/explain.js";
import { count, groupDigits } from "../../grammar/diagnostics/wording.js";
import { iterationUnit } from "../../runtime/solvers/monitor.js";
import type { Report, Setup, VariantSummary } from "../../runtime/training/report.js";
import { figure } from "./rows.js";

/** More would push a table off the screen. `explain --json` has them all. */
const MAX_SETTINGS = 4;

/** The layers of one kind that agree in a setting, as those of a `repeat` do, are named once. */
export function describeSettings({ settings }: VariantExplanation, max = MAX_SETTINGS): string {
  const groups = new Map<string, string>();
  for (const [name, value] of Object.entries(settings)) {
    const general = `${name.replace(/_\d+\./, ".")}=${value}`;
    groups.set(general, groups.has(general) ? general : `${name}=${value}`);
  }
  const all = [...groups.values()];
  return (all.length > max ? [...all.slice(0, max - 1), `${all.length - max + 1} more`] : all).join(", ");
}

/** What is about to be trained. */
export function describeJob({
  folds,
  variants,
  split,
}: Pick<Setup, "folds" | "variants" | "split">): string | undefined {
  if (folds && split.by === "time")
    return `${variants ? `${variants} variants on ` : ""}${folds} folds, each judged after the rows before it; then ${folds}${variants ? " of each kept variant" : ""} on all rows`;
  if (!variants) return folds ? `${folds}, each without one fold of the rows` : undefined;
  return folds
    ? `up to ${variants * folds}: ${variants} variants on ${folds} folds, blended out of fold`
    : `${variants} variants, blended on the validation rows`;
}

/** What was trained, and what became of it. */
export function describeMembers({ members = [], optimizer, parameters }: Report): string {
  const lengths = members.map(({ iterations }) => iterations);
  const least = Math.min(...lengths);
  const most = Math.max(...lengths);
  const range = `${least < most ? `${groupDigits(least)} to ` : ""}${count(most, iterationUnit(optimizer))}`;
  const kept = members.filter(({ weight }) => weight > 0).length;
  return `${count(members.length, "member")} for ${range}; the model has ${kept < members.length ? kept : "them all"}, with ${count(parameters, "parameter")}`;
}

/** A loss on some folds can be compared only with the others' on the same folds. This is the least of those. */
function findLeastLoss({ blend = [], members = [] }: Report, folds: number): number {
  const lossOf = ({ variant }: VariantSummary): number =>
    members
      .filter((member) => member.variant === variant && member.fold < folds)
      .reduce((sum, { validation_loss: loss }) => sum + loss / folds, 0);
  return Math.min(...blend.filter((summary) => summary.folds >= folds).map(lossOf));
}

function describeFate({ status, folds }: VariantSummary, report: Report): string {
  switch (status) {
    case "kept":
      return "kept";
    case "unused":
      return "no weight";
    case "dropped":
      return `dropped after fold ${folds}, behind ${figure(findLeastLoss(report, folds))}`;
    case "diverged":
      return report.folds ? `diverged in fold ${folds + 1}` : "diverged";
    case "absent":
      return "not in the first model";
  }
}

export const BLEND_ALIGNMENT = "lrrl";

/** How each variant fared in training. */
export function blendRows(report: Report, { members }: Explanation): string[][] {
  const { blend = [], folds } = report;
  return [
    ["variant", `${folds ? "out-of-fold" : "validation"} loss`, "weight", "result", "settings"],
    ...blend.map((summary, i) => [
      String(i + 1),
      summary.validation_loss === undefined ? "-" : figure(summary.validation_loss),
      summary.weight > 0 ? summary.weight.toFixed(3) : "-",
      describeFate(summary, report),
      members ? describeSettings(members.variants[i]) : "",
    ]),
  ];
}

export const SIZE_ALIGNMENT = "lrrrrl";

/** What each variant's members take together. The column of weights is empty before training. */
export function sizeRows({ members: blend, parameters, flops }: Explanation): string[][] {
  const variants = blend?.variants ?? [];
  const all = variants.reduce((sum, { members }) => sum + members, 0);
  const isTrained = variants.some(({ weight }) => weight !== undefined);
  return [
    ["variant", "members", "parameters", "FLOPs/row", isTrained ? "weight" : "", variants.length > 1 ? "settings" : ""],
    ...variants.map((variant, i) => [
      String(i + 1),
      ...[1, variant.parameters, variant.flops].map((each) => groupDigits(variant.members * each)),
      variant.weight?.toFixed(3) ?? "",
      describeSettings(variant),
    ]),
    ["total", ...[all, parameters, flops].map(groupDigits), "", ""],
  ];
}

export interface NetworkGroup {
  /** From 1. */
  readonly variants: number[];
  readonly layers: Explanation["layers"];
}

/** The networks of the variants that have members. Variants whose layers have the same figures share one. */
export function groupNetworks({ members, layers }: Explanation): NetworkGroup[] {
  if (!members) return [{ variants: [1], layers }];
  const groups = new Map<string, NetworkGroup>();
  for (const [i, variant] of members.variants.entries()) {
    if (variant.members === 0) continue;
    const key = JSON.stringify(variant.layers);
    const group = groups.get(key) ?? { variants: [], layers: variant.layers };
    group.variants.push(i + 1);
    groups.set(key, group);
  }
  return [...groups.values()];
}

export const nameVariants = (variants: readonly number[]): string =>
  `variant${variants.length > 1 ? "s" : ""} ${variants.join(", ")}`;
