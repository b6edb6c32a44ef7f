// Compares two rate schedules in warm-started bursts of ten iterations, by the sum of squared residuals.
// Run it with: node specs/flink-bursts.js
import { train } from "mlspec";
import { stdout } from "node:process";
import { fileURLToPath, URL } from "node:url";

const spec = fileURLToPath(new URL("flink-perceptron.mlspec", import.meta.url));
const schedules = ["inverse_sqrt", "xu(0.75, lambda: 0.1)"];
const print = (cells) => stdout.write(`${cells.map((cell) => String(cell).padStart(23)).join("")}\n`);

print(["iterations", ...schedules]);
let runs = [];
for (let burst = 1; burst <= 8; burst++) {
  const next = (schedule, i) =>
    train(spec, { from: runs[i]?.model, set: ["train.iterations=10", `train.schedule=${schedule}`] });
  runs = await Promise.all(schedules.map(next));
  print([10 * burst, ...runs.map(({ report }) => Math.round(report.train.ssr))]);
}
