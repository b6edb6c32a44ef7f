// Puts the program of the server's worker threads into the bundles, as text, since an installed mlspec has no esbuild.
import type { Plugin } from "esbuild";
import { mkdirSync, writeFileSync } from "node:fs";
import { bundleWorker } from "../runtime/serving/worker-source.js";

const SOURCE_FILE = /runtime[\\/]serving[\\/]worker-source\.ts$/;
const VENDOR_FILE = "./vendor/serve-worker.cjs";

/** Gives the plugins that replace runtime/serving/worker-source.ts. `plugins` are for bundling the worker itself. */
export async function prebundleWorker(plugins: Plugin[]): Promise<Record<"library" | "commandLine", Plugin>> {
  const text = JSON.stringify(await bundleWorker(plugins));
  const replaceWith = (contents: string): Plugin => ({
    name: "prebundled-worker",
    setup(bundler) {
      bundler.onLoad({ filter: SOURCE_FILE }, () => ({ contents }));
      bundler.onResolve({ filter: /serve-worker\.cjs$/ }, ({ path }) => ({ path, external: true }));
    },
  });
  // The command line reads its whole script at every start, so there the text lies apart.
  mkdirSync("dist/vendor", { recursive: true });
  writeFileSync(`dist/${VENDOR_FILE}`, `module.exports = ${text};\n`);
  return {
    library: replaceWith(`export const workerSource = async () => ${text};`),
    commandLine: replaceWith(`export const workerSource = async () => require("${VENDOR_FILE}");`),
  };
}
