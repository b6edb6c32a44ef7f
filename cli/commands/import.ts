import { count } from "../../grammar/wording.js";
import { checkOutput } from "../../runtime/files/disk.js";
import { importSpark } from "../../runtime/files/spark-model.js";
import { note, onWarning } from "../terminal.js";

export async function run(folder: string, { output }: { output: string }): Promise<void> {
  await checkOutput(output, [folder]);
  const model = await importSpark(folder, { onWarning });
  await model.save(output);
  const layers = model.spec.network.map((layer) =>
    layer.kind === "dense" ? `dense(${layer.units}, activation: ${layer.activation})` : layer.kind,
  );
  note(`wrote ${output}: ${count(model.profile.shape[0], "input")}, network { ${layers.join("; ")} }`);
}
