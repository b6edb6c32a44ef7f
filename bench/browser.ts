// An exported module against ONNX Runtime Web with the same model, in Chromium: the download, and the time to the first answer.
import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { extname, join } from "node:path";
import { brotliCompressSync, constants, gzipSync } from "node:zlib";
import { chromium, type Browser } from "playwright-core";
import { train } from "../api/index.js";
import { groupDigits } from "../grammar/diagnostics/wording.js";
import { median, sum } from "./race.js";
import { formatRow, formatTime } from "./report.js";
import { installOnnxRuntimeWeb, installSystemPackage, makeOnce, ONNX_RUNTIME_WEB } from "./setup.js";

const MODELS: Readonly<Record<string, { spec: string; row: Record<string, string | number> }>> = {
  "browser-iris": {
    spec: "specs/iris.mlspec",
    row: { sepal_length: 6.1, sepal_width: 2.9, petal_length: 4.7, petal_width: 1.4 },
  },
  "browser-titanic": {
    spec: "specs/titanic.mlspec",
    row: { Pclass: "1", Sex: "female", Age: 38, Fare: 71.3, Embarked: "C" },
  },
};

export const BROWSER_RACES = Object.keys(MODELS);

const TARGETS = { download: 100, time: 10 };

/** The peer's published builds that need no GPU, the smallest first. The first that runs the model is raced. */
const PEER_BUILDS = [
  { script: "ort.webgl.min.mjs", provider: "webgl" },
  { script: "ort.wasm.bundle.min.mjs", provider: "wasm", binary: "ort-wasm-simd-threaded.wasm" },
];

/** An entrant is the body of an asynchronous function in a page, which takes `row` and returns its probabilities. */
const OURS = `return (await (await import("/model.mjs")).predict(row)).probabilities[0];`;

/** What any script costs to fetch and run. */
const FLOOR = `await import("/empty.mjs"); return [];`;

/** The peer fetches its script, its binary and the model at once, starts no thread, and gets its row as ready tensors. */
const peerEntrant = ({ script, provider, binary }: (typeof PEER_BUILDS)[number], optimization: string): string => `
  const bytesOf = async (path) => new Uint8Array(await (await fetch(path)).arrayBuffer());
  const compiled = ${binary ? `WebAssembly.compileStreaming(fetch("/${binary}"))` : "undefined"};
  const [ort, model] = await Promise.all([import("/${script}"), bytesOf("/model.onnx")]);
  // The peer's loader would ask for its binary only now. It gets the one that has been compiling since the start.
  WebAssembly.instantiateStreaming = async (_, imports) => {
    const module = await compiled;
    return { module, instance: await WebAssembly.instantiate(module, imports) };
  };
  const ownFetch = fetch;
  globalThis.fetch = (url, options) => (String(url).endsWith(".wasm") ? Promise.resolve(new Response()) : ownFetch(url, options));
  ort.env.wasm.numThreads = 1;
  const options = { executionProviders: ["${provider}"], graphOptimizationLevel: "${optimization}" };
  const session = await ort.InferenceSession.create(model, options);
  const tensorOf = (cells) => new ort.Tensor(typeof cells[0] === "string" ? "string" : "float32", cells, [1, cells.length]);
  const feeds = session.inputNames.map((name) => [name, tensorOf(name in row ? [row[name]] : Object.values(row))]);
  return [...(await session.run(Object.fromEntries(feeds))).probabilities.data];`;

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  ".mjs": "text/javascript",
  ".wasm": "application/wasm",
  "": "text/html",
};

interface Site {
  readonly url: string;
  /** The files that have been sent since it was last cleared. */
  readonly sent: Set<string>;
  close(): void;
}

async function openSite(files: ReadonlyMap<string, Uint8Array>): Promise<Site> {
  const sent = new Set<string>();
  const server = createServer(({ url = "/" }, response) => {
    const body = url === "/" ? "<!doctype html><link rel=icon href=data:,>" : files.get(url.slice(1));
    if (files.has(url.slice(1))) sent.add(url.slice(1));
    response
      .writeHead(body ? 200 : 404, { "content-type": CONTENT_TYPES[extname(url)] ?? "application/octet-stream" })
      .end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`, sent, close: () => server.close() };
}

/** The seconds to the first answer, in a context of its own, so with nothing cached. Throws if the answer is wrong. */
async function visit(
  browser: Browser,
  site: Site,
  entrant: string,
  row: object,
  expected: readonly number[],
): Promise<number> {
  const context = await browser.newContext();
  try {
    const page = await context.newPage();
    await page.goto(site.url);
    // A new page keeps the browser's other processes busy for a moment.
    await page.waitForTimeout(500);
    site.sent.clear();
    const [answer, seconds] = await page.evaluate<[number[], number]>(`(async () => {
      const start = performance.now();
      const answer = await (async (row) => { ${entrant} })(${JSON.stringify(row)});
      return [answer, (performance.now() - start) / 1000];
    })()`);
    if (!expected.every((value, i) => Math.abs(answer[i] - value) < 1e-5))
      throw new Error(`the page gave ${answer.join()}, and predict ${expected.join()}`);
    return seconds;
  } finally {
    await context.close();
  }
}

const COMPRESSORS = {
  raw: (bytes: Uint8Array): Uint8Array => bytes,
  gzip: (bytes: Uint8Array): Uint8Array => gzipSync(bytes, { level: 9 }),
  brotli: (bytes: Uint8Array): Uint8Array =>
    brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_LGWIN]: 24 } }),
};

/** The size of some files under each compressor. The peer's take a minute to compress, so those are kept. */
const measureDownload = (files: ReadonlyMap<string, Uint8Array>, names: ReadonlySet<string>): number[] =>
  Object.entries(COMPRESSORS).map(([method, compress]) =>
    sum(
      [...files].flatMap(([name, bytes]) => {
        if (!names.has(name)) return [];
        if (!name.startsWith("ort") || method === "raw") return compress(bytes).length;
        return statSync(
          makeOnce(`${name}-${ONNX_RUNTIME_WEB}.${method}`, (path) => writeFileSync(path, compress(bytes))),
        ).size;
      }),
    ),
  );

async function runRace(browser: Browser, name: string, rounds: number): Promise<string[]> {
  const { spec, row } = MODELS[name];
  const { model } = await train(spec);
  const [expected] = (await model.predict([row])).probabilities ?? [];
  const peerFiles = PEER_BUILDS.flatMap(({ script, binary = [] }) => [script, binary].flat());
  const files = new Map<string, Uint8Array>([
    ["model.mjs", Buffer.from((await model.toModule()).code)],
    ["empty.mjs", Buffer.from("export {};")],
    ["model.onnx", await model.toOnnx()],
    ...peerFiles.map((file) => [file, readFileSync(join(installOnnxRuntimeWeb(), file))] as const),
  ]);
  const site = await openSite(files);
  const time = (entrant: string): Promise<number> =>
    visit(browser, site, entrant, row, entrant === FLOOR ? [] : expected);
  const notes: string[] = [];
  try {
    for (const build of PEER_BUILDS) {
      const refusal = await time(peerEntrant(build, "all")).then(() => undefined, String);
      if (refusal) {
        notes.push(`${name}: ${build.script} does not run the model. ${refusal.split("\n")[0]}`);
        continue;
      }
      const theirSizes = measureDownload(files, site.sent);
      await time(OURS);
      const ourSizes = measureDownload(files, site.sent);
      const entrants = [FLOOR, OURS, peerEntrant(build, "all"), peerEntrant(build, "disabled")];
      const times = entrants.map((): number[] => []);
      for (let round = 0; round < rounds; round++)
        for (const [i, entrant] of entrants.entries()) times[i].push(await time(entrant));
      const [floor, ours, ...theirs] = times;
      const ratios = theirSizes.map((size, i) => size / ourSizes[i]);
      const speedUp = Math.min(...theirs.flat()) / median(ours);
      const show = (entrant: string, sizes: number[], seconds: number[]): void =>
        console.log(
          formatRow(
            name,
            entrant,
            ...sizes.map(groupDigits),
            formatTime(median(seconds)),
            formatTime(Math.min(...seconds)),
          ),
        );
      show("an empty module", measureDownload(files, new Set(["empty.mjs"])), floor);
      show("mlspec", ourSizes, ours);
      show(build.script, theirSizes, theirs[0]);
      show("the same, graph not optimised", theirSizes, theirs[1]);
      const verdict = (ratio: number, target: number): string =>
        `${ratio.toFixed(1)}x (target ${target}x: ${ratio >= target ? "met" : "missed"})`;
      return [
        ...notes,
        `${name}: the peer's download is ${ratios.map(Math.round).join(", ")} times ours; at the least ${verdict(Math.min(...ratios), TARGETS.download)}`,
        `${name}: its best time over our median is ${verdict(speedUp, TARGETS.time)}`,
      ];
    }
    throw new Error(notes.join("\n"));
  } finally {
    site.close();
  }
}

export async function runBrowserRaces(names: readonly string[], rounds: number): Promise<void> {
  const executablePath = process.env.CHROMIUM ?? installSystemPackage("/usr/bin/chromium", "chromium");
  // With software WebGL, so that the peer's smallest build gets its chance on a machine without a GPU.
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-quic", "--enable-unsafe-swiftshader"],
    handleSIGTERM: false,
  });
  try {
    const header = ["Race", "Entrant", "Bytes", "With gzip", "With Brotli", "First answer, median", "Best"];
    console.log([formatRow(...header), formatRow(...header.map(() => "---"))].join("\n"));
    const verdicts: string[] = [];
    for (const name of names) verdicts.push(...(await runRace(browser, name, rounds)));
    console.log(["", ...verdicts, `Chromium ${browser.version()}, onnxruntime-web ${ONNX_RUNTIME_WEB}`].join("\n"));
  } finally {
    await browser.close();
  }
}
