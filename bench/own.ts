// mlspec's entry in the races that go through the library. It prints one line of JSON.
//   own.ts predict <model> <folder of arrays> <rows> <calls>
//   own.ts load <spec>
import { pathToFileURL } from "node:url";
import { bytesIn } from "./datasets.js";

const { compile, load } = (await import(pathToFileURL("dist/index.js").href)) as typeof import("../api/index.js");

async function laps(count: number, work: () => unknown): Promise<void> {
  const times: number[] = [];
  while (times.length < count) {
    const start = performance.now();
    await work();
    times.push((performance.now() - start) / 1000);
  }
  console.log(JSON.stringify({ times }));
}

const [mode, path, folder, rows, calls] = process.argv.slice(2);
if (mode === "load") await laps(3, () => compile(path));
else {
  const predictor = await (await load(path)).predictor({ backend: "native", rows: Number(rows) });
  const { features } = predictor;
  features.set(bytesIn(folder, "test-x").subarray(0, features.length));
  await laps(6, () => {
    for (let call = 0; call < Number(calls); call++) predictor.run(features);
  });
  await predictor.close();
}
