import { load } from "../../api/model.js";
import { importance, type ImportanceOptions } from "../../runtime/inference/importance/importance.js";
import { importanceTable } from "../terminal/importance.js";
import { onWarning, print, printJson, status } from "../terminal/output.js";
import { createProgressListeners } from "../terminal/progress.js";

interface Flags extends Pick<
  ImportanceOptions,
  "backend" | "target" | "threads" | "set" | "rows" | "repeats" | "seed" | "elements"
> {
  column?: string[];
  labels?: string;
  json?: boolean;
}

export async function run(modelPath: string, dataPath: string, flags: Flags): Promise<void> {
  const { column: columns, labels, json, ...options } = flags;
  const model = await load(modelPath);
  const file = dataPath === "-" ? process.stdin : dataPath;
  const result = await importance(model, labels === undefined ? file : { kind: "idx", images: dataPath, labels }, {
    ...options,
    columns,
    onWarning,
    onRead: createProgressListeners().onRead,
    onProgress: (fraction) => status(`shuffling ${Math.floor(100 * fraction)}%`),
  });
  const { isTTY, columns: width } = process.stdout;
  await (json ? printJson(result) : print(importanceTable(result, isTTY ? width || 80 : undefined)));
}
