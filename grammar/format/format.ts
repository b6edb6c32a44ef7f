// Formats a spec's text in the canonical layout of either syntax, for `fmt` and the language server.
import { readVariants } from "../check/read.js";
import { bug, failOnErrors, limitDiagnostics, type Diagnostic } from "../diagnostics/diagnostic.js";
import { findSearchHole, type Template } from "../expand/holes.js";
import type { Defined } from "../expand/values.js";
import { detectSyntax, type Syntax } from "../parse.js";
import { listExtremes } from "../search/extremes.js";
import { openSpace, type Space } from "../search/space.js";
import type { Source, Span, Tree } from "../syntax/tree.js";
import { DocumentBuilder } from "./build.js";
import { findComments, matchBraces } from "./comments.js";
import { attachComments, type Group } from "./document.js";
import { parseTree } from "./edit.js";
import { printDsl } from "./print-dsl.js";
import { printYaml } from "./print-yaml.js";

interface Understood {
  readonly template: Template;
  readonly defined: Defined;
  /** What formatting must not change. */
  readonly meaning: unknown;
}

// Syntax and schema errors stop formatting, since text that is not understood could be lost. Conflicts between settings
// do not matter.
function understandPlain(tree: Tree, syntaxErrors: readonly Diagnostic[]): Understood {
  const { spec, readings, template, diagnostics } = readVariants(tree);
  failOnErrors(limitDiagnostics([...syntaxErrors, ...diagnostics]));
  return { template, defined: readings[0].defined, meaning: spec };
}

function understandSearch(space: Space): Understood {
  const { example, diagnostics } = space.checkPoints((point) => [
    ...space.faults,
    ...readVariants(space.fillTree(point)).diagnostics,
  ]);
  failOnErrors(diagnostics);
  // Sorted, since the definitions may move, and their holes with them.
  const extremes = listExtremes(space).map((point) => JSON.stringify(readVariants(space.fillTree(point)).spec));
  const scales = space.dimensions.map((dimension) => `${dimension.name} ${"log" in dimension && dimension.log}`);
  const [{ defined }] = readVariants(space.fillTree(example)).readings;
  return { template: space.template, defined, meaning: [extremes.sort(), scales.sort()] };
}

function read(source: Source, syntax: Syntax): { root: Group; meaning: string } {
  const diagnostics: Diagnostic[] = [];
  const tree = parseTree(source, syntax, diagnostics);
  const { template, defined, meaning } = findSearchHole(tree)
    ? understandSearch(openSpace(tree, { source, syntax, overrides: [] }, diagnostics))
    : understandPlain(tree, diagnostics);
  const { text } = source;
  const comments = findComments(text, syntax);
  let findClose = ({ start, end }: Span): number | undefined => ("[{".includes(text[start]) ? end : undefined);
  if (syntax === "mlspec") {
    const braces = matchBraces(text);
    // A section's span is its name alone.
    findClose = ({ end }) => (")]}".includes(text[end - 1]) ? end : braces.get(end));
  }
  const root = new DocumentBuilder(syntax, defined, template, findClose).root(template.root);
  attachComments(root, comments, text);
  return { root, meaning: JSON.stringify([meaning, comments.length]) };
}

export interface FormatOptions {
  /** The name that diagnostics use. */
  readonly file?: string;
  /** Default: YAML if `file` ends in .yaml or .yml. */
  readonly syntax?: Syntax;
  /** The syntax of the result. Default: the same as the input's. */
  readonly to?: Syntax;
}

export function formatSpec(
  given: string,
  { file = "<spec>", syntax = detectSyntax(file), to = syntax }: FormatOptions = {},
): string {
  const print = (root: Group): string => `${(to === "yaml" ? printYaml : printDsl)(root).join("\n")}\n`;
  const { root, meaning } = read({ file, text: given.replace(/^\ufeff/, "") }, syntax);
  // The result is parsed again, because a comment may attach elsewhere in the new layout, and to check that nothing was
  // lost.
  const again = read({ file, text: print(root) }, to);
  return again.meaning === meaning ? print(again.root) : bug("formatting would change the spec");
}
