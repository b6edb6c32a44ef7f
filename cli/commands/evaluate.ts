import { load } from "../../runtime/model.js";
import type { RunOptions } from "../../runtime/options.js";
import { classTables, metricsTable } from "../tables.js";
import { onWarning, print, printJson } from "../terminal.js";

interface Flags extends Pick<RunOptions, "backend" | "target" | "threads"> {
  set?: string[];
  labels?: string;
  json?: boolean;
}

export async function run(modelPath: string, dataPath: string, { labels, json, ...options }: Flags): Promise<void> {
  const model = await load(modelPath);
  const file = dataPath === "-" ? process.stdin : dataPath;
  const result = await model.evaluate(labels === undefined ? file : { kind: "idx", images: dataPath, labels }, {
    ...options,
    onWarning,
  });
  if (json) return printJson(result);
  const headline = metricsTable([{ name: "", rows: result.rows, metrics: result }]).replace(/^ {2}/gm, "");
  await print("classes" in result ? `${headline}\n${classTables(result)}` : headline);
}
