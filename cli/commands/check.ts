import { check, type CheckOptions } from "../../api/check.js";
import { isError } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { findSpecs } from "../find-specs.js";
import { EXIT, print, printDiagnostics, printJson, UsageError } from "../terminal/output.js";

interface Flags extends CheckOptions {
  json?: boolean;
  format?: "text" | "json" | "github" | "sarif";
  strict?: boolean;
}

export async function run(
  paths: string[],
  { json, format = json ? "json" : "text", strict, ...options }: Flags,
): Promise<void> {
  if (json && format !== "json") throw new UsageError(`--json cannot go with --format ${format}`);
  const { files, diagnostics } = await findSpecs(paths);
  for (const file of files) diagnostics.push(...(await check(file, options)));
  const errors = diagnostics.filter(isError).length;
  const warnings = diagnostics.length - errors;
  if (errors > 0 || (strict && warnings > 0)) process.exitCode = EXIT.fault;
  if (format === "json") return printJson({ files, errors, warnings, diagnostics });
  if (format === "sarif") return printJson((await import("../terminal/ci-formats.js")).sarifLog(diagnostics));
  if (format === "github")
    await print(diagnostics.map((await import("../terminal/ci-formats.js")).githubLine).join(""));
  else printDiagnostics(diagnostics);
  await print(`${count(files.length, "spec")} checked: ${count(errors, "error")}, ${count(warnings, "warning")}\n`);
}
