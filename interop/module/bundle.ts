// Bundles and minifies the code of exported modules from the sources that `predict` runs, and cuts it into its top-level
// declarations, so that `export` can shake the tree for each model without a bundler. This file runs only in a checkout:
// the build replaces it by its result.
import { buildSync } from "esbuild";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { findReachable, type Bundle, type Declaration } from "./link.js";

/** Globals that the type checker knows, and a browser does not have. */
const NODE_GLOBALS = ["Buffer", "process", "require", "global", "setImmediate"];

function minify(): string {
  const [{ text }] = buildSync({
    entryPoints: [fileURLToPath(new URL("runtime/index.ts", import.meta.url))],
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    target: "es2022",
    minify: true,
    // A field that a constructor sets need not be declared first.
    tsconfigRaw: { compilerOptions: { useDefineForClassFields: false } },
    write: false,
  }).outputFiles;
  // ASCII reads the same whatever encoding a server claims. esbuild escapes all but regular expressions.
  return text.replace(/[\u0080-\uffff]/g, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The variables that a node mentions. esbuild gives no local variable the name of a top-level one. */
function listMentions(node: ts.Node, into = new Set<string>()): Set<string> {
  const { parent } = node;
  const isMember =
    ((ts.isPropertyAccessExpression(parent) || ts.isPropertyAssignment(parent) || ts.isClassElement(parent)) &&
      parent.name === node) ||
    (ts.isBindingElement(parent) && parent.propertyName === node);
  if (ts.isIdentifier(node) && !isMember) into.add(node.text);
  node.forEachChild((child) => void listMentions(child, into));
  return into;
}

/** A statement's declarations. One that binds several names has its code under the first, which the others use. */
function splitStatement(statement: ts.Statement): Declaration[] {
  const declare = (names: Iterable<string>, code: string, node: ts.Node): Declaration[] =>
    [...names].map((name, i, [first]) =>
      i === 0 ? { name, code, uses: [...listMentions(node)] } : { name, code: "", uses: [first] },
    );
  if (ts.isFunctionDeclaration(statement) && statement.name)
    return declare([statement.name.text], statement.getText(), statement);
  if (!ts.isVariableStatement(statement)) return [];
  return statement.declarationList.declarations.flatMap((each) =>
    declare(listMentions(each.name), `var ${each.getText()};`, each),
  );
}

export function bundleRuntime(): Bundle {
  const { statements } = ts.createSourceFile("runtime.js", minify(), ts.ScriptTarget.Latest, true);
  const listed = statements.find(ts.isExportDeclaration)?.exportClause;
  const exported = listed && ts.isNamedExports(listed) ? listed.elements : bug("the runtime exports nothing");
  const exports = Object.fromEntries(exported.map(({ name, propertyName = name }) => [name.text, propertyName.text]));
  const kept = findReachable(statements.flatMap(splitStatement), Object.values(exports));
  const names = new Set(kept.map(({ name }) => name));

  const mentions = (wanted: (statement: ts.Statement) => boolean): string[] =>
    statements.filter(wanted).flatMap((statement) => [...listMentions(statement)]);
  const foreign = new Set([...NODE_GLOBALS, ...mentions(ts.isImportDeclaration)]);
  const importer = kept.find(({ uses }) => uses.some((name) => foreign.has(name)));
  if (importer) bug(`an exported module would need Node or a package for ${importer.code}`);
  // Statements that declare nothing are dropped, which is right only if they fill nothing that is kept.
  const isBare = (each: ts.Statement): boolean =>
    !ts.isImportDeclaration(each) && !ts.isExportDeclaration(each) && splitStatement(each).length === 0;
  if (mentions(isBare).some((name) => names.has(name))) bug("an exported module would lack a top-level statement");

  return {
    declarations: kept.map((each) => ({ ...each, uses: each.uses.filter((name) => names.has(name)) })),
    exports: exports as Bundle["exports"],
  };
}
