// Servers for tests, and the bodies that they take.
import { onTestFinished } from "vitest";
import { serve } from "../../api/index.js";
import { Handler } from "../../runtime/serving/handler.js";
import { RequestScorer } from "../../runtime/serving/request-scorer.js";

/** A server on loopback that closes with the test. A fault in it fails the test. */
export async function startServer(model, options = {}) {
  const faults = [];
  const service = await serve(model, { port: 0, onError: (error) => faults.push(error), ...options });
  onTestFinished(async () => {
    await service.close();
    if (faults.length > 0) throw faults[0];
  });
  return service;
}

/** What a server does with a body, without its sockets and threads. It passes no request on for taking long. */
export async function openHandler(model) {
  const overrides = { data: {}, predict: model.spec.predict };
  const handler = new Handler(new RequestScorer(model, overrides, { backend: "wasm", threads: 1 }));
  await handler.prepareNow(Infinity);
  return handler;
}

/** One tensor for each of the model's columns of single values. */
export const toTensors = ({ profile }, rows) =>
  profile.columns.map(({ name, categories, date, text }) => ({
    name,
    shape: [rows.length],
    datatype: (categories ?? date ?? text) ? "BYTES" : "FP64",
    data: rows.map((row) => row[name]),
  }));

/** Each sample's value, by its name with its labels. */
export async function readMetrics(url) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).match(/^\w.*/gm);
  return Object.fromEntries(lines.map((line) => [line.split(" ")[0], Number(line.split(" ")[1])]));
}
