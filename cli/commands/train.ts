import { train, type Trained, type TrainOptions } from "../../api/train.js";
import { checkOutput, removeWithDrafts, writeWhole } from "../../data/io/disk.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { listMeasuredSets } from "../../interop/report/rows.js";
import { BLEND_ALIGNMENT, blendRows, describeMembers } from "../../interop/report/variants.js";
import { findLauncher } from "../../runtime/engines/mpi/launcher.js";
import type { RunOptions } from "../../runtime/options.js";
import { iterationUnit } from "../../runtime/solvers/monitor.js";
import { openLeniently, openTrainable, type Trainable } from "../../runtime/storage/open.js";
import { dataPathsOf } from "../../runtime/storage/spec.js";
import { checkDistinctNames, prepareCheckpoint, reportInterruption, type OutputFlags } from "../outputs.js";
import { Interruption, isTerminal, note, onWarning, print, printJson, status } from "../terminal/output.js";
import { createProgressListeners } from "../terminal/progress.js";
import { foldedTable, metricsTable } from "../terminal/tables.js";

interface Flags extends OutputFlags, Pick<RunOptions, "backend" | "target" | "threads"> {
  data?: string;
  test?: string;
  from?: string;
  checkpointEvery?: number;
  set?: string[];
  conf?: string[];
  json?: boolean;
}

/**
 * Undefined if a signal stopped the training. Before the first step there is nothing to save, so a signal just ends the
 * process.
 */
async function trainUntilStopped(
  given: Trainable,
  options: TrainOptions,
  interruption: Interruption,
): Promise<Trained | undefined> {
  const { signal } = interruption;
  const { onStart, ...progress } = createProgressListeners();
  let isSaved = false;
  try {
    return await train(given, {
      ...options,
      ...progress,
      onWarning,
      signal,
      onStart(setup) {
        if (options.checkpoint !== undefined) interruption.listen();
        onStart?.(setup);
      },
      onCheckpoint(event, iterations) {
        if (event === "resumed") note(`resuming ${options.checkpoint}, with ${iterations} done`);
        else isSaved ||= signal.aborted;
      },
    });
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
    reportInterruption(signal, isSaved ? options.checkpoint : undefined);
    return undefined;
  }
}

function describeEnding({ report, explanation }: Trained): string {
  const { history, optimizer, stopped, members, variants } = report;
  if (!members) return `stopped after ${count(history.length, iterationUnit(optimizer))}: ${stopped.message}`;
  const width = (isTerminal && process.stderr.columns) || Infinity;
  return `${variants ? foldedTable(blendRows(report, explanation), BLEND_ALIGNMENT, width) : ""}trained ${describeMembers(report)}`;
}

/** The page's importances may take some seconds, which a signal cuts short. */
async function writePage(
  path: string,
  trained: Trained,
  { backend, target, threads }: Flags,
  signal: AbortSignal,
): Promise<void> {
  const { renderPage } = await import("../../interop/report/page.js");
  status(`writing ${path}`);
  try {
    await writeWhole(path, [await renderPage(trained, { backend, target, threads, signal, onWarning })]);
    note(`wrote ${path}`);
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
    reportInterruption(signal);
  }
}

async function trainAndReport(path: string, flags: Flags): Promise<void> {
  const { output, report: page, json, set, ...options } = flags;
  const { source, plan } = await openTrainable(path, { set });
  const inputs = [path, options.data ?? [], options.test ?? [], dataPathsOf(source)].flat();
  checkDistinctNames(flags, "the model");
  // Checked before `--from` joins the inputs, since a warm start may overwrite the model that it starts from.
  if (output !== undefined) await checkOutput(output, inputs);
  inputs.push(...[options.from ?? []].flat());
  if (page !== undefined) await checkOutput(page, inputs);
  const checkpoint = await prepareCheckpoint(flags, inputs, "training");
  const interruption = new Interruption();
  const keepsSample = page !== undefined;
  const trained = await trainUntilStopped(plan ?? source, { ...options, checkpoint, keepsSample }, interruption);
  if (!trained) return;
  const { model, report } = trained;
  note(describeEnding(trained));
  if (output !== undefined) await model.save(output);
  if (output !== undefined && checkpoint !== undefined) await removeWithDrafts(checkpoint);
  note(output === undefined ? "the model is not kept: add -o <file> to save it" : `wrote ${output}`);
  if (page !== undefined) await writePage(page, trained, flags, interruption.signal);
  await (json ? printJson(report) : print(metricsTable(listMeasuredSets(report))));
}

export async function run(path: string, flags: Flags): Promise<void> {
  const launcher = findLauncher();
  if (!launcher || (await openLeniently(path, flags.set)).source.spec.distribute.engine !== "mpi")
    return trainAndReport(path, flags);
  // A launcher sends its signal to every rank. The other ranks must stay alive while rank 0 saves a checkpoint.
  if (launcher.rank > 0) new Interruption().listen();
  // Rank 0 runs the whole command, so that no other rank prints or writes files.
  const { onFirstRank } = await import("../../runtime/engines/mpi/engine.js");
  await onFirstRank(
    () => trainAndReport(path, flags),
    () => {},
  );
}
