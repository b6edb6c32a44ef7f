// From a spec's text to a checked spec. Each parser is loaded when it is needed: loading all of them would be a third
// of a short command's time.
import { checkTree } from "./check/check.js";
import type { LocatedSpec } from "./check/located.js";
import type { Diagnostic } from "./diagnostics/diagnostic.js";
import type { Source, Tree } from "./syntax/tree.js";

export type Syntax = "mlspec" | "yaml";

export const detectSyntax = (file: string): Syntax => (/\.ya?ml$/i.test(file) ? "yaml" : "mlspec");

/** Applies `section.key=value` overrides to a tree, then checks it. */
export async function checkWithOverrides(
  tree: Tree,
  overrides: readonly string[],
  diagnostics: Diagnostic[] = [],
): Promise<LocatedSpec> {
  if (overrides.length === 0) return checkTree(tree, diagnostics);
  const { applyOverride } = await import("./syntax/override.js");
  const changed = overrides.reduce((root, override) => applyOverride(root, override, diagnostics), tree);
  return checkTree(changed, diagnostics);
}

/** Errors in the spec come back as diagnostics, never as an exception. */
export async function parseSpec(
  { file, text }: Source,
  syntax: Syntax = detectSyntax(file),
  overrides: readonly string[] = [],
): Promise<LocatedSpec> {
  const parse =
    syntax === "yaml" ? (await import("./syntax/yaml.js")).parseYaml : (await import("./syntax/dsl.js")).parseDsl;
  const diagnostics: Diagnostic[] = [];
  return checkWithOverrides(parse({ file, text: text.replace(/^\ufeff/, "") }, diagnostics), overrides, diagnostics);
}
