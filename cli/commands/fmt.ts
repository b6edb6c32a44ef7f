import { buffer } from "node:stream/consumers";
import { checkOutput, displayPath, readWhole, writeWhole } from "../../data/io/disk.js";
import { diagnose, fail, isError, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { formatSpec } from "../../grammar/format/format.js";
import { detectSyntax, type Syntax } from "../../grammar/parse.js";
import { MAX_SPEC_FILE_BYTES, specText } from "../../runtime/storage/spec.js";
import { findSpecs } from "../find-specs.js";
import { EXIT, note, print, printDiagnostics, UsageError } from "../terminal/output.js";

export async function run(
  paths: string[],
  { check, to, output }: { check?: boolean; to?: Syntax; output?: string },
): Promise<void> {
  const readAndFormat = async (path: string): Promise<{ bytes: Buffer; text: string }> => {
    const bytes = path === "-" ? await buffer(process.stdin) : await readWhole(path, MAX_SPEC_FILE_BYTES);
    const file = path === "-" ? "<stdin>" : displayPath(path);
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
        to: to ?? (output === undefined ? undefined : detectSyntax(output)),
      }),
    };
  };
  if (to || output !== undefined || paths.includes("-")) {
    if (paths.length > 1 || check) throw new UsageError("--to, -o and - take one spec, and no --check");
    if (output !== undefined) await checkOutput(output, paths);
    const { text } = await readAndFormat(paths[0]);
    return output === undefined ? print(text) : writeWhole(output, [text]);
  }
  const { files, diagnostics } = await findSpecs(paths);
  let changed = 0;
  for (const file of files) {
    try {
      const { bytes, text } = await readAndFormat(file);
      // Windows line ends do not count: Git may have added them at checkout, and removes them at commit.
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
