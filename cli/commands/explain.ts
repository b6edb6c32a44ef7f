import { dump, explain, type Stage } from "../../api/explain.js";
import { compile } from "../../api/plans.js";
import type { Explanation } from "../../compiler/plan/explain.js";
import { byteSize, count, groupDigits } from "../../grammar/diagnostics/wording.js";
import { kernelRows, LAYER_ALIGNMENT, layerRows } from "../../interop/report/rows.js";
import type { RunOptions } from "../../runtime/options.js";
import { onWarning, print, printJson, UsageError } from "../terminal/output.js";
import { stripControls, table } from "../terminal/tables.js";

function render(explanation: Explanation): string {
  const { model, task, loss, precision, arena, programs } = explanation;
  const listings = programs
    .filter(({ kernels }) => kernels.length > 0)
    .map((program) => {
      const { name, rows, flops, kernels } = program;
      return `${name}: ${rows > 0 ? `${count(rows, "row")}, ` : ""}${count(kernels.length, "kernel")}, ${groupDigits(flops)} FLOPs\n${table(kernelRows(program), "rl")}`;
    });
  const headline = `${stripControls(model ?? "model")}: ${task}, ${loss} loss, ${precision}, an arena of ${byteSize(arena)}\n`;
  return [headline, table(layerRows(explanation), LAYER_ALIGNMENT), ...listings].join("\n");
}

interface Flags extends Pick<RunOptions, "backend" | "target"> {
  data?: string;
  set?: string[];
  stage?: Stage;
  json?: boolean;
}

export async function run(path: string, flags: Flags): Promise<void> {
  const { data, set, stage, json } = flags;
  if (json && stage && stage !== "plan") throw new UsageError(`--stage ${stage} is text, and cannot go with --json`);
  const plan = await compile(path, { data, set, onWarning });
  if (stage) await print(await dump(plan, stage, flags));
  else await (json ? printJson(explain(plan)) : print(render(explain(plan))));
}
