import { load } from "../../api/model.js";
import { checkOutput, writeWhole } from "../../data/io/disk.js";
import { note } from "../terminal/output.js";

const MODULE_EXTENSION = /\.mjs$/i;

async function exportModule(path: string, output: string): Promise<void> {
  const declarations = output.replace(MODULE_EXTENSION, ".d.mts");
  await checkOutput(declarations, [path]);
  const { code, types } = await (await load(path)).toModule();
  await writeWhole(output, [code]);
  await writeWhole(declarations, [types]);
  note(`wrote ${output} and ${declarations}`);
}

export async function run(path: string, { output }: { output: string }): Promise<void> {
  await checkOutput(output, [path]);
  if (MODULE_EXTENSION.test(output)) return exportModule(path, output);
  await writeWhole(output, [await (await load(path)).toOnnx()]);
  note(`wrote ${output}`);
  if (/\.c?js$/i.test(output)) note("it holds ONNX; for a JavaScript module, end the name with .mjs");
}
