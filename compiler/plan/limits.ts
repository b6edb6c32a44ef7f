// The budgets of a spec's `limits` section.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, groupDigits, parseSize } from "../../grammar/diagnostics/wording.js";
import type { Network } from "../network/shapes.js";
import { explainPlan } from "./explain.js";
import type { Plan } from "./plan.js";

/** `isLeast` says that the widths are the smallest that data could give. */
export function checkLimits(located: LocatedSpec, plan: Plan, network: Network, isLeast = false): Diagnostic[] {
  const { limits } = located.spec;
  const { parameters, flops, arena } = explainPlan(plan, network);
  const budgets = [
    ["parameters", parameters, limits.parameters, (amount: number) => count(amount, "parameter")],
    ["flops", flops, limits.flops, (amount: number) => `${count(amount, "FLOP")} a row`],
    [
      "memory",
      arena,
      limits.memory === undefined ? undefined : parseSize(limits.memory),
      (bytes: number) => `${groupDigits(bytes)} bytes of memory`,
    ],
  ] as const;
  return budgets.flatMap(([key, amount, limit, show]) => {
    if (limit === undefined || amount <= limit) return [];
    const message = `the model takes ${isLeast ? "at least " : ""}${show(amount)}, over the limit of ${groupDigits(limit)}`;
    return diagnose("overBudget", message, located.at(["limits", key]), "`mlspec explain` shows what each layer takes");
  });
}
