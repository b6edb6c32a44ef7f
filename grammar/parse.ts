// From a spec's text to a checked spec. Each parser is loaded when it is needed: loading all of them would be a third
// of a short command's time.
import { checkTree } from "./check/check.js";
import type { LocatedSpec } from "./check/located.js";
import { fail, type Diagnostic } from "./diagnostics/diagnostic.js";
import { quote } from "./diagnostics/wording.js";
import { findSearchHole } from "./expand/holes.js";
import { placeOf, type Source, type Syntax, type Tree } from "./syntax/tree.js";

export type { Syntax };

export const detectSyntax = (file: string): Syntax => (/\.ya?ml$/i.test(file) ? "yaml" : "mlspec");

async function applyOverrides(tree: Tree, overrides: readonly string[], diagnostics: Diagnostic[]): Promise<Tree> {
  if (overrides.length === 0) return tree;
  const { applyOverride } = await import("./syntax/override.js");
  return overrides.reduce((root, override) => applyOverride(root, override, diagnostics), tree);
}

/** Applies `section.key=value` overrides to the tree of a stored spec, then checks it. */
export async function checkWithOverrides(stored: Tree, overrides: readonly string[]): Promise<LocatedSpec> {
  const diagnostics: Diagnostic[] = [];
  const tree = await applyOverrides(stored, overrides, diagnostics);
  const call = findSearchHole(tree)?.call;
  if (call) {
    const help = "give the spec, and not its plan, to `mlspec tune`";
    fail("badValue", `a plan cannot hold a ${quote(call.name)}`, placeOf(call.span), help);
  }
  return checkTree(tree, diagnostics);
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
  const source = { file, text: text.replace(/^\ufeff/, "") };
  const tree = await applyOverrides(parse(source, diagnostics), overrides, diagnostics);
  if (!findSearchHole(tree)) return checkTree(tree, diagnostics);
  return (await import("./search/space.js")).checkSearch(tree, { source, syntax, overrides }, diagnostics);
}
