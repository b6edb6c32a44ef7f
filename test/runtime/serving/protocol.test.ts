// The Open Inference Protocol. test/peers/serve.test.ts calls it with a real client.
import { expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { readBinaryElements } from "../../../runtime/serving/tensor-data.js";
import { openHandler, startServer, toTensors } from "../../support/serving.js";
import { NEW_ROWS, tableModel, trainTable } from "../../support/tables.js";

async function openInfer(model) {
  const handler = await openHandler(model);
  return (request, binary) => {
    const json = Buffer.from(typeof request === "string" ? request : JSON.stringify(request));
    const info = { api: "protocol", type: "", jsonLength: binary && String(json.length) };
    const { status, body } = handler.answerNow(info, Buffer.concat([json, binary ?? Buffer.alloc(0)]));
    return { status, ...JSON.parse(body) };
  };
}

const rawOf = async (model, rows) => (await model.predict(rows, { backend: "wasm" })).raw.flat();

it("has the protocol's routes, under `model` for a spec without a name", async () => {
  const model = await tableModel("every column");
  const { url } = await startServer(model);
  async function ask(path, body) {
    const response = await fetch(`${url}/v2${path}`, body && { method: "POST", body: JSON.stringify(body) });
    return [response.status, await response.json()];
  }
  expect(await ask("/health/live")).toEqual([200, { live: true }]);
  expect(await ask("/health/ready")).toEqual([200, { live: true, ready: true }]);
  expect(await ask("")).toEqual([
    200,
    { name: "mlspec", version: expect.any(String), extensions: ["binary_tensor_data"] },
  ]);
  const { predictions, probabilities, raw } = await model.predict(NEW_ROWS, { backend: "wasm" });
  const outputs = [
    { name: "prediction", datatype: "BYTES", shape: [16], data: predictions },
    { name: "probabilities", datatype: "FP64", shape: [16, 3], data: probabilities.flat() },
    { name: "raw", datatype: "FP64", shape: [16, 3], data: raw.flat() },
  ];
  const inputs = toTensors(model, NEW_ROWS);
  const declared = ({ name, datatype, shape }) => ({ name, datatype, shape: shape.with(0, -1) });
  for (const path of ["/models/model", "/models/mod%65l/versions/1"]) {
    expect(await ask(`${path}/ready`)).toEqual([200, { name: "model", ready: true }]);
    expect(await ask(path)).toMatchObject([
      200,
      { name: "model", versions: ["1"], inputs: inputs.map(declared), outputs: outputs.map(declared) },
    ]);
    const parameters = { warnings: expect.stringContaining("row 15: `shop` has a value that training never saw") };
    expect(await ask(`${path}/infer`, { id: "7", inputs })).toEqual([
      200,
      { model_name: "model", model_version: "1", id: "7", parameters, outputs },
    ]);
  }
  for (const path of ["/models/other", "/models/model/versions/2/ready", "/models/%"])
    expect(await ask(path)).toEqual([404, { error: expect.stringContaining("has the model `model`") }]);
  expect(await ask("/models/model/infer")).toEqual([405, { error: "this route takes POST" }]);
});

it("takes every numeric datatype, flat or nested, and gives the outputs that are asked for", async () => {
  const model = await tableModel("numbers alone");
  const infer = await openInfer(model);
  const data = await rawOf(model, [{ size: 1, rare: 7 }, { size: 0 }]);
  const rare = { name: "RARE", shape: [2, 1], datatype: "FP32", data: [[7], [null]] };
  const label = { name: "value", shape: [2], datatype: "FP64", data: [1, 2] };
  const types = [8, 16, 32, 64].flatMap((bits) => [`INT${bits}`, `UINT${bits}`]);
  for (const datatype of [...types, "FP16", "BF16", "FP32", "FP64", "BOOL"]) {
    const size = { name: "size", shape: [2], datatype, data: datatype === "BOOL" ? [true, false] : [1, 0] };
    expect(infer({ inputs: [rare, label, size], outputs: [{ name: "prediction" }] }).outputs).toEqual([
      { name: "prediction", datatype: "FP64", shape: [2], data },
    ]);
  }
  const matrix = '{"inputs": [{"name": "input-0", "shape": [2, 2], "datatype": "FP32", "data": [1, 7, 0, NaN]}]}';
  expect(infer(matrix).outputs).toMatchObject([
    { name: "prediction", data },
    { name: "raw", shape: [2, 1], data },
  ]);
});

it.each([
  ["FP16", "003c00c00100007eff7b007c", [1, -2, 2 ** -24, null, 65504, Infinity]],
  ["BF16", "803f20c0c07f", [1, -2.5, null]],
  ["INT16", "feff0001", [-2, 256]],
  ["UINT64", "ffffffffffffffff0200000000000000", [2n ** 64n - 1n, 2]],
  ["BYTES", "02000000c3a900000000", ["é", ""]],
])("reads the bytes of %s", (datatype, hex, elements) => {
  expect(readBinaryElements({ name: "x", datatype, shape: [elements.length] }, Buffer.from(hex, "hex"))).toEqual(
    elements,
  );
});

it("finds categories that are long IDs, floats and truths", async () => {
  const ids = ["9007199254740993", "9007199254740995"];
  const rows = Array.from({ length: 60 }, (_, i) => ({
    id: ids[i % 2],
    dose: [0.1, 0.3, 0.7][i % 3],
    on: i % 5 ? 1 : 0,
    y: i / 7,
  }));
  const model = await trainTable(rows, "y", "category = [id, dose, on]", "dense(3)");
  const request = `{"inputs": [{"name": "id", "shape": [1], "datatype": "INT64", "data": [${ids[1]}]},
    {"name": "dose", "shape": [1], "datatype": "FP32", "data": [${Math.fround(0.3)}]},
    {"name": "on", "shape": [1], "datatype": "BOOL", "data": [true]}]}`;
  const { parameters, outputs } = (await openInfer(model))(request);
  expect([parameters, outputs[0].data]).toEqual([undefined, await rawOf(model, [rows[1]])]);
});

it("takes images whole or flat, but not with their channels first", async () => {
  const features = Array.from({ length: 30 }, (_, i) => Array.from({ length: 24 }, (_, j) => (i * j) % 7));
  const spec = await parse(`features { shape = [3, 4, 2] }
    network { conv2d(2, kernel: 2); flatten; dense(outputs) }
    train { optimizer = sgd(0.1); epochs = 1 }`);
  const { model } = await train(spec, { data: { features, labels: features.map((_, i) => i % 3) }, backend: "wasm" });
  expect((await openHandler(model)).protocol.metadata().inputs).toEqual([
    { name: "features", datatype: "FP64", shape: [-1, 3, 4, 2] },
  ]);
  const infer = await openInfer(model);
  const images = features.slice(1, 3);
  const split = (list, size) =>
    Array.from({ length: list.length / size }, (_, i) => list.slice(i * size, (i + 1) * size));
  const ask = (shape, data) =>
    infer({ inputs: [{ name: "features", datatype: "UINT8", shape, data }], outputs: [{ name: "raw" }] });
  for (const reply of [
    ask([2, 3, 4, 2], images.flat()),
    ask([2, 3, 4, 2], split(split(split(images.flat(), 2), 4), 3)),
    ask([2, 24], images),
  ])
    expect(reply.outputs[0].data).toEqual(await rawOf(model, images));
  expect(ask([2, 2, 3, 4], images.flat()).error).toBe(
    "`features` has the shape [2, 2, 3, 4], but the model takes [-1, 3, 4, 2]",
  );
});

it("refuses a bad request with only an `error`, which says what is wrong", async () => {
  const infer = await openInfer(await tableModel("numbers alone"));
  const rare = { name: "rare", shape: [2], datatype: "FP64", data: [1, 2] };
  const withSize = (changes, rest) => ({ inputs: [rare, { ...rare, name: "size", ...changes }], ...rest });
  const binary = (size, datatype = "FP32") =>
    withSize({ datatype, data: undefined, parameters: { binary_data_size: size } });
  for (const [request, reason, bytes] of [
    ["[", "not JSON"],
    [{}, "needs `inputs`"],
    [{ inputs: [rare] }, "the input `size` is missing"],
    [withSize({ name: "sise" }), "there is no input `sise`"],
    [withSize({ name: "Rare" }), "two inputs are named `rare`"],
    [withSize({ shape: [-1] }), "needs a `shape`"],
    [withSize({ shape: [1], data: [1] }), "`size` has 1 row, but `rare` has 2"],
    [withSize({ shape: [2, 2], data: [1, 2, 3, 4] }), "but the model takes [-1]"],
    [withSize({ data: [1] }), "has the shape [2], but 1 element"],
    [withSize({ shape: [2, 1], data: [[1, 2], []] }), "not nested as its shape"],
    [withSize({ datatype: "FLOAT" }), "has the datatype `FLOAT`"],
    [withSize({ datatype: "UINT8", data: [1, 256] }), "element 2 of `size` is `256`"],
    [withSize({ datatype: "BYTES", data: ["1", "big"] }), "row 2: `big` is not a finite number"],
    [withSize({}, { id: 7 }), "`id` must be a string"],
    [withSize({}, { outputs: [{ name: "probabilities" }] }), "there is no output `probabilities`"],
    [binary(8), "is not within the 4 bytes", 4],
    [binary(4), "has 4 bytes, but [2] of FP32 takes 8", 4],
    [binary(8), "ends in 1 byte that no input claims", 9],
    [binary(6, "BYTES"), "are not 2 strings", 6],
  ])
    expect(infer(request, bytes && Buffer.alloc(bytes))).toEqual({
      status: 400,
      error: expect.stringContaining(reason),
    });
  expect(infer({ inputs: [{ ...rare, shape: [2 ** 40] }] }).status).toBe(413);
});
