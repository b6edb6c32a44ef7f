// Bundles the command line and the library into dist/, with their type declarations and the bundled licences.
import standalone from "ajv/dist/standalone/index.js";
import { build, type Plugin } from "esbuild";
import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { ajv, validate } from "../grammar/validator.js";

const precompiledSchema: Plugin = {
  name: "precompiled-schema",
  setup: (bundler) =>
    bundler.onLoad({ filter: /grammar[\\/]validator\.ts$/ }, () => ({ contents: standalone.default(ajv, validate) })),
};

// `--quick` leaves the type declarations as they are: they take most of the time.
const isQuick = process.argv.includes("--quick");
rmSync(isQuick ? "dist/chunks" : "dist", { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: { cli: "cli/main.ts", index: "runtime/index.ts" },
  outdir: "dist",
  chunkNames: "chunks/[name]-[hash]",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  external: ["koffi", "wabt"],
  plugins: [precompiledSchema],
  // Bundled CommonJS packages ask for Node's own modules through `require`.
  banner: {
    js: 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);',
  },
  legalComments: "none",
  metafile: true,
  logLevel: "warning",
});
chmodSync("dist/cli.js", 0o755);

const packages = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const notices = [...packages].sort().map((folder) => {
  const licences = readdirSync(folder).filter((name) => /^(licen[cs]e|notice)/i.test(name));
  if (licences.length === 0) throw new Error(`${folder} is bundled but has no licence file`);
  return [
    `== ${folder.split("node_modules/").at(-1)} ==`,
    ...licences.map((name) => readFileSync(join(folder, name), "utf8")),
  ].join("\n\n");
});
writeFileSync("dist/THIRD-PARTY-LICENSES.txt", notices.join("\n\n"));

const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
if (!isQuick) execFileSync(process.execPath, [tsc, "-p", "scripts/tsconfig.types.json"], { stdio: "inherit" });
