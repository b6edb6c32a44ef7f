// Times TensorFlow.js on WebAssembly: tfjs.js <folder of its packages> <workload as JSON>.
// It runs a tenth of the rows, and its times are scaled to all of them.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { performance } from "node:perf_hooks";
import { argv, stdout } from "node:process";

const require = createRequire(join(argv[2], "index.js"));
const tf = require("@tensorflow/tfjs");
require("@tensorflow/tfjs-backend-wasm");
tf.enableProdMode();
await tf.setBackend("wasm");

const { data, shape, units, batch, divide } = JSON.parse(argv[3]);
const [x, y] = ["x", "y"].map((name) => readFileSync(join(data, `${name}.npy`)).subarray(128));
const rows = batch * Math.round(y.length / 10 / batch);
const xs = tf.tensor2d(
  Float32Array.from(x.subarray(0, rows * shape[0]), (pixel) => pixel / divide),
  [rows, shape[0]],
);
const ys = tf.oneHot(Int32Array.from(y.subarray(0, rows)), units.at(-1));
const layers = units.map((width, i) =>
  tf.layers.dense({
    units: width,
    activation: i < units.length - 1 ? "relu" : "softmax",
    inputShape: i === 0 ? shape : undefined,
  }),
);
const model = tf.sequential({ layers });
model.compile({ optimizer: tf.train.adam(0.001), loss: "categoricalCrossentropy" });

const times = [];
for (let epoch = 0; epoch < 2; epoch++) {
  const start = performance.now();
  await model.fit(xs, ys, { batchSize: batch, epochs: 1, verbose: 0, yieldEvery: "never" });
  times.push(((performance.now() - start) / 1000) * (y.length / rows));
}
stdout.write(`${JSON.stringify({ times, isScaled: true })}\n`);
