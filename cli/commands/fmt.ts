import { buffer } from "node:stream/consumers";
import { diagnose, fail, isError, MlspecError } from "../../grammar/diagnostic.js";
import { formatSpec } from "../../grammar/format/format.js";
import { syntaxOf, type Syntax } from "../../grammar/parse.js";
import { count } from "../../grammar/wording.js";
import { checkOutput, readWhole, shown, writeWhole } from "../../runtime/files/disk.js";
import { LARGEST_SPEC_FILE, specText } from "../../runtime/files/spec.js";
import { findSpecs } from "../specs.js";
import { EXIT, note, print, printDiagnostics, UsageError } from "../terminal.js";

export async function run(
  paths: string[],
  { check, to, output }: { check?: boolean; to?: Syntax; output?: string },
): Promise<void> {
  const textOf = async (path: string): Promise<{ bytes: Buffer; text: string }> => {
    const bytes = path === "-" ? await buffer(process.stdin) : await readWhole(path, LARGEST_SPEC_FILE);
    const file = path === "-" ? "<stdin>" : shown(path);
    const { text, guessed } = specText(bytes, file);
    if (guessed)
      fail(
        "file",
        "this file is not UTF-8, and a wrong guess at its encoding would garble it",
        { file },
        "save it as UTF-8",
      );
    return {
      bytes,
      text: formatSpec(text, {
        file,
        to: to ?? (output === undefined ? undefined : syntaxOf(output)),
      }),
    };
  };
  if (to || output !== undefined || paths.includes("-")) {
    if (paths.length > 1 || check) throw new UsageError("--to, -o and - take one spec, and no --check");
    if (output !== undefined) await checkOutput(output, paths);
    const { text } = await textOf(paths[0]);
    return output === undefined ? print(text) : writeWhole(output, [text]);
  }
  const { files, diagnostics } = await findSpecs(paths);
  let changed = 0;
  for (const file of files) {
    try {
      const { bytes, text } = await textOf(file);
      // Git may have given the file Windows line ends, and will take them away again.
      if (bytes.toString().replaceAll("\r\n", "\n") === text) continue;
      changed++;
      if (check)
        diagnostics.push(diagnose("unformatted", "this spec is not formatted", { file }, "run `mlspec fmt` on it"));
      else await writeWhole(file, [text]);
    } catch (error) {
      if (!(error instanceof MlspecError)) throw error;
      diagnostics.push(...error.diagnostics);
    }
  }
  printDiagnostics(diagnostics);
  if (diagnostics.some(isError)) process.exitCode = EXIT.fault;
  note(`${count(files.length, "spec")}: ${changed} ${check ? "not formatted" : "changed"}`);
}
