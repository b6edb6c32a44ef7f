// What `train` and `tune` share: the files that they write, and how a signal ends them.
import { existsSync } from "node:fs";
import { rename } from "node:fs/promises";
import { resolve } from "node:path";
import { checkOutput, failOnFile, isRegularFile } from "../data/io/disk.js";
import { fail } from "../grammar/diagnostics/diagnostic.js";
import { EXIT, note, UsageError } from "./terminal/output.js";

export interface OutputFlags {
  output?: string;
  report?: string;
  checkpoint?: string;
  resume?: boolean;
}

/** `result` is what `-o` holds, such as "the model". */
export function checkDistinctNames({ output, report, checkpoint }: OutputFlags, result: string): void {
  const checkpointName = checkpoint ?? (output === undefined ? [] : `${output}.checkpoint`);
  const names = [output ?? [], report ?? [], checkpointName].flat().map((name) => resolve(name));
  if (new Set(names).size < names.length)
    throw new UsageError(`${result}, the report and the checkpoint need a name each`);
}

/**
 * Chooses the checkpoint's path: by default beside the output, and none if the output goes to a device. An existing
 * checkpoint that is not resumed is renamed, since it may hold hours of `work`, such as "training".
 */
export async function prepareCheckpoint(
  { output, checkpoint, resume }: OutputFlags,
  inputs: readonly string[],
  work: string,
): Promise<string | undefined> {
  const isDevice = output !== undefined && existsSync(output) && !(await isRegularFile(output));
  const path = checkpoint ?? (output === undefined || isDevice ? undefined : `${output}.checkpoint`);
  if (path === undefined) return undefined;
  await checkOutput(path, inputs);
  if (existsSync(path) && !resume) {
    if (checkpoint !== undefined)
      fail("file", "this file exists already", { file: path }, "add --resume to go on from it, or remove it");
    await rename(path, `${path}.earlier`).catch((error) => failOnFile(error, "write", `${path}.earlier`));
    note(`starting anew; a checkpoint that --resume would have gone on from is now ${path}.earlier`);
  } else if (resume && !existsSync(path)) note(`there is no ${path}, so ${work} starts from the beginning`);
  return path;
}

/** Says which signal stopped the command, and sets the exit status. `saved` is the checkpoint, if there is one to resume. */
export function reportInterruption({ reason }: AbortSignal, saved?: string): void {
  if (saved !== undefined) note(`saved ${saved}; the same command with --resume goes on from there`);
  note(`stopped by ${String(reason)}`);
  process.exitCode = reason === "SIGINT" ? EXIT.interrupted : EXIT.terminated;
}
