import type { Explanation } from "../../compiler/explain.js";
import { showDimensions } from "../../compiler/network/layers.js";
import { byteSize, count, grouped } from "../../grammar/wording.js";
import { dump, explain, type Stage } from "../../runtime/explain.js";
import type { RunOptions } from "../../runtime/options.js";
import { compile } from "../../runtime/planning.js";
import { plain, table } from "../tables.js";
import { onWarning, print, printJson, UsageError } from "../terminal.js";

function render({
  model,
  task,
  loss,
  precision,
  input,
  layers,
  parameters,
  flops,
  arena,
  programs,
}: Explanation): string {
  const figures = (...values: number[]): string[] => values.map((value) => (value > 0 ? grouped(value) : ""));
  const network = table(
    [
      ["layer", "activation", "output", "parameters", "FLOPs/row"],
      ["input", "", showDimensions(input)],
      ...layers.map((layer) => [
        layer.name,
        layer.activation === "linear" ? "" : layer.activation,
        showDimensions(layer.output),
        ...figures(layer.parameters, layer.flops),
      ]),
      ["total", "", "", ...figures(parameters, flops)],
    ],
    "lllr",
  );
  const listings = programs
    .filter(({ kernels }) => kernels.length > 0)
    .map(({ name, rows, flops, kernels }) => {
      const lines = kernels.map((kernel, i) => [
        ` ${i}`,
        kernel.kind,
        kernel.shape.join(" x "),
        kernel.fused.join(" + "),
      ]);
      return `${name}: ${rows > 0 ? `${count(rows, "row")}, ` : ""}${count(kernels.length, "kernel")}, ${grouped(flops)} FLOPs\n${table(lines, "rl")}`;
    });
  return [
    `${plain(model ?? "model")}: ${task}, ${loss} loss, ${precision}, an arena of ${byteSize(arena)}\n`,
    network,
    ...listings,
  ].join("\n");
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
