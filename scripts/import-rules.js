// ESLint rules for the direction of imports. They count imports of types and lazy imports too, which the usual
// plugins pass over.
import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import ts from "typescript";

/** The source file that a relative import names, or undefined for a package. */
const resolve = (file, specifier) =>
  specifier.startsWith(".") ? join(dirname(file), specifier).replace(/\.(c?)js$/, ".$1ts") : undefined;

/** Calls `check` with each of a file's imports of another source file. */
function visitImports({ filename }, check) {
  const visit = ({ source }) => {
    const target = typeof source?.value === "string" && resolve(filename, source.value);
    if (target) check(target, source);
  };
  const kinds = ["ImportDeclaration", "ImportExpression", "ExportNamedDeclaration", "ExportAllDeclaration"];
  return Object.fromEntries([...kinds, "TSImportType"].map((kind) => [kind, visit]));
}

const fromRoot = ({ cwd }, file) => relative(cwd, file).replaceAll(sep, "/");

/** Each option is a list of folders, of which each may import only from those before it. */
const direction = {
  meta: { schema: false },
  create: (context) =>
    visitImports(context, (target, node) => {
      for (const folders of context.options) {
        const rank = (file) => folders.findIndex((folder) => fromRoot(context, file).startsWith(`${folder}/`));
        const own = rank(context.filename);
        if (own >= 0 && rank(target) > own)
          context.report({ node, message: `${folders[own]}/ may not import from ${folders[rank(target)]}/.` });
      }
    }),
};

/** Each file's imports. An editor keeps the linter running, so an entry holds only until its file changes. */
const cache = new Map();

function readImports(file) {
  if (!/\.c?ts$/.test(file) || !existsSync(file)) return [];
  const { mtimeMs } = statSync(file);
  if (cache.get(file)?.mtimeMs !== mtimeMs) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, "utf8"));
    cache.set(file, { mtimeMs, imports: importedFiles.flatMap(({ fileName }) => resolve(file, fileName) ?? []) });
  }
  return cache.get(file).imports;
}

/** The files from `start` to `goal`, each of which imports the next; undefined if there is no such chain. */
function findChain(start, goal, seen) {
  if (start === goal) return [goal];
  if (seen.has(start)) return undefined;
  seen.add(start);
  for (const next of readImports(start)) {
    const rest = findChain(next, goal, seen);
    if (rest) return [start, ...rest];
  }
  return undefined;
}

const noCycle = {
  create(context) {
    const seen = new Set();
    return visitImports(context, (target, node) => {
      const chain = findChain(target, context.filename, seen)?.map((file) => fromRoot(context, file));
      if (chain) context.report({ node, message: `This import closes a cycle: ${chain.join(" -> ")}.` });
    });
  },
};

export default { rules: { direction, "no-cycle": noCycle } };
