// Exported modules in Node, Bun and Chromium. Each must give the bits that `predict` gives.
import { buildSync } from "esbuild";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { homedir } from "node:os";
import { basename, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, expect, it } from "vitest";
import { load, parse, train } from "../../api/index.js";
import { file, folder, output } from "../support/files.js";
import { askLibrary, writeModule } from "../support/modules.js";
import { NEW_ROWS, tableModel } from "../support/tables.js";

const BUN = "1.5.0";

/** From its makers' package on npm. It is kept out of package.json, since it would add 100 MB to every `npm ci`. */
function installBun() {
  const prefix = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), `mlspec-bun-${BUN}`);
  if (!existsSync(join(prefix, "installed"))) {
    execFileSync("npm", ["install", "--loglevel=error", "--no-save", "--prefix", prefix, `bun@${BUN}`]);
    file("installed", "", prefix);
  }
  return join(prefix, "node_modules/.bin/bun");
}

const site = folder();
const stored = (name) => load(`test/fixtures/version-1/${name}.safetensors`);
const listsFor = ({ profile }) => {
  const width = profile.shape.reduce((a, b) => a * b);
  return Array.from({ length: 7 }, (_, row) => Array.from({ length: width }, (_, i) => (i * row) % 5));
};

/** Its weights take 9 MB, which is more than Chromium compiles synchronously on a page's thread. */
async function trainLarge() {
  const spec = await parse(
    "network { dense(1500, activation: relu); dense(1500); dense(outputs) }\ntrain { epochs = 1 }",
  );
  return (
    await train(spec, {
      data: {
        features: [
          [1, 2],
          [3, 1],
          [0, 5],
        ],
        labels: ["a", "b", "c"],
      },
      backend: "wasm",
    })
  ).model;
}

const longText = { ...NEW_ROWS[1], note: `\ud83d ${"遅い late ".repeat(2000)}` };
const cases = [];
for (const [name, model, given] of [
  ["table", await tableModel("every column"), [...NEW_ROWS, longText]],
  ["doubles", await tableModel("every column but text, in f64"), NEW_ROWS],
  ["images", await stored("cnn")],
  ["sparse", await stored("svm")],
  ["large", await trainLarge()],
]) {
  const rows = given ?? listsFor(model);
  await writeModule(model, site, name);
  cases.push({ name, rows, expected: JSON.parse(JSON.stringify(await askLibrary(model, rows))) });
}

const EXPECTED = [
  ...cases.map(({ expected }) => expected),
  "row 2: `soon` is not a date or time, but `when` is a column of dates",
];

file(
  "ask.mjs",
  `${cases.map(({ name }) => `import * as ${name} from "./${name}.mjs";`).join("\n")}
  export const ask = async () => JSON.stringify(await Promise.all([
    ${cases.map(({ name, rows }) => `${name}.predict(${JSON.stringify(rows)}, { onWarning() {} }),`).join("\n")}
    table.predict([{}, { when: "soon" }]).catch((error) => error.message),
  ]));`,
  site,
);
const main = file("main.mjs", 'import { ask } from "./ask.mjs"; ask().then(console.log);', site);
file("worker.mjs", 'import { ask } from "./ask.mjs"; ask().then(postMessage);', site);
file("blank.html", "<!doctype html>", site);

// The strictest policy under which WebAssembly runs, and no cross-origin isolation.
const POLICY = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'";
const server = createServer(({ url }, response) => {
  const path = join(site, basename(url));
  if (!existsSync(path) || url === "/") return response.writeHead(404).end();
  const type = url.endsWith(".html") ? "text/html" : "text/javascript";
  const policy = url === "/index.html" ? {} : { "content-security-policy": POLICY };
  return response.writeHead(200, { "content-type": type, ...policy }).end(readFileSync(path));
});
await once(server.listen(0, "127.0.0.1"), "listening");
const executablePath =
  process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
afterAll(async () => {
  await browser.close();
  server.close();
});

async function open(name) {
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${server.address().port}/${name}`);
  return page;
}

const printedBy = (program, ...args) => JSON.parse(execFileSync(program, args, { encoding: "utf8" }));

it("runs in Node, where no code may be made from strings", () => {
  expect(printedBy(process.execPath, "--disallow-code-generation-from-strings", main)).toEqual(EXPECTED);
});

it("runs in Bun", () => {
  expect(printedBy(installBun(), "--no-install", main)).toEqual(EXPECTED);
});

it("runs in a page that is not isolated", async () => {
  const page = await open("blank.html");
  expect(await page.evaluate("typeof SharedArrayBuffer")).toBe("undefined");
  expect(JSON.parse(await page.evaluate('import("./ask.mjs").then(({ ask }) => ask())'))).toEqual(EXPECTED);
});

it("runs in a worker", async () => {
  const page = await open("blank.html");
  const reply = await page.evaluate(`new Promise((resolve, reject) =>
    Object.assign(new Worker("worker.mjs", { type: "module" }), { onmessage: ({ data }) => resolve(data), onerror: reject }))`);
  expect(JSON.parse(reply)).toEqual(EXPECTED);
});

it("runs after a bundler has made a minified classic script of it", async () => {
  const options = { bundle: true, minify: true, format: "iife", target: "es2020", logLevel: "silent" };
  const { warnings } = buildSync({
    ...options,
    entryPoints: [join(site, "worker.mjs")],
    outfile: join(site, "bundle.js"),
  });
  const page = await open("blank.html");
  const reply = await page.evaluate(`new Promise((resolve, reject) =>
    Object.assign(new Worker("bundle.js"), { onmessage: ({ data }) => resolve(data), onerror: reject }))`);
  expect([warnings, JSON.parse(reply)]).toEqual([[], EXPECTED]);
});

it("the web page in docs/deploy.md predicts", async () => {
  const path = join(site, "titanic.safetensors");
  output(["train", "specs/titanic.mlspec", "-o", path]);
  output(["export", path, "-o", join(site, "titanic.mjs")]);
  file("index.html", /```html\n([^]*?)```/.exec(readFileSync("docs/deploy.md", "utf8"))[1], site);
  const page = await open("index.html");
  const shown = () => page.locator("output").textContent();
  const expectChance = async (row) => {
    const { probabilities } = await askLibrary(await load(path), [{ Pclass: 3, Fare: 15, Embarked: "S", ...row }]);
    await expect.poll(shown).toBe(`Chance of survival: ${Math.round(100 * probabilities[0][1])}%`);
  };
  await expectChance({ Sex: "female", Age: 30 });
  await page.getByLabel("Sex").selectOption("male");
  await page.getByLabel("Age").fill("");
  await expectChance({ Sex: "male", Age: null });
  await page.getByLabel("Age").fill("old");
  await expect.poll(shown).toBe("row 1: `old` is not a finite number, but `Age` is a column of numbers");
});
