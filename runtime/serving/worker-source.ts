// The worker threads' program as one script. A thread is started from text, because a user's bundle has no file of
// ours to start it from. scripts/build.ts replaces this file with its result, so only a checkout runs esbuild.
import { build, type Plugin } from "esbuild";
import { fileURLToPath } from "node:url";

/** A server refuses binary bodies, so only `--set data.format` could reach these large readers. */
const withoutBinaryReaders: Plugin = {
  name: "without-binary-readers",
  setup: (bundler) =>
    bundler.onLoad({ filter: /data[\\/]formats[\\/](xlsx|parquet[\\/]parquet)\.ts$/ }, () => ({
      resolveDir: fileURLToPath(new URL(".", import.meta.url)),
      contents: `import { refuse } from "./reply.js";
        export const readXlsx = () => refuse("a server reads neither Parquet nor workbooks; send JSON or CSV");
        export const readParquet = readXlsx;`,
    })),
};

export async function bundleWorker(plugins: Plugin[] = []): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL("worker.ts", import.meta.url))],
    bundle: true,
    write: false,
    platform: "node",
    target: "node20",
    format: "cjs",
    legalComments: "none",
    // The names stay, for the stack trace of a fault.
    minifyWhitespace: true,
    minifySyntax: true,
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "mlspecLocation" },
    banner: { js: '"use strict"; const mlspecLocation = require("node:worker_threads").workerData.location;' },
    plugins: [...plugins, withoutBinaryReaders],
  });
  return outputFiles[0].text;
}

let source: Promise<string> | undefined;

export const workerSource = (): Promise<string> => (source ??= bundleWorker());
