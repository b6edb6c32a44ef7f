import { checkOutput } from "../../runtime/files/disk.js";
import { dataPathsOf } from "../../runtime/files/spec.js";
import type { RunOptions } from "../../runtime/options.js";
import { openTrainable } from "../../runtime/planning.js";
import { train } from "../../runtime/training/train.js";
import { listeners } from "../progress.js";
import { metricsTable } from "../tables.js";
import { note, onWarning, print, printJson } from "../terminal.js";

interface Flags extends Pick<RunOptions, "backend" | "target" | "threads"> {
  output?: string;
  data?: string;
  test?: string;
  set?: string[];
  json?: boolean;
}

export async function run(path: string, { output, json, set, ...options }: Flags): Promise<void> {
  const { source, plan } = await openTrainable(path, { set });
  if (output !== undefined)
    await checkOutput(output, [path, options.data ?? [], options.test ?? [], dataPathsOf(source)].flat());
  const { model, report } = await train(plan ?? source, { ...options, ...listeners(), onWarning });
  if (output !== undefined) await model.save(output);
  note(output === undefined ? "the model is not kept: add -o <file> to save it" : `wrote ${output}`);
  if (json) return printJson(report);
  const test = report.test ? [{ name: "test", rows: report.rows.test, metrics: report.test }] : [];
  await print(metricsTable([{ name: "train", rows: report.rows.train, metrics: report.train }, ...test]));
}
