import { resolve } from "node:path";
import { count } from "../../grammar/wording.js";
import { checkOutput, writeWhole } from "../../runtime/files/disk.js";
import { dataPathsOf } from "../../runtime/files/spec.js";
import type { RunOptions } from "../../runtime/options.js";
import { openLeniently, openTrainable } from "../../runtime/planning.js";
import { setsOf } from "../../runtime/report/rows.js";
import { unitOf } from "../../runtime/training/monitor.js";
import { train } from "../../runtime/training/train.js";
import { listeners } from "../progress.js";
import { metricsTable } from "../tables.js";
import { note, onWarning, print, printJson, UsageError } from "../terminal.js";

interface Flags extends Pick<RunOptions, "backend" | "target" | "threads"> {
  output?: string;
  data?: string;
  test?: string;
  from?: string;
  report?: string;
  set?: string[];
  conf?: string[];
  json?: boolean;
}

async function trainAndTell(path: string, { output, report: page, json, set, ...options }: Flags): Promise<void> {
  const { source, plan } = await openTrainable(path, { set });
  const inputs = [path, options.data ?? [], options.test ?? [], dataPathsOf(source)].flat();
  if (output !== undefined) await checkOutput(output, inputs);
  if (page !== undefined) await checkOutput(page, [inputs, options.from ?? []].flat());
  if (page !== undefined && resolve(page) === resolve(output ?? ""))
    throw new UsageError("the model and the report need a name each");
  const trained = await train(plan ?? source, { ...options, ...listeners(), onWarning });
  const { model, report } = trained;
  note(`stopped after ${count(report.history.length, unitOf(report.optimizer))}: ${report.stopped.message}`);
  if (output !== undefined) await model.save(output);
  note(output === undefined ? "the model is not kept: add -o <file> to save it" : `wrote ${output}`);
  if (page !== undefined) {
    await writeWhole(page, [(await import("../../runtime/report/page.js")).pageOf(trained)]);
    note(`wrote ${page}`);
  }
  await (json ? printJson(report) : print(metricsTable(setsOf(report))));
}

/** What mpirun and srun set. */
const LAUNCHERS = ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"];

export async function run(path: string, flags: Flags): Promise<void> {
  const isLaunched = LAUNCHERS.some((name) => name in process.env);
  if (!isLaunched || (await openLeniently(path, flags.set)).source.spec.distribute.engine !== "mpi")
    return trainAndTell(path, flags);
  // All of the command is the first rank's, so that no other prints or writes.
  const { onFirstRank } = await import("../../runtime/cluster/mpi/engine.js");
  await onFirstRank(
    () => trainAndTell(path, flags),
    () => {},
  );
}
