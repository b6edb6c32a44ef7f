import { failOnErrors } from "../../grammar/diagnostic.js";
import { load } from "../../runtime/model.js";
import type { RunOptions } from "../../runtime/options.js";
import { requirementIn, unmet } from "../../runtime/scoring/require.js";
import { classTables, metricsTable } from "../tables.js";
import { onWarning, print, printJson, UsageError } from "../terminal.js";

interface Flags extends Pick<RunOptions, "backend" | "target" | "threads"> {
  set?: string[];
  labels?: string;
  json?: boolean;
  require?: string[];
}

export async function run(
  modelPath: string,
  dataPath: string,
  { labels, json, require: gates = [], ...options }: Flags,
): Promise<void> {
  const requirements = gates.map((text) => {
    const requirement = requirementIn(text);
    if (typeof requirement === "string") throw new UsageError(`--require ${text}: ${requirement}`);
    return requirement;
  });
  const model = await load(modelPath);
  const file = dataPath === "-" ? process.stdin : dataPath;
  const result = await model.evaluate(labels === undefined ? file : { kind: "idx", images: dataPath, labels }, {
    ...options,
    onWarning,
  });
  const headline = metricsTable([{ name: "", rows: result.rows, metrics: result }]).replace(/^ {2}/gm, "");
  await (json ? printJson(result) : print("classes" in result ? `${headline}\n${classTables(result)}` : headline));
  failOnErrors(unmet(result, requirements, modelPath));
}
