// Measures `serve` from clients on the same machine, on loopback: its rate under wrk, how long /health and one row wait
// beside large requests, and its memory over a million requests.
//   npm run bench:serve -- [rate] [large] [memory] [--seconds 5] [--beside <another build's dist/cli.cjs>]
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs, promisify } from "node:util";
import { train } from "../api/index.js";
import { formatRow, formatTime } from "./report.js";
import { CLI, SCRATCH } from "./workloads.js";

interface Load {
  readonly path: string;
  readonly type: string;
  readonly body: string;
}

const LARGE_BYTES = 10_000_000;
const MEMORY_STEPS = 5;
const REQUESTS_PER_STEP = 200_000;

const { values: flags, positionals: parts } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: "string", default: "5" }, beside: { type: "string" } },
});

const json = (body: unknown, path = "/predict"): Load => ({
  path,
  type: "application/json",
  body: JSON.stringify(body),
});
const csv = (body: string): Load => ({ path: "/predict", type: "text/csv", body });
/** As many copies of `unit` as a large body has room for. */
const copiesOf = (unit: string): number => Math.floor((LARGE_BYTES - 1000) / unit.length);

function largeCsv(path: string): Load {
  const [header, ...lines] = readFileSync(path, "utf8").trim().split("\n");
  const rows = `${lines.join("\n")}\n`;
  return csv(`${header}\n${rows.repeat(copiesOf(rows))}`);
}

const ROW = { fare: 7.25, age: 22, pclass: 3, sex: "male", embarked: "S" };

function tensors(rows: number): Load {
  const inputs = Object.entries(ROW).map(([name, value]) => ({
    name,
    shape: [rows],
    datatype: typeof value === "string" ? "BYTES" : "FP64",
    data: Array<unknown>(rows).fill(value),
  }));
  return json({ inputs }, "/v2/models/titanic/infer");
}

async function trainModel(name: string, set: string[] = []): Promise<string> {
  const path = join(mkdtempSync(join(SCRATCH, "served-")), "model.safetensors");
  await (await train(`specs/${name}.mlspec`, { set })).model.save(path);
  return path;
}

async function withServer<T>(cli: string, model: string, use: (url: string) => T | Promise<T>): Promise<T> {
  const server = spawn(CLI[0], [cli, "serve", model, "--port", "0"], { stdio: ["ignore", "pipe", "ignore"] });
  try {
    const [url] = /http\S+/.exec(String(await once(server.stdout, "data"))) ?? [""];
    return await use(url);
  } finally {
    await (server.kill() && once(server, "exit"));
  }
}

/** Runs wrk, whose one thread leaves the server a core, for `seconds` or until `limit` requests. */
function runWrk(url: string, load: Load, connections: number, seconds: number, limit?: number): number[] {
  const script = join(SCRATCH, "serve.lua");
  writeFileSync(
    script,
    `wrk.method = "POST"
    wrk.headers["content-type"] = "${load.type}"
    wrk.body = [==[${load.body}]==]
    count = 0
    ${limit ? `function response(status) count = count + 1; if status ~= 200 then os.exit(1) elseif count == ${limit} then print("0 0 0 0"); os.exit(0) end end` : ""}
    function done(run, latency)
      local failed = run.errors.status + run.errors.read + run.errors.write + run.errors.timeout + ${limit ? 1 : 0}
      print(failed .. " " .. 1e6 * run.requests / run.duration .. " " .. latency:percentile(50) .. " " .. latency:percentile(99))
    end`,
  );
  const args = ["-t1", `-c${connections}`, `-d${seconds}s`, "-s", script, url + load.path];
  const lines = execFileSync("wrk", args, { encoding: "utf8" }).trim().split("\n");
  const [failed, rate, median, p99] = lines[lines.length - 1].split(" ").map(Number);
  if (failed !== 0) throw new Error(`requests failed:\n${lines.join("\n")}`);
  return [rate, median / 1e6, p99 / 1e6];
}

async function measureRates(model: string): Promise<void> {
  const lines = readFileSync("specs/data/titanic-test.csv", "utf8").split("\n");
  const cases = [
    ["One row of JSON", json(ROW), 1],
    ["One row of JSON", json(ROW), 16],
    ["One row of CSV", csv(lines.slice(0, 2).join("\n")), 16],
    ["100 rows of CSV", csv(lines.slice(0, 101).join("\n")), 16],
    ["One row of tensors", tensors(1), 16],
  ] as const;
  for (const cli of [CLI[1], flags.beside ?? []].flat()) {
    if (flags.beside) console.log(`\n${cli}`);
    console.log("\n| Request | Connections | Requests a second | Median | p99 |\n|---|--:|--:|--:|--:|");
    await withServer(cli, model, async (url) => {
      for (const [title, load, connections] of cases) {
        // Another build may lack the route.
        if ((await fetch(url + load.path, { method: "HEAD" })).status === 404) continue;
        runWrk(url, load, connections, 1);
        const [rate, ...latencies] = runWrk(url, load, connections, Number(flags.seconds));
        console.log(formatRow(title, connections, Math.round(rate), ...latencies.map(formatTime)));
      }
    });
  }
}

/** The seconds until the whole reply is read, on a new connection. */
function time(url: string, { path, type }: Omit<Load, "body">, body?: Buffer): Promise<number> {
  const start = performance.now();
  return new Promise((resolve, reject) => {
    const options = { method: body ? "POST" : "GET", agent: false, headers: { "content-type": type } };
    request(url + path, options, (response) =>
      response.resume().on("end", () => {
        if (response.statusCode === 200) resolve((performance.now() - start) / 1000);
        else reject(new Error(`status ${response.statusCode}`));
      }),
    )
      .on("error", reject)
      .end(body);
  });
}

/** Sends a file from many clients at once, from a process of its own, which cannot hold up the timing of the others. */
const SENDER = `
const [url, type, path, clients] = process.argv.slice(1);
const body = require("node:fs").readFileSync(path);
const agent = new (require("node:http").Agent)({ keepAlive: true });
const send = () => new Promise((resolve) => require("node:http")
  .request(url, { method: "POST", agent, headers: { "content-type": type } }, (response) =>
    response.resume().on("end", () => resolve(response.statusCode)))
  .end(body));
const start = performance.now();
Promise.all(Array.from({ length: Number(clients) }, send))
  .then((statuses) => console.log(JSON.stringify({ statuses, seconds: (performance.now() - start) / 1000 })));`;

async function measureBeside(url: string, title: string, large: Load, clients: number, small: Load): Promise<void> {
  const path = join(SCRATCH, "body");
  writeFileSync(path, large.body);
  let isRunning = true;
  async function findSlowest(ask: () => Promise<number>): Promise<number> {
    let slowest = 0;
    for (; isRunning; await sleep(10)) slowest = Math.max(slowest, await ask());
    return slowest;
  }
  const args = ["-e", SENDER, url + large.path, large.type, path, String(clients)];
  const [{ stdout }, ...slowest] = await Promise.all([
    promisify(execFile)(process.execPath, args).finally(() => (isRunning = false)),
    findSlowest(() => time(url, { path: "/health", type: "text/plain" })),
    findSlowest(() => time(url, small, Buffer.from(small.body))),
  ]);
  const { statuses, seconds } = JSON.parse(stdout) as { statuses: number[]; seconds: number };
  const refused = statuses.filter((status) => status !== 200);
  if (refused.some((status) => status !== 503)) throw new Error(`${title}: the statuses are ${statuses.join()}`);
  console.log(
    formatRow(
      refused.length > 0 ? `${title}; ${refused.length} get 503` : title,
      ...[seconds, ...slowest].map(formatTime),
    ),
  );
}

async function measureLarge(model: string): Promise<void> {
  console.log("\n| Large request | It takes | Slowest `/health` | Slowest one row |\n|---|--:|--:|--:|");
  const line = `${JSON.stringify(ROW)}\n`;
  const table = largeCsv("specs/data/titanic-test.csv");
  await withServer(CLI[1], model, async (url) => {
    for (const [title, load, clients] of [
      ["10 MB of CSV", table, 1],
      ["Four of those at once", table, 4],
      ["Forty at once", table, 40],
      ["10 MB of JSON", json(Array(copiesOf(line)).fill(ROW)), 1],
      ["10 MB of NDJSON", { path: "/predict", type: "application/x-ndjson", body: line.repeat(copiesOf(line)) }, 1],
      ["10 MB of tensors", tensors(copiesOf(JSON.stringify(Object.values(ROW)))), 1],
      ["One row of 10 MB", json({ ...ROW, sex: "word ".repeat(copiesOf("word ")) }), 1],
    ] as const)
      await measureBeside(url, title, load, clients, json(ROW));
  });
  const words = json({ ...ROW, name: "late and broken ".repeat(copiesOf("late and broken ")) });
  await withServer(
    CLI[1],
    await trainModel("titanic", ["features.columns=[Name, Fare, Pclass]", "features.text=[Name]"]),
    (url) =>
      measureBeside(url, "One text of 10 MB, for a model of text", words, 1, json({ ...ROW, name: "Mr. Smith" })),
  );
  await withServer(CLI[1], await trainModel("titanic-wide-deep", ["train.folds=5"]), (url) =>
    measureBeside(url, "10 MB of CSV, for a blend of 5", table, 1, json(ROW)),
  );
  await withServer(CLI[1], await trainModel("digits-resnet", ["train.epochs=1"]), async (url) => {
    const image = json(Array(64).fill(1));
    await measureBeside(url, "10 MB of CSV, for a ResNet", largeCsv("specs/data/digits.csv"), 1, image);
    await measureBeside(url, "5,000 rows in 15 KB, for a ResNet", json(Array(5000).fill({})), 1, image);
  });
}

async function measureMemory(model: string): Promise<void> {
  console.log("\n| One-row requests | Resident memory |\n|--:|--:|");
  await withServer(CLI[1], model, async (url) => {
    for (let step = 0; step <= MEMORY_STEPS; step++) {
      if (step > 0) runWrk(url, json(ROW), 16, 120, REQUESTS_PER_STEP);
      const [, bytes] =
        /^process_resident_memory_bytes (\d+)/m.exec(await (await fetch(`${url}/metrics`)).text()) ?? [];
      console.log(formatRow(step * REQUESTS_PER_STEP, `${Math.round(Number(bytes) / 1e6)} MB`));
    }
  });
}

const titanic = await trainModel("titanic");
for (const [name, measure] of Object.entries({ rate: measureRates, large: measureLarge, memory: measureMemory }))
  if (parts.length === 0 || parts.includes(name)) await measure(titanic);
