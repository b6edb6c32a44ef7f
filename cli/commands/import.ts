import { Model } from "../../api/model.js";
import { checkOutput } from "../../data/io/disk.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { showCall } from "../../grammar/schema/functions.js";
import { importSpark } from "../../interop/spark/import.js";
import { note, onWarning } from "../terminal/output.js";

export async function run(folder: string, { output }: { output: string }): Promise<void> {
  await checkOutput(output, [folder]);
  const model = new Model(await importSpark(folder, { onWarning }));

  await model.save(output);
  const layers = model.spec.network.map((layer) =>
    "units" in layer ? `${layer.kind}(${layer.units}, activation: ${showCall(layer.activation)})` : layer.kind,
  );
  note(`wrote ${output}: ${count(model.profile.shape[0], "input")}, network { ${layers.join("; ")} }`);
}
