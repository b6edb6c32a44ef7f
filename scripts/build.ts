// Bundles the command line and the library into dist/, with their type declarations and the bundled licences.
import standalone from "ajv/dist/standalone/index.js";
import { build, type Plugin } from "esbuild";
import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { ajv, validate } from "../grammar/schema/validator.js";
import { bundleRuntime } from "../interop/module/bundle.js";
import { writeDeclarations } from "./declarations.js";
import { readLicences } from "./licences.js";
import { prebundleWorker } from "./serve-worker.js";

/** Replaces the schema's validator with Ajv's generated code, so that no command compiles the schema. */
const precompiledSchema: Plugin = {
  name: "precompiled-schema",
  setup: (bundler) =>
    bundler.onLoad({ filter: /grammar[\\/]schema[\\/]validator\.ts$/ }, () => ({
      contents: standalone.default(ajv, validate),
    })),
};

const moduleRuntime = JSON.stringify(bundleRuntime());

/** Replaces the bundler of exported modules' code with its result, since an installed mlspec has no esbuild. */
const prebundledRuntime: Plugin = {
  name: "prebundled-runtime",
  setup: (bundler) =>
    bundler.onLoad({ filter: /interop[\\/]module[\\/]bundle\.ts$/ }, () => ({
      contents: `export const bundleRuntime = () => JSON.parse(${JSON.stringify(moduleRuntime)});`,
    })),
};

/** Commander loads node:child_process at start-up, for a feature that is not used here. */
const withoutChildProcess: Plugin = {
  name: "commander-without-child-process",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ importer }) =>
      importer.includes("commander") ? { path: "unused", namespace: "empty" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "empty" }, () => ({ contents: "" }));
  },
};

/**
 * Turns `require("stream")` in a bundled CommonJS package into an import. An ES module has no `require`, and one made
 * from `import.meta.url` would not survive a user's bundling as CommonJS.
 */
const builtinsAsImports: Plugin = {
  name: "builtins-as-imports",
  setup(bundler) {
    bundler.onResolve({ filter: /^[\w:/]+$/ }, ({ path, kind, namespace }) => {
      if (kind !== "require-call" || !isBuiltin(path)) return undefined;
      return { path: path.replace(/^node:/, ""), namespace: namespace === "required" ? "imported" : "required" };
    });
    bundler.onLoad({ filter: /./, namespace: "required" }, ({ path }) => ({
      contents: `module.exports = require("node:${path}").default;`,
    }));
    bundler.onLoad({ filter: /./, namespace: "imported" }, ({ path }) => ({
      contents: `export { default } from "node:${path}";`,
    }));
  },
};

/**
 * These packages are large, and each serves one command or format. Each gets a file in dist/vendor, which is read only
 * when it is used.
 */
const VENDORED_PACKAGES = [
  "@observablehq/plot",
  "fflate",
  "linkedom",
  "read-excel-file/universal",
  "vscode-languageserver/node",
];
const vendorFile = (name: string): string => `vendor/${name.replace("@", "").replace("/", "-")}.cjs`;
const vendoredPackages: Plugin = {
  name: "kept-apart",
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) =>
      VENDORED_PACKAGES.includes(path) ? { path, namespace: "apart" } : undefined,
    );
    // Imported straight from our ES modules, a CommonJS file would have all its exports as its `default`.
    bundler.onResolve({ filter: /./, namespace: "apart" }, ({ path }) => ({ path, external: true }));
    bundler.onLoad({ filter: /./, namespace: "apart" }, ({ path }) => ({
      contents: `export * from "./${vendorFile(path)}"; export { default } from "./${vendorFile(path)}";`,
    }));
  },
};

const COMMON = {
  bundle: true,
  platform: "node",
  target: "node20",
  legalComments: "none",
  logLevel: "warning",
} as const;
const BUNDLE = { ...COMMON, plugins: [precompiledSchema, prebundledRuntime, withoutChildProcess] };

// `--quick` leaves the type declarations as they are: they take most of the time.
const isQuick = process.argv.includes("--quick");
for (const path of isQuick ? ["dist/chunks", "dist/vendor", "dist/program.bytecode"] : ["dist"])
  rmSync(path, { recursive: true, force: true });
const worker = await prebundleWorker([precompiledSchema]);
const library = await build({
  ...BUNDLE,
  plugins: [...BUNDLE.plugins, worker.library, builtinsAsImports],
  entryPoints: { index: "api/index.ts" },
  outdir: "dist",
  chunkNames: "chunks/[name]-[hash]",
  splitting: true,
  format: "esm",
  metafile: true,
});
// The command line is one script, whose modules are still initialized only when a command needs them. cli/launch.cts
// runs it.
const { metafile } = await build({
  ...BUNDLE,
  plugins: [...BUNDLE.plugins, worker.commandLine, vendoredPackages],
  entryPoints: ["cli/main.ts"],
  outfile: "dist/program.cjs",
  format: "cjs",
  minifyWhitespace: true,
  supported: { "dynamic-import": false },
  define: { "import.meta.url": "__filename" },
  banner: { js: '(function (require, __filename, module) { "use strict";' },
  footer: { js: "})" },
  metafile: true,
});
// A filter that misses the validator's file would break nothing, and only slow every command down.
if (Object.keys(metafile.inputs).some((path) => path.includes("ajv/dist/compile/")))
  throw new Error("Ajv's compiler is in the bundle: `precompiledSchema` did not replace the validator");
const vendors = await Promise.all(
  VENDORED_PACKAGES.map((name) =>
    build({
      ...COMMON,
      entryPoints: [name],
      outfile: `dist/${vendorFile(name)}`,
      format: "cjs",
      minify: true,
      metafile: true,
    }),
  ),
);
// ASCII is the fastest to read. esbuild escapes other characters too, but not those in regular expressions.
const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
writeFileSync("dist/program.cjs", readFileSync("dist/program.cjs", "utf8").replace(/[\u0080-\uffff]/g, escape));
await build({ ...COMMON, entryPoints: ["cli/launch.cts"], outfile: "dist/cli.cjs", format: "cjs" });
writeFileSync(
  "dist/cli.js",
  '#!/usr/bin/env node\nimport cli from "./cli.cjs";\n\nawait cli.open().main(process.argv);\n',
);
for (const name of ["cli.js", "cli.cjs"]) chmodSync(`dist/${name}`, 0o755);
for (const name of readdirSync("runtime/engines/spark").filter((name) => name.endsWith(".py")))
  copyFileSync(`runtime/engines/spark/${name}`, `dist/${name}`);
for (const folder of ["runtime/engines/spark", "interop/spark"])
  cpSync(`${folder}/java`, "dist/java", { recursive: true });
await build({ ...COMMON, entryPoints: ["scripts/record.cts"], outfile: "dist/record.cjs", format: "cjs" });
execFileSync(process.execPath, ["dist/record.cjs"], { stdio: "pipe" });
rmSync("dist/record.cjs");

const packages = new Set(
  [metafile, ...vendors.map((vendor) => vendor.metafile)]
    .flatMap(({ inputs }) => Object.keys(inputs))
    .flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);

// read-excel-file holds a copy of saxen's source, without saxen's licence.
packages.add("node_modules/saxen");
const notices = [...packages]
  .sort()
  .map((folder) => [`== ${folder.split("node_modules/").at(-1)} ==`, ...readLicences(folder)].join("\n\n"));
writeFileSync("dist/THIRD-PARTY-LICENSES.txt", notices.join("\n\n"));

if (!isQuick) writeDeclarations("dist/index.d.ts", library.metafile.outputs["dist/index.js"].exports);
