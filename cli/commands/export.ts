import { checkOutput, writeWhole } from "../../runtime/files/disk.js";
import { load } from "../../runtime/model.js";
import { note } from "../terminal.js";

export async function run(path: string, { output }: { output: string }): Promise<void> {
  await checkOutput(output, [path]);
  await writeWhole(output, [await (await load(path)).toOnnx()]);
  note(`wrote ${output}`);
}
