import { count } from "../../grammar/wording.js";
import { checkOutput } from "../../runtime/files/disk.js";
import { planText } from "../../runtime/files/plan.js";
import { dataPathsOf } from "../../runtime/files/spec.js";
import { compile, savePlan } from "../../runtime/planning.js";
import { note, onWarning, print, printJson } from "../terminal.js";

export async function run(
  path: string,
  { output, data, set, json }: { output?: string; data?: string; set?: string[]; json?: boolean },
): Promise<void> {
  const plan = await compile(path, { data, set, onWarning });
  if (output === undefined) return print(planText(plan, process.cwd()));
  await checkOutput(output, [path, ...(data ? [data] : []), ...dataPathsOf(plan.source)]);
  await savePlan(plan, output);
  const kernels = plan.programs.reduce((sum, program) => sum + program.kernels.length, 0);
  if (json) await printJson({ plan: output, kernels, arena: plan.arena });
  else note(`wrote ${output}: ${count(kernels, "kernel")}`);
}
