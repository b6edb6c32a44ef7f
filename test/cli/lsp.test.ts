import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { createProtocolConnection } from "vscode-languageserver-protocol/node";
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
  ["train { epochs = |", "each", "batch"],
  ["train { precision = |", "f64", "each"],
  ["features { scale = |", "robust", "each"],
  ["train { optimizer = each([adam, |", "lbfgs", "each"],
  ["train { optimizer = each([sgd(0.1), adam(0.1, |", "beta1", "momentum"],
  ["network { dense(4, activation: each([relu, |", "tanh", "units"],
  ["network { each([flatten, |", "dense", "relu"],
  ["network { each([[], [flatten, |", "dense", "relu"],
  ["network { dense(each([4, |", "outputs", "activation"],
  ["network:\n  - dense: { units: 3, activation: { each: [relu, |", "tanh", "units", "yaml"],
  ["train { epochs = |", "range", "batch"],
  ["train { optimizer = |", "choice", "range"],
  ["train { seed = |", "each", "choice"],
  ["data { header = |", "true", "choice"],
  ["network { |", "choice", "range"],
  ["network { choice([[], |", "dense", "relu"],
  ["network { dense(range(1, 9, |", "log", "activation"],
  ["train { optimizer = choice([gd, adam(0.1, |", "beta1", "momentum"],
  ["block b(n: |", "range", "dense"],
  ["function f(x, k: range(1, 2, |", "log", "exp"],
  ["network:\n  - dense: { units: { range: [1, 9, |", "log", "units", "yaml"],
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

it("shows a layer's shape in each variant, and what `each` means", async () => {
  const hover = async (layers) => {
    const text = `features { shape = [2] }\nblock b(n) { dense(n) }\nnetwork { ${layers} }\ntrain { folds = 2 }`;
    return (await client.sendRequest("textDocument/hover", await open(text)))?.contents.value;
  };
  expect(await hover("den|se(each([4, 8, 4])); dense(1)")).toContain(
    "In variants 1 and 3, **dense_1**: `[2]` → `[4]`, 12 parameters\n\nIn variant 2, **dense_1**: `[2]` → `[8]`, 24 parameters",
  );
  expect(await hover("each([[], b|(3)]); dense(1)")).toMatch(
    /^In variant 2, \*\*b\*\*: `\[2\]` → `\[3\]`, 9 parameters/,
  );
  expect(await hover("den|se(3); dense(each([4, 8])); dense(1)")).toMatch(/^\*\*dense_1\*\*: `\[2\]` → `\[3\]`/);
  expect(await hover("dense(ea|ch([4, 8])); dense(1)")).toContain("variant i takes the i-th value");
  expect(await hover("dense(4, activation: each([relu, sig|moid])); dense(1)")).toContain("1 / (1 + exp(-x))");
});

it("shows a layer's shape with the values of a search that reach it, and what the holes mean", async () => {
  const hover = async (layers) => {
    const text = `features { shape = [2] }\nblock b(n: range(3, 5)) { dense(n) }\nnetwork { ${layers} }`;
    return (await client.sendRequest("textDocument/hover", await open(text)))?.contents.value;
  };
  expect(await hover("choice([[], |b]); dense(1)")).toMatch(
    /^\*\*b\*\*: `\[2\]` → `\[3\]`, 9 parameters\n\nThat is with `b.n = 3` and `choice_1 = b`[^]*n: range\(3, 5\)/,
  );
  expect(await hover("dense(cho|ice([4, 8]))")).toContain("One of these values");
  expect(await hover("dense(ran|ge(4, 8))")).toContain("`range(low, high, log)`");
  expect(await hover("dense(range(4, 8, l|og: true))")).toContain("by ratios");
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

const DEFINED = `function swish(x, beta: 1) = x * sigmoid(beta * x)
function cost(p, y, under: 3) = abs(p - y) * if(p < y, under, 1)
block stage(width, act: relu) { residual { dense(width, activation: act) } }
`;
const DEFINED_IN_YAML = `functions:
  swish: { arguments: [x, beta: 1], value: x * sigmoid(beta * x) }
  cost: { arguments: [p, y, under: 3], value: "abs(p - y) * if(p < y, under, 1)" }
blocks:
  stage:
    arguments: [width, act: relu]
    layers:
      - residual:
          - dense: { units: width, activation: act }
`;

const ask = async (method, text, extension) =>
  client.sendRequest(`textDocument/${method}`, await open(text, extension));

describe("completion with definitions", () => {
  async function expectChoices(text, offered, absent, extension) {
    const labels = (await ask("completion", text, extension)).map(({ label }) => label);
    const found = (words) => words.split(" ").filter((word) => labels.includes(word));
    expect([found(offered).join(" "), found(absent)]).toEqual([offered, []]);
  }

  it.each([
    ["|", "function block network", "functions blocks stage"],
    ["network { residual { dense(1) } }\nbl|", "block train", "dense"],
    ["network { |", "stage repeat concat layernorm select", "swish function"],
    ["network { repeat(2) { add { chain { dense(1) }\n  |", "stage batchnorm repeat", "times layers network"],
    ["network { residual { dense(1) }; |", "stage identity", "network units"],
    ["network { dense(4\n  |", "stage dense", "units"],
    ["network { residual([|", "stage dense", "layers"],
    ["network { repeat(|", "times", "dense"],
    ["network { stage(|", "width act", "units"],
    ["network { stage(4, act: |", "swish mish", "cost width"],
    ["network { dense(4, activation: |", "swish silu softmax", "cost stage log"],
    ["network { dense(4, activation: swish(|", "beta", "x units"],
    ["network { activation(swish(|", "beta", "x name"],
    ["train { loss = |", "cost huber quantile poisson", "swish relu"],
    ["train { loss = cost(|", "under", "p delta"],
    ["train { loss = huber(|", "delta", "under"],
    ["train { class_weights = |", "balanced", "relu"],
    ["block b(n, f: tanh) {\n  concat { dense(|", "n f outputs units", "width"],
    ["block b(n, f: tanh) {\n  dense(n, activation: |", "f swish", "width"],
    ["block b(n) { stage(2 * |", "n", "dense"],
    ["block b(n) { |", "stage dense", "b n"],
    ["function f(z, k: 2) = |", "z k swish cost log max if gelu", "f x softmax dense stage"],
    ["function f(z) = max(z-|\nnetwork { dense(1) }", "z sqrt", "dense beta"],
    ["function f(z) = 1 +\n  z-swish(z, |", "beta z", "under"],
    ["function f(z) = z\n|", "network", "z"],
  ])("after %j", (text, offered, absent) => expectChoices(DEFINED + text, offered, absent));

  it.each([
    ["|", "functions blocks network", "function block"],
    ["network:\n  - |", "stage repeat concat", "swish"],
    ["network:\n  - residual:\n      - |", "stage dense", "layers"],
    ["network:\n  - add: [dense: 3, |", "stage dense", "layers units"],
    ["network:\n  - repeat:\n      |", "times layers", "dense"],
    ["network:\n  - repeat:\n      times: 2\n      layers:\n        - add:\n          - dense: { |", "units", "dense"],
    ["network:\n  - repeat: { times: 2, layers: [\n      flatten,\n      |", "stage", "times"],
    ["network:\n  - stage: { |", "width act", "units"],
    ["network:\n  - dense: { units: 3, activation: |", "swish elu", "cost"],
    ["network:\n  - dense: { units: 3, activation: { swish: { |", "beta", "x"],
    ["train:\n  loss: |", "cost huber", "swish"],
    ["          - dense: { units: |", "width outputs", "beta"],
    ["  other:\n    |", "arguments layers", "value dense"],
  ])("after %j in YAML", (text, offered, absent) => expectChoices(DEFINED_IN_YAML + text, offered, absent, "yaml"));

  it.each([
    "functions:\n  f:\n    arguments: [z]\n    value: 2 * |",
    'functions:\n  f:\n    arguments: [z]\n    value: "if(z > 0, |"',
    "functions:\n  f: { arguments: [z], value: z * |",
  ])("in the YAML expression %j", (text) => expectChoices(text, "z exp tanh", "value dense", "yaml"));

  it("knows the definitions below the cursor", () =>
    expectChoices(`network {\n  st|\n}\n${DEFINED}`, "stage", "swish"));

  it.each(["function |", "block b(|", "network { dense(1) |", 'network { select(["|'])(
    "offers nothing after %j",
    async (text) => expect(await ask("completion", text)).toEqual([]),
  );

  it("inserts what must follow a name, and offers a hidden built-in once", async () => {
    const items = await ask("completion", `${DEFINED}block dense { flatten }\nnetwork { |`);
    const insertsOf = (name) => items.filter(({ label }) => label === name).map(({ insertText }) => insertText);
    expect(["residual", "repeat", "stage", "layernorm", "dense"].flatMap(insertsOf)).toEqual([
      "residual {",
      "repeat(",
      "stage(",
      "layernorm",
      "dense",
    ]);
  });
});

describe("hover and definitions", () => {
  const SPECS = {
    mlspec: `${DEFINED}features { shape = [5] }
network {
  dense(8, activation: swish(beta: 2))
  repeat(3) { stage(8) }
  concat { dense(4); identity }
  stage(width: 12)
  dense(1)
}
train { loss = cost }`,
    yaml: `${DEFINED_IN_YAML}features: { shape: [5] }
network:
  - dense: { units: 8, activation: { swish: { beta: 2 } } }
  - repeat: { times: 3, layers: [stage: 8] }
  - concat: [dense: 4, identity]
  - stage: { width: 12 }
  - dense: 1
train: { loss: cost }`,
  };
  const SWISH = "```mlspec\nfunction swish(x, beta: 1) = x * sigmoid(beta * x)\n```\n\nAn activation.";
  const STAGE = "```mlspec\nblock stage(width, act: relu)\n```";

  describe.each(["mlspec", "yaml"])("in %s", (extension) => {
    const text = SPECS[extension];
    const offsetOf = (word, nth) => [...text.matchAll(new RegExp(`\\b${word}\\b`, "g"))][nth].index;
    /** Puts the cursor at the nth whole `word`, counted from 0. */
    const at = (word, nth) => `${text.slice(0, offsetOf(word, nth))}|${text.slice(offsetOf(word, nth))}`;
    const hover = async (word, nth) => (await ask("hover", at(word, nth), extension))?.contents.value;

    it.each([
      [
        "dense",
        0,
        "Used 4 times, with 372 parameters in all:\n\n- **dense_2**, **dense_3** and **dense_4**: `[8]` → `[8]`, 72 parameters each\n- **dense_6**: `[12]` → `[12]`, 156 parameters\n\n`dense(",
      ],
      ["residual", 0, "**residual_4**: `[12]` → `[12]`, 156 parameters\n\n`residual { ... }`"],
      [
        "stage",
        1,
        `with 216 parameters in all:\n\n- **stage**, 3 times: \`[8]\` → \`[8]\`, 72 parameters each\n\n${STAGE}`,
      ],
      ["stage", 2, `**stage**: \`[12]\` → \`[12]\`, 156 parameters\n\n${STAGE}`],
      ["repeat", 0, "**repeat**: `[8]` → `[8]`, 216 parameters\n\n`repeat(times) { ... }`"],
      ["concat", 0, "**concat_1**: `[8]` → `[12]`, 36 parameters"],
      ["dense", 2, "**dense_5**: `[8]` → `[4]`, 36 parameters"],
      ["identity", 0, "Its input, unchanged."],
      ["swish", 0, SWISH],
      ["swish", 1, SWISH],
      ["cost", 1, "if(p < y, under, 1)\n```\n\nA loss."],
      ["beta", 1, "`beta` is a constant of\n\n```mlspec\nfunction swish(x, beta: 1)\n```"],
      ["width", 1, `\`width\` is an argument of\n\n${STAGE}`],
      ["sigmoid", 0, "1 / (1 + exp(-x))"],
      ["abs", 0, "The magnitude."],
      ["if", 0, "`if(a > b, then, otherwise)`"],
    ])("describes %s number %i", async (word, nth, expected) => expect(await hover(word, nth)).toContain(expected));

    it.each([
      ["stage", 1],
      ["swish", 1],
      ["cost", 1],
      ["beta", 1],
      ["beta", 2],
      ["y", 2],
      ["width", 1],
      ["width", 2],
      ["act", 1],
    ])("goes from %s number %i to its definition", async (word, nth) => {
      const { position: start } = await open(at(word, 0), extension);
      const request = await open(at(word, nth), extension);
      expect(await client.sendRequest("textDocument/definition", request)).toEqual({
        uri: request.textDocument.uri,
        range: { start, end: { ...start, character: start.character + word.length } },
      });
    });

    it("has no definition for a built-in", async () =>
      expect(await ask("definition", at("concat", 0), extension)).toBeNull());
  });

  it.each([
    ["function g(x) = swish(x, be|ta: 2)", { line: 0, character: 18 }],
    ["network { sta|ge(", { line: 2, character: 6 }],
  ])("finds the definition in %j", async (text, start) =>
    expect((await ask("definition", DEFINED + text)).range.start).toEqual(start),
  );

  it("takes a select's width from the data, and a branch's shapes from the whole block", async () => {
    const text = `data { train = "data/titanic-train.csv"; label = Survived }
features { columns = [Age, Sex, Embarked] }
block tower(column) { select([column]); dense(4) }
network { add { tower(Age); tow|er(Embarked) }; dense(1, activation: sigmoid) }`;
    expect((await ask("hover", text)).contents.value).toContain("**tower**: `[6]` → `[4]`, 16 parameters");
  });
});

it("gives a diagnostic's notes as related information", async () => {
  const { textDocument } = await open(`${DEFINED}network { dense(8); stage(4); dense(1) }`);
  const related = (message, line, from, to) => ({
    message,
    location: { ...textDocument, range: { start: { line, character: from }, end: { line, character: to } } },
  });
  await expect
    .poll(() => published.get(textDocument.uri)?.map(({ relatedInformation }) => relatedInformation), {
      timeout: 20_000,
    })
    .toEqual([
      [
        related("`dense_1` gives [8]", 3, 10, 18),
        related("`dense_2` gives [4]", 2, 43, 72),
        related("in this call of `stage`", 3, 20, 28),
      ],
    ]);
});
