// Times TensorFlow.js on WebAssembly: tfjs.js <folder of its packages> <fit or ops> <workload as JSON>.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { performance } from "node:perf_hooks";
import { argv, stderr, stdout } from "node:process";

const [packages, method, workload] = argv.slice(2);
const require = createRequire(join(packages, "index.js"));
const tf = require("@tensorflow/tfjs");
const wasm = require("@tensorflow/tfjs-backend-wasm");
tf.enableProdMode();
if (!(await tf.setBackend("wasm")) || !tf.env().get("WASM_HAS_SIMD_SUPPORT"))
  throw new Error("TensorFlow.js did not get its WebAssembly back end with SIMD");

const { data, shape, units, batch, divide, epochs, rows: allRows } = JSON.parse(workload);
const [inputs] = shape;
const NPY_HEADER_BYTES = 128;
const readNpyBytes = (name) => readFileSync(join(data, `${name}.npy`)).subarray(NPY_HEADER_BYTES);

function readFeatures(name, rows) {
  const pixels = readNpyBytes(name).subarray(0, rows * inputs);
  return tf.tensor2d(
    new Float32Array(pixels).map((pixel) => pixel / divide),
    [rows, inputs],
  );
}

const readOneHotLabels = (rows) =>
  tf.oneHot(Int32Array.from(readNpyBytes("y").subarray(0, rows)), units.at(-1)).toFloat();

async function timeLaps(count, work) {
  const times = [];
  while (times.length < count) {
    const start = performance.now();
    await work();
    times.push((performance.now() - start) / 1000);
    // The benchmark reads the CPU time at each of these marks.
    stderr.write("lap\n");
  }
  return times;
}

/** The usual way to train. It is so slow that it runs a tenth of the rows, and its times are scaled to all of them. */
async function trainWithFit() {
  const rows = batch * Math.round(allRows / 10 / batch);
  const xs = readFeatures("x", rows);
  const ys = readOneHotLabels(rows);
  const layers = units.map((width, i) =>
    tf.layers.dense({
      units: width,
      activation: i < units.length - 1 ? "relu" : "softmax",
      inputShape: i === 0 ? shape : undefined,
    }),
  );
  const model = tf.sequential({ layers });
  model.compile({ optimizer: tf.train.adam(0.001), loss: "categoricalCrossentropy" });
  const options = { batchSize: batch, epochs: 1, verbose: 0, yieldEvery: "never" };
  const times = await timeLaps(2, () => model.fit(xs, ys, options));
  return { times: times.map((seconds) => (seconds * allRows) / rows), isScaled: true };
}

/**
 * The fastest way found. A matmul with a transposed operand, as in automatic gradients, misses XNNPACK and runs a plain
 * loop that is over ten times slower. So the gradients are written out, and each transpose is a copy.
 */
async function trainWithOps() {
  const xs = readFeatures("x", allRows);
  const ys = readOneHotLabels(allRows);
  const parameter = (start) => ({
    value: tf.variable(start),
    mean: tf.variable(tf.zerosLike(start)),
    square: tf.variable(tf.zerosLike(start)),
  });
  const layers = units.map((width, i) => ({
    weight: parameter(tf.initializers.glorotUniform({ seed: i + 1 }).apply([units[i - 1] ?? inputs, width])),
    bias: parameter(tf.zeros([width])),
  }));

  /** The input of each layer, and then the logits. */
  function forward(x) {
    const values = [x];
    for (const [i, { weight, bias }] of layers.entries()) {
      const activation = i < layers.length - 1 ? "relu" : "linear";
      values.push(tf.fused.matMul({ a: values[i], b: weight.value, bias: bias.value, activation }));
    }
    return values;
  }

  let steps = 0;
  /** Adam in fewer passes than `tf.train.adam`: the moments are kept without their constant factors, which go into the rate. */
  function update({ value, mean, square }, gradient) {
    const scale = Math.sqrt((1 - 0.999 ** steps) / 0.001);
    const rate = (0.001 * 0.1 * scale) / (1 - 0.9 ** steps);
    // The tiny constants keep the moments of dead units from decaying into denormals, which WebAssembly cannot flush.
    const nonzero = gradient.add(1e-15);
    mean.assign(mean.mul(0.9).add(nonzero));
    square.assign(square.mul(0.999).add(nonzero.mul(nonzero)));
    value.assign(value.sub(mean.mul(rate).div(square.sqrt().add(1e-8 * scale))));
  }

  function step(order) {
    steps++;
    const rows = tf.tensor1d(order, "int32");
    const values = forward(xs.gather(rows));
    let gradient = values.at(-1).softmax().sub(ys.gather(rows)).div(order.length);
    for (let i = layers.length - 1; i >= 0; i--) {
      const { weight, bias } = layers[i];
      const ofOutput = gradient;
      if (i > 0) gradient = ofOutput.matMul(weight.value.transpose()).mul(values[i].step());
      update(weight, values[i].transpose().matMul(ofOutput));
      update(bias, ofOutput.sum(0));
    }
  }

  const times = await timeLaps(epochs, () => {
    const order = Int32Array.from(tf.util.createShuffledIndices(allRows));
    for (let first = 0; first < allRows; first += batch) tf.tidy(() => step(order.slice(first, first + batch)));
  });
  const labels = readNpyBytes("test-y");
  const guesses = forward(readFeatures("test-x", labels.length)).at(-1).argMax(1).dataSync();
  return { times, quality: guesses.filter((guess, row) => guess === labels[row]).length / labels.length };
}

if (wasm.getThreadsCount() !== 1) throw new Error("TensorFlow.js has threads under Node now: give mlspec as many");
stdout.write(`${JSON.stringify(await (method === "fit" ? trainWithFit() : trainWithOps()))}\n`);
