// mlspec's entrant in the races that do not go through the command line. It prints its laps as one line of JSON.
//   entrant.ts predict <model> <folder of arrays> <rows> <calls>
//   entrant.ts load <spec>
//   entrant.ts steps <native or wasm> <threads> <steps> <workload as JSON>
import { pathToFileURL } from "node:url";
import { readNpyBytes } from "./datasets.js";
import type { Workload } from "./workloads.js";

const { compile, load } = (await import(pathToFileURL("dist/index.js").href)) as typeof import("../api/index.js");

async function timeLaps(count: number, work: () => unknown): Promise<void> {
  const times: number[] = [];
  while (times.length < count) {
    const start = performance.now();
    await work();
    times.push((performance.now() - start) / 1000);
    // The benchmark reads the CPU time at each of these marks.
    console.error("lap");
  }
  console.log(JSON.stringify({ times }));
}

async function timePrediction([model, folder, rows, calls]: readonly string[]): Promise<void> {
  const predictor = await (await load(model)).predictor({ backend: "native", rows: Number(rows) });
  const { features } = predictor;
  features.set(readNpyBytes(folder, "test-x").subarray(0, features.length));
  await timeLaps(6, () => {
    for (let call = 0; call < Number(calls); call++) predictor.run(features);
  });
  await predictor.close();
}

async function timeSteps([backendName, threads, steps, workload]: readonly string[]): Promise<void> {
  // Imported here, so that the other modes do not pay for loading the sources.
  const { chooseBackend } = await import("../runtime/backends/choose.js");
  const { openStepper } = await import("./stepper.js");
  const { batch, shape, units } = JSON.parse(workload) as Workload;
  const backend = await chooseBackend(backendName === "wasm" ? "wasm" : "native", 0);
  const stepper = await openStepper({ batch, shape, units }, backend, Number(threads));
  await timeLaps(6, () => stepper.run(Number(steps)));
  await stepper.close();
}

const [mode, ...args] = process.argv.slice(2);
if (mode === "load") await timeLaps(3, () => compile(args[0]));
else if (mode === "predict") await timePrediction(args);
else await timeSteps(args);
