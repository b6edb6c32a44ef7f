// A sparse SVM from the file to an objective within 0.1% of the optimum. Each entrant gets the loosest stopping
// rule that still reaches that objective. LIBLINEAR has one thread, so mlspec is compared on one.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { train } from "../api/index.js";
import { readBatches } from "../data/read.js";
import { documents } from "./datasets.js";
import { CORES, runEntrant, wholeCommand, type Entrant, type Race } from "./race.js";
import { installSystemPackage } from "./setup.js";
import { SCRATCH, trainingEntrant, writeSpec } from "./workloads.js";

const ROWS = 500_000;
const WIDTH = 50_000;
/** LIBLINEAR's default cost of 1. */
const L2 = 1 / ROWS;

/** The primal objective of a LIBLINEAR model. */
async function computeObjective(modelFile: string, data: string): Promise<number> {
  const [head, body] = readFileSync(modelFile, "utf8").split("\nw\n");
  const weights = Float64Array.from(
    body.trim().split(/\s+/),
    (weight) => Number(weight) * (head.includes("label 1") ? 1 : -1),
  );
  let hinge = 0;
  for await (const batch of readBatches(data, { dialect: {}, names: [], missing: [], warn: () => {} })) {
    const rows = batch.vectors[0].read();
    for (let row = 0; row < batch.rows && rows.kind === "sparse"; row++) {
      let score = 0;
      for (let at = rows.starts[row]; at < rows.starts[row + 1]; at++)
        score += weights[rows.indices[at] - 1] * rows.values[at];
      hinge += Math.max(0, 1 - batch.numbers[row] * score);
    }
  }
  return hinge / ROWS + (L2 / 2) * weights.reduce((sum, weight) => sum + weight * weight, 0);
}

export async function svmRace(): Promise<Race> {
  const data = documents(ROWS, WIDTH);
  const spec = writeSpec(
    `data { train = "${data}" }\nnetwork { dense(1, bias: false) }\ntrain { optimizer = cocoa; l2 = ${L2}; iterations = 300; tolerance = 1e-5 }`,
  );
  const { history, objective } = (await train(spec)).report;
  // The objective less the duality gap is the dual objective, and the optimum is no lower than that.
  const maxObjective = 1.001 * (objective - (history.at(-1)?.gap ?? NaN));
  const rounds = history.findIndex(({ loss }) => loss <= maxObjective) + 1;
  const flags = ["--set", `train.iterations=${rounds}`, "-o", join(SCRATCH, "svm.safetensors")];
  const ours = [1, CORES].map((threads): Entrant => {
    const entrant = trainingEntrant("mlspec", spec, threads, ...flags);
    return {
      ...entrant,
      read: (output, seconds) => ({ ...entrant.read?.(output, seconds), ...wholeCommand(output, seconds) }),
    };
  });

  const model = join(SCRATCH, "liblinear.model");
  for (const tolerance of [4, 3, 2, 1.5, 1, 0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01]) {
    const command = [
      installSystemPackage("/usr/bin/liblinear-train", "liblinear-tools"),
      "-q",
      "-s",
      "3",
      "-e",
      String(tolerance),
      data,
      model,
    ];
    await runEntrant({ name: "LIBLINEAR", threads: 1, command, read: wholeCommand });
    const quality = await computeObjective(model, data);
    if (quality > maxObjective) continue;
    const peer: Entrant = {
      name: `LIBLINEAR -e ${tolerance}`,
      threads: 1,
      command,
      read: (output, seconds) => ({ ...wholeCommand(output, seconds), quality }),
    };
    return {
      title: "Sparse SVM, 500,000 x 50,000, one thread each",
      unit: "file to model",
      ours,
      peers: [peer],
      target: { ratio: 1 },
    };
  }
  throw new Error("LIBLINEAR did not reach the objective");
}
