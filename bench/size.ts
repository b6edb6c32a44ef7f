// Time and memory on a CSV file of 2 GB and on a tenth of it.
//   npm run bench:size
import { statSync } from "node:fs";
import { join } from "node:path";
import { measurements } from "./datasets.js";
import { CORES, runEntrant, wholeCommand } from "./race.js";
import { formatMegabytes, formatRow, formatTime } from "./report.js";
import { CLI, SCRATCH, writeSpec } from "./workloads.js";

const COLUMNS = 20;
const spec = writeSpec("network { dense(2, activation: softmax) }\ntrain { epochs = 1; batch = 256 }");
const model = join(SCRATCH, "size.safetensors");

console.log("| File | Rows in f32 | Command | Time | Peak memory |\n|--:|--:|---|--:|--:|");
for (const rows of [1_400_000, 14_000_000]) {
  const file = measurements(rows, COLUMNS);
  const commands = [
    ["train", spec, "--data", file, "-o", model],
    ["evaluate", model, file],
    ["predict", model, file, "-o", join(SCRATCH, "predictions.csv")],
  ];
  for (const args of commands) {
    const { seconds, peakBytes } = await runEntrant({
      name: args[0],
      threads: CORES,
      command: [...CLI, ...args],
      read: wholeCommand,
    });
    const sizes = [statSync(file).size, 4 * rows * (COLUMNS + 1)].map(formatMegabytes);
    console.log(formatRow(...sizes, args[0], formatTime(seconds), formatMegabytes(peakBytes)));
  }
}
