// Commands that the environment names, such as CC and MPICC. As in make, they may have arguments.
import { existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { startProcess } from "./process.js";

/** Of a compiler's messages only the first error is shown, and its macros are a tenth of this. */
export const MAX_OUTPUT_LENGTH = 1 << 20;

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

/** The line of a program's messages that best says why it failed. */
export function explainFailure(messages: string, status?: number | string | null): string {
  // Open MPI's programs put their messages between rules. That the linker failed says less than its own line before.
  const lines = messages.split("\n").filter((line) => /[^\s-]/.test(line) && !/ld returned|linker command/.test(line));
  return (
    lines.find((line) => /error|Error:/.test(line)) ??
    (messages.startsWith("---") ? lines.slice(0, 2).join(" ") : lines.at(-1)) ??
    (status ? `it ended with the status ${status}` : "it was stopped")
  );
}

/** `code` is set if the program could not be started. */
export type CommandError = Error & { readonly code?: string };

/** Runs a command with further arguments, and gives its standard output. Rejects with a `CommandError`. */
export function runCommand(command: string, args: readonly string[], timeout = 0): Promise<string> {
  const [program, ...leading] = splitCommand(command);
  const output = { stdout: "", stderr: "" };
  return new Promise((resolve, reject) => {
    const stop = startProcess({ program, args: [...leading, ...args] }, (event) => {
      if ("text" in event) {
        output[event.kind] += event.text;
        if (output[event.kind].length > MAX_OUTPUT_LENGTH) stop();
      }
      if (event.kind !== "end") return;
      clearTimeout(timer);
      if (event.status === 0) return resolve(output.stdout);
      const message = event.error?.message ?? explainFailure(output.stderr, event.status);
      reject(Object.assign(new Error(message), { code: event.error?.code }));
    });
    const timer = timeout > 0 ? setTimeout(stop, timeout) : undefined;
  });
}
