// Commands that the environment names, such as CC and MPICC. As in make, they may have arguments.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { promisify } from "node:util";

const WORD = /(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|\S)+/gs;
const QUOTED = /'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)/gs;

const unquote = (word: string): string =>
  word.replace(
    QUOTED,
    (_, single?: string, double?: string, escaped?: string) =>
      single ?? double?.replace(/\\([$`"\\])/g, "$1") ?? escaped ?? "",
  );

function namesFile(command: string): boolean {
  const folders = command.includes("/") ? ["."] : (process.env.PATH ?? "").split(delimiter);
  return folders.some((folder) => existsSync(resolve(folder, command)));
}

/**
 * The program and its arguments, split by the shell's rules for spaces, quotes and backslashes. Nothing is expanded.
 * A command that names an existing file is left as one word, so a path with spaces needs no quotes.
 */
export function splitCommand(command: string): string[] {
  const words = (command.match(WORD) ?? []).map(unquote);
  if (words[0] === command || namesFile(command)) return [command];
  // As in `CCACHE_DIR=/cache ccache gcc`.
  return /^\s*\w+=/.test(command) ? ["env", ...words] : words;
}

/** Runs a command with further arguments, and gives its standard output. */
export async function runCommand(command: string, args: readonly string[], timeout = 0): Promise<string> {
  const [program, ...leading] = splitCommand(command);
  return (await promisify(execFile)(program, [...leading, ...args], { timeout })).stdout;
}
