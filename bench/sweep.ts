// Odd shapes beside their round neighbours, on one thread, to show cliffs in the schedule.
//   npm run bench:sweep -- [target]
import { parse } from "../api/index.js";
import { compilePlan } from "../compiler/pipeline.js";
import { TARGETS } from "../compiler/schedule/target.js";
import { deriveKey, uniform } from "../data/random.js";
import { keysOf } from "../grammar/schema/declare.js";
import { chooseBackend } from "../runtime/backends/choose.js";
import { KernelInstance } from "../runtime/backends/kernel-instance.js";
import { peakMeter } from "./peak.js";
import { median } from "./race.js";
import { flopsPerRow } from "./workloads.js";

/** The batch, then the widths. The first of each family is the round one. */
const FAMILIES = [
  ["128 784-256-128-10", "127 783-255-127-10", "129 785-257-129-11", "100 780-250-100-10", "131 773-269-139-13"],
  ["256 512-512-512-16", "255 511-511-511-15", "257 513-513-513-17", "251 509-521-499-7"],
  ["64 128-64-64-16", "63 127-63-63-15", "65 129-65-65-17", "50 100-70-50-2"],
  ["32 64-32-16", "31 63-31-15", "33 65-33-17"],
  ["256 4096-128-16", "250 4099-131-3"],
];

const target = keysOf(TARGETS).find((name) => name === process.argv[2]);
const backend = await chooseBackend(target?.startsWith("wasm") ? "wasm" : "native", 0, target);
const peak = await peakMeter();

/** Gives a function that runs about 20 ms of steps and returns their FLOP/s. */
async function stepper(shape: string): Promise<() => number> {
  const [batch, inputs, ...units] = shape.split(/[ -]/).map(Number);
  const layers = units.map((width, i) => `dense(${width}, activation: ${i < units.length - 1 ? "relu" : "softmax"})`);
  const classes = Array.from({ length: units[units.length - 1] }, (_, i) => String(i));
  const spec = await parse(`network { ${layers.join("; ")} }\ntrain { batch = ${batch} }`);
  const plan = compilePlan(spec, {
    shape: [inputs],
    task: "classification",
    classes,
    columns: [],
    label: "",
    header: [],
  });
  const machine = await KernelInstance.open(plan, backend, 1, 4 * batch * (inputs + 2));
  const [features, targets, order] = [0, inputs, inputs + 1].map((before) => machine.data + 4 * batch * before);
  const weights = plan.buffers.filter(({ name }) => name.startsWith("dense")).map(({ name }) => machine.state(name));
  for (const [key, values] of [machine.floats(features, batch * inputs), ...weights].entries()) {
    values.forEach((_, i) => (values[i] = (uniform(deriveKey(key), i) - 0.5) / 8));
  }
  machine.words(order, batch).set([...Array<number>(batch).keys()]);
  const call = machine.call("step", {
    features,
    targets,
    order,
    count: batch,
    weight: 1 / batch,
    rate: 1e-6,
    correction1: 1,
    correction2: 1,
  });
  const flops = batch * flopsPerRow({ shape: [inputs], filters: [], units });
  const steps = Math.ceil(1e9 / flops);
  return () => {
    const start = performance.now();
    for (let step = 0; step < steps; step++) machine.push(call);
    machine.flush();
    return (1000 * flops * steps) / (performance.now() - start);
  };
}

console.log(
  `| Batch and widths (${backend.target.name}) | GFLOP/s | Share of peak | Over the round shape |\n|---|--:|--:|--:|`,
);
for (const family of FAMILIES) {
  const steppers: (() => number)[] = [];
  for (const shape of family) steppers.push(await stepper(shape));
  const rounds = Array.from({ length: 15 }, () => steppers.map((run) => run()));
  const top = Math.max(peak(1), peak(1));
  for (const [i, shape] of family.entries()) {
    const speed = median(rounds.map((round) => round[i]));
    const ratio = median(rounds.map((round) => round[i] / round[0]));
    console.log(
      `| ${shape} | ${(speed / 1e9).toFixed(0)} | ${Math.round((100 * speed) / top)}% | ${ratio.toFixed(2)} |`,
    );
  }
}
