// `serve` against a real client of the Open Inference Protocol, and Prometheus' own parser.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { startServer, toTensors } from "../support/serving.js";
import { NEW_ROWS, tableModel } from "../support/tables.js";

async function callServer(model, cases) {
  const { url } = await startServer(model);
  const running = promisify(execFile)("python3", ["test/peers/call_server.py"], { maxBuffer: 1 << 28 });
  running.child.stdin.end(JSON.stringify({ url, name: "model", cases }));
  return JSON.parse((await running).stdout);
}

it("answers tritonclient in binary and in JSON, and counts that for Prometheus", async () => {
  const model = await tableModel("every column");
  const many = Array(100).fill(NEW_ROWS).flat();
  const { predictions: prediction, probabilities, raw } = await model.predict(NEW_ROWS, { backend: "wasm" });
  const inputs = toTensors(model, NEW_ROWS);
  const answers = await callServer(model, [
    { inputs },
    { inputs: inputs.map((input, i) => ({ ...input, shape: [16, 1], binary: i % 2 === 0 })), version: "1" },
    {
      inputs: toTensors(model, NEW_ROWS.slice(1, 3)).map((input) => ({ ...input, binary: false })),
      outputs: [
        ["raw", true],
        ["prediction", false],
      ],
    },
    { inputs: toTensors(model, many), outputs: [["prediction"]] },
    { inputs: inputs.slice(1) },
  ]);
  expect(answers).toMatchObject({
    health: [true, true, true],
    other: false,
    server: { name: "mlspec" },
    model: { inputs: inputs.map(({ name, datatype }) => ({ name, datatype })) },
  });
  expect(answers.results).toEqual([
    { id: "7", prediction, probabilities, raw },
    { id: "7", prediction, probabilities, raw },
    { id: "7", prediction: prediction.slice(1, 3), raw: raw.slice(1, 3) },
    { id: "7", prediction: Array(100).fill(prediction).flat() },
    { status: "400", error: expect.stringContaining("the input `size` is missing") },
  ]);

  const { metrics } = answers;
  const route = "/v2/models/:name/infer";
  const samplesOf = (name) => metrics[name].samples.filter(([, labels]) => labels.route === route);
  expect(samplesOf("mlspec_requests").map(([, { status }, value]) => [status, value])).toEqual([
    ["200", 4],
    ["400", 1],
  ]);
  expect(metrics.mlspec_rows.samples[0][2]).toBe(16 + 16 + 2 + many.length);
  expect(metrics.mlspec_request_duration_seconds.type).toBe("histogram");
  const buckets = samplesOf("mlspec_request_duration_seconds").filter(([name]) => name.endsWith("_bucket"));
  const counts = buckets.map(([, , value]) => value);
  expect([counts, buckets.at(-1)[1].le, counts.at(-1)]).toEqual([counts.toSorted(), "+Inf", 5]);
  expect(Object.values(metrics).map(({ type }) => type)).not.toContain("unknown");
  expect(JSON.stringify(metrics)).not.toContain("models/other");
});

it("reads each of NumPy's numeric types", async () => {
  const model = await tableModel("numbers alone");
  const integers = [8, 16, 32, 64].flatMap((bits) => [
    [`INT${bits}`, [-3, 100]],
    [`UINT${bits}`, [0, 200]],
  ]);
  const types = [...integers, ...["FP16", "FP32", "FP64"].map((type) => [type, [2.75, null]]), ["BOOL", [1, 0]]];
  const tensorsOf = ([datatype, data]) => ["size", "rare"].map((name) => ({ name, shape: [2], datatype, data }));
  const { results } = await callServer(
    model,
    types.map((type) => ({ inputs: tensorsOf(type) })),
  );
  for (const [i, [, data]] of types.entries()) {
    const { predictions } = await model.predict(
      data.map((value) => [value, value]),
      { backend: "wasm" },
    );
    expect(results[i].prediction).toEqual(predictions);
  }
});
