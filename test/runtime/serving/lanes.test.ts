// A server under load: which request passes which, what is refused, and what is left when a client or the server goes.
import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { expect, it } from "vitest";
import { serve } from "../../../api/index.js";
import { createRooms, Ticket } from "../../../runtime/serving/admission.js";
import { hasCompiler } from "../../support/backends.js";
import { readMetrics, startServer, toTensors } from "../../support/serving.js";
import { ROWS, tableModel, trainTable } from "../../support/tables.js";

const MiB = 1 << 20;
const PATIENTLY = { timeout: 60_000 };
const LARGE_QUEUED = 'mlspec_queue_requests{size="large"}';

const post = (url, body, type = "application/json", path = "/predict") =>
  fetch(url + path, { method: "POST", headers: { "content-type": type }, body, duplex: "half" });

const untilMetrics = (url, values) => expect.poll(() => readMetrics(url), PATIENTLY).toMatchObject(values);

/** A request whose body is still to come. */
function begin(url, bytes) {
  const headers = { "content-length": bytes, "content-type": "application/json", expect: "100-continue" };
  return request(`${url}/predict`, { method: "POST", agent: false, headers }).on("error", () => {});
}

it("answers a large body of each kind as predict does", async () => {
  const model = await tableModel("no new feature");
  const { url } = await startServer(model);
  const rows = Array.from({ length: 70_000 }, (_, i) => ROWS[i % 300]).map(({ size, colour, serial }) => ({
    size,
    colour,
    serial,
  }));
  const expected = (await model.predict(rows, { backend: "wasm" })).predictions.join();
  const csv = `size,colour,serial\n${rows.map((row) => Object.values(row).join()).join("\n")}`;
  for (const [body, type] of [
    [JSON.stringify(rows)],
    [rows.map((row) => JSON.stringify(row)).join("\n"), "application/x-ndjson"],
    [csv, "text/csv"],
    [new Blob([csv]).stream(), "text/csv"],
  ])
    expect((await (await post(url, body, type)).json()).predictions.join() === expected).toBe(true);
  const tensors = await post(url, JSON.stringify({ inputs: toTensors(model, rows) }), "", "/v2/models/model/infer");
  expect((await tensors.json()).outputs[0].data.join() === expected).toBe(true);
  expect((await (await post(url, `${csv}\nbig,red,1`, "text/csv")).json()).error).toMatch(/^line 70002: `big`/);
  await untilMetrics(url, { mlspec_rows_total: 5 * rows.length, [LARGE_QUEUED]: 0 });
});

it.each(hasCompiler ? ["wasm", "native"] : ["wasm"])(
  "lets small requests pass a short body of much work, which ends with its client or the server, on %s",
  async (backend) => {
    const model = await trainTable(
      ROWS.slice(0, 20),
      "value",
      "columns = [size]",
      "repeat(4) { dense(700, activation: tanh) }",
    );
    // Node's own pool of threads has started by now.
    const countThreads = () => (existsSync("/proc/self/task") ? readdirSync("/proc/self/task").length : 0);
    await (await serve(model, { port: 0, backend })).close();
    const threads = countThreads();
    const { url, close } = await startServer(model, { backend, threads: 2 });
    const heavy = JSON.stringify(Array(300_000).fill({}));
    const slow = begin(url, heavy.length).end(heavy);
    await untilMetrics(url, { [LARGE_QUEUED]: 1 });
    for (const [body, type] of [['{"size": 1}'], [`size\n${"1\n".repeat(40)}`, "text/csv"]])
      expect((await post(url, body, type)).status).toBe(200);
    expect(await readMetrics(url)).toMatchObject({ [LARGE_QUEUED]: 1, mlspec_rows_total: 41 });
    slow.destroy();
    await untilMetrics(url, { [LARGE_QUEUED]: 0, 'mlspec_requests_total{route="/predict",status="499"}': 1 });
    expect((await post(url, '{"size": 1}'.padEnd(2 * MiB))).status).toBe(200);
    const last = begin(url, heavy.length).end(heavy);
    await untilMetrics(url, { [LARGE_QUEUED]: 1 });
    last.destroy();
    await close();
    await expect.poll(countThreads).toBeLessThanOrEqual(threads);
  },
);

it("refuses large requests beyond their room, and nothing else", async () => {
  const { url } = await startServer(await tableModel("numbers alone"), { maxQueue: 8 * MiB, cors: "*" });
  const held = [begin(url, 3 * MiB), begin(url, 3 * MiB)];
  await Promise.all(held.map((each) => once(each, "continue")));
  const large = "[1, 2]".padEnd(2 * MiB);
  for (const body of [large, new Blob([large]).stream()]) {
    const refused = await post(url, body);
    const headers = Object.fromEntries(refused.headers);
    expect([refused.status, headers]).toMatchObject([503, { "retry-after": "1", "access-control-allow-origin": "*" }]);
    expect(await refused.json()).toEqual({ error: expect.stringContaining("too much work"), diagnostics: [] });
  }
  for (const body of ["[1, 2]", "[1, 2]".padEnd(MiB / 2)]) expect((await post(url, body)).status).toBe(200);
  expect((await fetch(`${url}/health`)).status).toBe(200);
  await untilMetrics(url, { 'mlspec_queue_bytes{size="large"}': 6 * MiB, 'mlspec_rejections_total{size="large"}': 2 });
  held[0].destroy();
  await untilMetrics(url, { [LARGE_QUEUED]: 1 });
  expect((await post(url, large)).status).toBe(200);
  held[1].destroy();
});

it("holds room for a reply until it is read or its client goes, and sends it whole while closing", async () => {
  const { url, close } = await startServer(await tableModel("numbers alone"));
  // The reply is far longer than the sockets' buffers.
  const body = JSON.stringify(Array(500_000).fill([1, 2]));
  const [unread] = await once(begin(url, body.length).end(body), "response");
  const bytes = Number(unread.headers["content-length"]);
  expect(await readMetrics(url)).toMatchObject({ 'mlspec_queue_bytes{size="large"}': bytes });

  const socket = connect(new URL(url).port, "127.0.0.1");
  const raw = (text) => `POST /predict HTTP/1.1\r\nHost: test\r\nContent-Length: ${text.length}\r\n\r\n${text}`;
  socket.write(raw(body) + raw("[1, 2]"));
  await untilMetrics(url, { 'mlspec_queue_requests{size="small"}': 1 });
  socket.destroy();
  await untilMetrics(url, { 'mlspec_queue_requests{size="small"}': 0, [LARGE_QUEUED]: 1 });

  const closed = close();
  expect(Buffer.concat(await unread.toArray()).length).toBe(bytes);
  await closed;
});

it("admits a lone request of any size, and starts none in a room that is full of replies", () => {
  const rooms = createRooms(4 * MiB);
  const [first, second] = [new Ticket(rooms), new Ticket(rooms)];
  expect([first.hold("large", 9 * MiB), second.hold("large", 1)]).toEqual([true, false]);
  expect([first.hold("large", 1), second.hold("large", 1), second.mayStart()]).toEqual([true, true, true]);
  first.holdReply(3 * MiB);
  expect(second.mayStart()).toBe(false);
  first.release();
  expect([second.mayStart(), rooms.large.bytes]).toEqual([true, MiB]);
});
