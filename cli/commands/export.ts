import { load } from "../../api/model.js";
import { checkOutput, writeWhole } from "../../data/io/disk.js";
import { note } from "../terminal/output.js";

export async function run(path: string, { output }: { output: string }): Promise<void> {
  await checkOutput(output, [path]);
  await writeWhole(output, [await (await load(path)).toOnnx()]);
  note(`wrote ${output}`);
}
