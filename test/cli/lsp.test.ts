import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, it } from "vitest";
import { createProtocolConnection } from "vscode-languageserver-protocol/node";
import oniguruma from "vscode-oniguruma";
import textmate from "vscode-textmate";
import { CLI } from "../support/files.js";

let server = undefined;
let client = undefined;
let opened = 0;
const published = new Map();

beforeAll(async () => {
  server = spawn(process.execPath, [CLI, "lsp", "--stdio"]);
  client = createProtocolConnection(server.stdout, server.stdin);
  client.onNotification("textDocument/publishDiagnostics", ({ uri, diagnostics }) => published.set(uri, diagnostics));
  client.listen();
  await client.sendRequest("initialize", { processId: null, rootUri: null, capabilities: {} });
  await client.sendNotification("initialized", {});
});

afterAll(async () => {
  await client.sendRequest("shutdown");
  const [[status]] = await Promise.all([once(server, "exit"), client.sendNotification("exit")]);
  expect(status).toBe(0);
});

/** `|` marks the cursor. */
async function open(marked, extension = "mlspec") {
  const uri = pathToFileURL(resolve(`specs/unsaved-${opened++}.${extension}`)).href;
  await client.sendNotification("textDocument/didOpen", {
    textDocument: { uri, languageId: extension, version: 1, text: marked.replace("|", "") },
  });
  const lines = marked.split("|")[0].split("\n");
  return { textDocument: { uri }, position: { line: lines.length - 1, character: lines.at(-1).length } };
}

it.concurrent.each([
  ["--clientProcessId=N", (pid) => [`--clientProcessId=${pid}`], () => null],
  ["--clientProcessId N", (pid) => ["--clientProcessId", String(pid)], () => null],
  ["the initialize request", () => [], (pid) => pid],
])("ends when the editor's process is gone, named by %s", async (_, flags, processId) => {
  const editor = spawn(process.execPath, ["-e", "process.stdin.resume()"]);
  const watcher = spawn(process.execPath, [CLI, "lsp", "--stdio", ...flags(editor.pid)]);
  const ended = once(watcher, "exit");
  const connection = createProtocolConnection(watcher.stdout, watcher.stdin);
  connection.listen();
  const request = { processId: processId(editor.pid), rootUri: null, capabilities: {} };
  const answer = await Promise.race([connection.sendRequest("initialize", request), ended]);
  editor.stdin.end();
  expect(answer).toMatchObject({ serverInfo: { name: "mlspec" } });
  // The protocol's status for an end without a shutdown request.
  expect(await ended).toEqual([1, null]);
});

it("gives diagnostics while one types", async () => {
  const { textDocument } = await open("network {\n  dense(1, activation: rel)\n}");
  const range = { start: { line: 1, character: 23 }, end: { line: 1, character: 26 } };
  await expect
    .poll(() => published.get(textDocument.uri), { timeout: 20_000 })
    .toMatchObject([{ code: "E202", severity: 1, range, message: expect.stringContaining("`relu`") }]);
  await client.sendNotification("textDocument/didChange", {
    textDocument: { ...textDocument, version: 2 },
    contentChanges: [{ range, text: "relu" }],
  });
  await expect.poll(() => published.get(textDocument.uri), { timeout: 20_000 }).toEqual([]);
});

it.each([
  ["data { }\nne|", "network", "dense"],
  ["network {\n  dense(4)\n  |", "conv2d", "units"],
  ["network { dense(|", "outputs", "relu"],
  ["network { dense(4, |) }", "activation", "outputs"],
  ["network { dense(4,\n activation: r|", "relu", "units"],
  ["train { epochs = 3; |", "batch", "holdout"],
  ["train { optimizer = |", "lbfgs", "epochs"],
  ["train { optimizer = adam(0.1, |", "beta1", "momentum"],
  ["train:\n  epochs: 3\n  |", "batch", "network", "yaml"],
  ["network:\n  - |", "dense", "units", "yaml"],
  ["network:\n  - dense: { units: 3, activation: |", "tanh", "units", "yaml"],
  ["network:\n  - dense:\n      units: 3\n      |", "bias", "dense", "yaml"],
])("completes %j", async (text, offered, absent, extension) => {
  const labels = (await client.sendRequest("textDocument/completion", await open(text, extension))).map(
    ({ label }) => label,
  );
  expect([labels.includes(offered), labels.includes(absent)]).toEqual([true, false]);
});

it("shows a layer's shape and parameters, with widths from the data, and a setting's meaning", async () => {
  const hover = async (text) => (await client.sendRequest("textDocument/hover", await open(text)))?.contents.value;
  expect(
    await hover('data { train = "data/iris.csv"; label = species }\nnetwork { dense(16); den|se(outputs) }'),
  ).toMatch(/`\[16\]` → `\[3\]`, 51 parameters[^]*fully connected/);
  expect(await hover("features { shape = [8, 8, 1] }\nnetwork { conv2d(4|); flatten; dense(2) }")).toContain(
    "`[6, 6, 4]`, 40 parameters",
  );
  expect(await hover("network { de|nse(2) }")).toContain("`[?]` → `[2]`");
  expect(await hover("network { dense(2) }\ntrain { bat|ch = 3 }")).toMatch(/Rows per step[^]*Default: `32`/);
  expect(await hover("# net|work")).toBeUndefined();
});

it("formats, but not what is broken", async () => {
  const edits = async (text) =>
    client.sendRequest("textDocument/formatting", {
      ...(await open(text)),
      options: { tabSize: 2, insertSpaces: true },
    });
  expect(await edits("network{\ndense( 1 )}")).toEqual([
    { range: { start: { line: 0, character: 0 }, end: { line: 1, character: 11 } }, newText: "network { dense(1) }\n" },
  ]);
  expect(await edits("network{")).toBeNull();
});

it("the TextMate grammar tells the parts of a line apart", async () => {
  await oniguruma.loadWASM(readFileSync("node_modules/vscode-oniguruma/release/onig.wasm"));
  const registry = new textmate.Registry({
    onigLib: Promise.resolve({
      createOnigScanner: oniguruma.createOnigScanner,
      createOnigString: oniguruma.createOnigString,
    }),
    loadGrammar: async () => JSON.parse(readFileSync("editors/vscode/mlspec.tmLanguage.json", "utf8")),
  });
  const line = 'train { loss = f32; x = adam(rate: 1e-3, "a#b", true) } # c';
  const { tokens } = (await registry.loadGrammar("source.mlspec")).tokenizeLine(line, textmate.INITIAL);
  const found = tokens
    .filter(({ scopes }) => scopes.length > 1)
    .map(
      ({ startIndex, endIndex, scopes }) => `${line.slice(startIndex, endIndex)} ${scopes[1].split(".", 2).join(".")}`,
    );
  expect(found.filter((each) => !each.startsWith("="))).toEqual([
    ...[
      "train keyword.other",
      "loss variable.other",
      "f32 string.unquoted",
      "x variable.other",
      "adam support.function",
    ],
    ...[
      "rate variable.parameter",
      "1e-3 constant.numeric",
      '"a#b" string.quoted',
      "true constant.language",
      "# c comment.line",
    ],
  ]);
});
