// Requests a second and latency of `serve`, from a client on the same machine, on loopback.
//   npm run bench:serve
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { train } from "../api/index.js";
import { formatRow, formatTime } from "./report.js";
import { CLI, SCRATCH } from "./workloads.js";

const SECONDS = 5;

/** Keeps `connections` requests in flight, and gives their latencies in seconds, sorted. */
async function measureLatencies(url: string, type: string, body: string, connections: number): Promise<number[]> {
  const agent = new Agent({ keepAlive: true });
  const post = (): Promise<void> =>
    new Promise((resolve, reject) => {
      const sent = request(`${url}/predict`, { method: "POST", agent, headers: { "content-type": type } }, (response) =>
        response
          .resume()
          .on("end", () =>
            response.statusCode === 200 ? resolve() : reject(new Error(`status ${response.statusCode}`)),
          ),
      );
      sent.on("error", reject).end(body);
    });
  const latencies: number[] = [];
  // The first second warms both sides up.
  const from = performance.now() + 1000;
  const client = async (): Promise<void> => {
    for (let start; (start = performance.now()) < from + 1000 * SECONDS;) {
      await post();
      if (start >= from) latencies.push((performance.now() - start) / 1000);
    }
  };
  await Promise.all(Array.from({ length: connections }, client));
  agent.destroy();
  return latencies.sort((a, b) => a - b);
}

const model = join(SCRATCH, "served.safetensors");
await (await train("specs/titanic.mlspec")).model.save(model);
const server = spawn(CLI[0], [CLI[1], "serve", model, "--port", "0"], { stdio: ["ignore", "pipe", "ignore"] });
try {
  const [url] = /http\S+/.exec(String(await once(server.stdout, "data"))) ?? [""];
  const [header, ...lines] = readFileSync("specs/data/titanic-test.csv", "utf8").split("\n");
  const row = JSON.stringify({ fare: 7.25, age: 22, pclass: 3, sex: "male", embarked: "S" });
  const cases = [
    ["One row of JSON", "application/json", row, 1],
    ["One row of JSON", "application/json", row, 16],
    ["100 rows of CSV", "text/csv", [header, ...lines.slice(0, 100)].join("\n"), 16],
  ] as const;
  console.log("| Request | Connections | Requests a second | Median | p99 |\n|---|--:|--:|--:|--:|");
  for (const [title, type, body, connections] of cases) {
    const latencies = await measureLatencies(url, type, body, connections);
    const quantiles = [0.5, 0.99].map((share) => formatTime(latencies[Math.floor(share * latencies.length)]));
    console.log(formatRow(title, connections, Math.round(latencies.length / SECONDS), ...quantiles));
  }
} finally {
  server.kill();
}
