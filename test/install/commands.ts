// Runs the installed commands under one Node, in a folder that test/install.sh has prepared.
// It goes through each part of Node that mlspec leans on: files, streams, zlib, workers, add-ons, HTTP and signals.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { createProtocolConnection } from "vscode-languageserver-protocol/node";

const NODE = process.argv[2];
const CLI = "node_modules/mlspec/dist/cli.cjs";
const IRIS = "specs/data/iris.csv";
/** Enough work that both back ends start their threads. */
const WIDE = [
  ...["specs/digits.mlspec", "--set", "network=[dense(600, activation: relu), dense(300), dense(outputs)]"],
  ...["--set", "train.epochs=2", "--json"],
];
/** Copies of iris.csv that pass the size at which a second thread scans. */
const COPIES = 6000;

function run(args: string[], input?: Buffer): string {
  const { status, signal, stdout, stderr } = spawnSync(NODE, [CLI, ...args], {
    input,
    encoding: "utf8",
    maxBuffer: 1 << 28,
  });
  assert.equal(status, 0, `mlspec ${args.join(" ")}: ${signal ?? stderr}`);
  // Node and V8 complain of flags and of old or experimental APIs without failing.
  assert.doesNotMatch(stderr, /\(node:\d+\)|illegal value|unrecognized flag|V8/i);
  return stdout;
}

function trainAndPredict(backend: string): void {
  const flags = ["--backend", backend];
  const report = JSON.parse(run(["train", "specs/iris.mlspec", "-o", "iris.safetensors", "--json", ...flags]));
  assert(report.backend === backend && report.test.accuracy > 0.9);
  const lines = run(["predict", "iris.safetensors", IRIS, ...flags]).split("\n");
  assert.deepEqual([lines.length, lines[1], lines[150]], [152, "setosa", "virginica"]);
  const [one, two] = ["1", "2"].map((threads) => JSON.parse(run(["train", ...WIDE, "--threads", threads, ...flags])));
  assert.equal(two.objective, one.objective);
}

function readFormats(): void {
  const predict = (data: string, input?: Buffer): string =>
    run(["predict", "iris.safetensors", data, "--threads", "2"], input);
  const expected = predict(IRIS);
  const text = readFileSync(IRIS, "utf8");
  writeFileSync("iris.csv.gz", gzipSync(text));
  writeFileSync("utf16.csv", `\ufeff${text}`, "utf16le");
  for (const data of ["iris.csv.gz", "utf16.csv"]) assert.equal(predict(data), expected, data);
  assert.equal(predict("-", Buffer.from(text)), expected);

  const repeatRows = (csv: string): string => csv + csv.slice(csv.indexOf("\n") + 1).repeat(COPIES);
  writeFileSync("large.csv", repeatRows(text));
  assert(predict("large.csv") === repeatRows(expected), "a large file");

  // In Windows-1252, unlike Latin-1, these bytes are the euro sign and an S with a caron.
  writeFileSync("legacy.csv", text.trimEnd().replaceAll("\n", ",\x80\x8a\xe9\n").concat(",x\n"), "latin1");
  assert.match(run(["predict", "iris.safetensors", "legacy.csv", "--keep", "€Šé"]), /^€Šé,setosa$/m);

  run(["train", "parquet.mlspec", "-o", "parquet.safetensors"]);
  assert.equal(JSON.parse(run(["predict", "parquet.safetensors", "parquet/zstd.parquet", "--json"])).length, 4);
}

function writeFiles(): void {
  run(["train", "specs/iris.mlspec.yaml", "--report", "report.html"]);
  assert.match(readFileSync("report.html", "utf8"), /<svg/);
  run(["export", "iris.safetensors", "-o", "iris.onnx"]);
  run(["export", "iris.safetensors", "-o", "iris.mjs"]);
  const use =
    'import("./iris.mjs").then((iris) => iris.predict([5.1, 3.5, 1.4, 0.2])).then((r) => console.log(r.predictions[0]))';
  assert.equal(spawnSync(NODE, ["-e", use], { encoding: "utf8" }).stdout, "setosa\n");
  assert.match(run(["init", IRIS, "--label", "species"]), /network/);
  assert.equal(JSON.parse(run(["check", "specs/iris.mlspec", "--format", "sarif"])).version, "2.1.0");
}

async function interruptAndResume(): Promise<void> {
  const args = ["train", "specs/digits.mlspec", "--set", "train.epochs=150", "--json"];
  const saving = [...args, "--checkpoint", "digits.checkpoint"];
  rmSync("digits.checkpoint", { force: true });
  const child = spawn(NODE, [CLI, ...saving, "--checkpoint-every", "0"], { stdio: "ignore" });
  const ended = once(child, "exit");
  while (!existsSync("digits.checkpoint") && child.exitCode === null && !child.signalCode) await setTimeout(5);
  child.kill("SIGINT");
  await ended;
  assert(existsSync("digits.checkpoint"));
  assert.equal(JSON.parse(run([...saving, "--resume"])).objective, JSON.parse(run(args)).objective);
}

async function serve(): Promise<void> {
  const server = spawn(NODE, [CLI, "serve", "iris.safetensors", "--port", "0"]);
  const ended = once(server, "exit");
  try {
    let url: string | undefined;
    for await (const line of createInterface(server.stdout))
      if ((url = /http:\/\/127\.0\.0\.1:\d+/.exec(line)?.[0])) break;
    const headers = { "content-type": "text/csv" };
    const response = await fetch(`${url}/predict`, { method: "POST", headers, body: readFileSync(IRIS) });
    assert.match(await response.text(), /setosa/);
  } finally {
    server.kill();
  }
  assert.deepEqual(await ended, [0, null]);
}

async function talkToLanguageServer(): Promise<void> {
  const server = spawn(NODE, [CLI, "lsp", "--stdio", `--clientProcessId=${process.pid}`]);
  const client = createProtocolConnection(server.stdout, server.stdin);
  const published = new Promise((resolve) => client.onNotification("textDocument/publishDiagnostics", resolve));
  client.listen();
  await client.sendRequest("initialize", { processId: null, rootUri: null, capabilities: {} });
  const textDocument = { uri: "untitled:a", languageId: "mlspec", version: 1, text: "network { dens(1) }" };
  await client.sendNotification("textDocument/didOpen", { textDocument });
  assert.match(JSON.stringify(await published), /E202/);
  await client.sendRequest("shutdown");
  const [[status]] = await Promise.all([once(server, "exit"), client.sendNotification("exit")]);
  assert.equal(status, 0);
}

for (const backend of ["wasm", "native"]) trainAndPredict(backend);
readFormats();
writeFiles();
await interruptAndResume();
await serve();
await talkToLanguageServer();
