import { load } from "../../api/model.js";
import { failOnErrors } from "../../grammar/diagnostics/diagnostic.js";
import { findUnmet, parseRequirement } from "../../runtime/metrics/requirements.js";
import type { RunOptions } from "../../runtime/options.js";
import { onWarning, print, printJson, UsageError } from "../terminal/output.js";
import { classTables, metricsTable } from "../terminal/tables.js";

interface Flags extends Pick<RunOptions, "backend" | "target" | "threads"> {
  set?: string[];
  labels?: string;
  json?: boolean;
  require?: string[];
}

export async function run(
  modelPath: string,
  dataPath: string,
  { labels, json, require: conditions = [], ...options }: Flags,
): Promise<void> {
  const requirements = conditions.map((text) => {
    const requirement = parseRequirement(text);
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
  failOnErrors(findUnmet(result, requirements, modelPath));
}
