// Time and memory on a CSV file of 2 GB and on a tenth of it.
//   npm run bench:size
import { statSync } from "node:fs";
import { join } from "node:path";
import { measurements } from "./datasets.js";
import { sample, wholeCommand } from "./race.js";
import { time } from "./report.js";
import { CLI, SCRATCH, specFile } from "./workloads.js";

const COLUMNS = 20;
const spec = specFile("network { dense(2, activation: softmax) }\ntrain { epochs = 1; batch = 256 }");
const model = join(SCRATCH, "size.safetensors");
const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`;

console.log("| File | Rows in f32 | Command | Time | Peak memory |\n|--:|--:|---|--:|--:|");
for (const rows of [1_400_000, 14_000_000]) {
  const file = measurements(rows, COLUMNS);
  const commands = [
    ["train", spec, "--data", file, "-o", model],
    ["evaluate", model, file],
    ["predict", model, file, "-o", join(SCRATCH, "predictions.csv")],
  ];
  for (const args of commands) {
    const { seconds, peakBytes } = await sample({ name: args[0], command: [...CLI, ...args], read: wholeCommand });
    console.log(
      `| ${[megabytes(statSync(file).size), megabytes(4 * rows * (COLUMNS + 1)), args[0], time(seconds), megabytes(peakBytes)].join(" | ")} |`,
    );
  }
}
