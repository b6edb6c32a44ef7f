import { tune, type Tuned, type TuneOptions } from "../../api/tune.js";
import { checkOutput, writeWhole } from "../../data/io/disk.js";
import { describeSearch } from "../../interop/report/trials.js";
import type { RunOptions } from "../../runtime/options.js";
import { openLeniently } from "../../runtime/storage/open.js";
import { dataPathsOf, requireValid, type ParsedSpec } from "../../runtime/storage/spec.js";
import { MAX_TRIALS } from "../../runtime/tuning/result.js";
import { checkDistinctNames, prepareCheckpoint, reportInterruption, type OutputFlags } from "../outputs.js";
import { Interruption, note, onWarning, print, printJson, UsageError } from "../terminal/output.js";
import { bestTrialsTable, SearchProgress } from "../terminal/search.js";

interface Flags extends OutputFlags, Pick<RunOptions, "backend" | "target" | "threads"> {
  data?: string;
  set?: string[];
  trials?: number;
  /** In seconds. */
  time?: number;
  metric?: string;
  json?: boolean;
}

/** Undefined if a signal came before any trial had a score. Before the search starts, a signal just ends the process. */
async function tuneUntilStopped(
  source: ParsedSpec,
  options: TuneOptions,
  interruption: Interruption,
): Promise<Tuned | undefined> {
  const { signal } = interruption;
  const progress = new SearchProgress(options);
  try {
    return await tune(source, {
      ...options,
      onWarning,
      signal,
      onStart(setup) {
        interruption.listen();
        progress.start(setup);
      },
      onTrial: (trial, best) => progress.update(trial, best),
    });
  } catch (error) {
    if (!signal.aborted || error !== signal.reason) throw error;
    note("no trial has a score yet, so nothing is written");
    reportInterruption(signal);
    return undefined;
  } finally {
    progress.stop();
  }
}

const quoteForShell = (word: string): string =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

function trainCommand(spec: string, { data }: Flags): string {
  const model = `${spec.replace(/(\.mlspec)?(\.ya?ml)?$/, "")}.safetensors`;
  const words = ["mlspec", "train", spec, ...(data === undefined ? [] : ["--data", data]), "-o", model];
  return words.map(quoteForShell).join(" ");
}

async function writeResults(tuned: Tuned, flags: Flags): Promise<void> {
  const { output, report: page, json } = flags;
  const { text, report } = tuned;
  note(describeSearch(report));
  // Standard output has one result: the report, else the spec if no file takes it, else the table.
  if (output !== undefined) await writeWhole(output, [text]);
  if (output !== undefined && !json) await print(bestTrialsTable(report, process.stdout));
  else note(bestTrialsTable(report, process.stderr).trimEnd());
  if (json) await printJson(report);
  else if (output === undefined) await print(text);
  if (output !== undefined) note(`wrote ${output}`);
  else if (json) note("the tuned spec is not kept: add -o <file> to save it");
  if (page !== undefined) {
    await writeWhole(page, [(await import("../../interop/report/tuning.js")).renderTuningPage(report)]);
    note(`wrote ${page}`);
  }
}

export async function run(path: string, flags: Flags): Promise<void> {
  const { output, report: page, json, set, time, ...options } = flags;
  if (flags.resume && output === undefined && flags.checkpoint === undefined)
    throw new UsageError("--resume needs the -o or the --checkpoint of the search to go on with");
  checkDistinctNames(flags, "the tuned spec");
  const source = requireValid((await openLeniently(path, set)).source);
  const inputs = [path, options.data ?? [], dataPathsOf(source)].flat();
  for (const name of [output ?? [], page ?? []].flat()) await checkOutput(name, inputs);
  const checkpoint = await prepareCheckpoint(flags, inputs, "the search");
  const interruption = new Interruption();
  const tuned = await tuneUntilStopped(source, { ...options, seconds: time, output, checkpoint }, interruption);
  if (!tuned) return;
  await writeResults(tuned, flags);
  const { stopped, trials } = tuned.report;
  if (stopped === "signal") return reportInterruption(interruption.signal, checkpoint);
  // Unlike training's, the checkpoint stays: a search that has ended can still be made longer.
  if (checkpoint !== undefined && stopped !== "exhausted" && trials.length < MAX_TRIALS)
    note(`kept ${checkpoint}; to search on, add --resume and give more ${stopped === "time" ? "--time" : "--trials"}`);
  if (output !== undefined) note(`next: ${trainCommand(output, flags)}`);
}
