import { spawn } from "node:child_process";
import { once } from "node:events";
import { request } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, expect, it } from "vitest";
import { serve, train } from "../../api/index.js";
import { CLI, faultOf, folder } from "../support/files.js";
import { startServer } from "../support/serving.js";

const rows = Array.from({ length: 60 }, (_, i) => ({
  size: i % 10,
  kind: i % 2 ? "a" : "b",
  label: i % 2 ? "odd" : "even",
}));
const { model } = await train("specs/iris.mlspec", { data: rows, set: ["data.label=label"] });
const service = await serve(model, { port: 0, maxBody: 2000 });
afterAll(() => service.close());

async function post(body, type = "application/json", url = service.url) {
  const response = await fetch(`${url}/predict`, {
    method: "POST",
    headers: { "content-type": type },
    body,
    duplex: "half",
  });
  return { status: response.status, ...(await response.json()) };
}

it("listens on loopback, and describes itself", async () => {
  const get = async (path) => (await fetch(service.url + path)).json();
  expect(service.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect(await get("/health")).toEqual({ status: "ok" });
  expect(await get("/model")).toMatchObject({
    classes: ["even", "odd"],
    inputs: [
      { name: "size", type: "numeric" },
      { name: "kind", categories: ["a", "b"] },
    ],
  });
  expect(
    await Promise.all(["/predict", "/other"].map(async (path) => (await fetch(service.url + path)).status)),
  ).toEqual([405, 404]);
  expect((await faultOf(serve(model, { port: Number(new URL(service.url).port) }))).message).toContain(
    "something else listens there",
  );
});

it("predicts what the library does, from JSON and from CSV, for many clients at once", async () => {
  const given = [
    { kind: "a", size: 3 },
    { kind: "b", size: null },
  ];
  const { predictions, probabilities } = await model.predict(given);
  const bodies = [
    [JSON.stringify(given)],
    [JSON.stringify({ rows: given }), "application/x-www-form-urlencoded"],
    ["kind;size\na;3\nb;\n", "text/csv"],
  ];
  for (const reply of await Promise.all(Array.from({ length: 30 }, (_, i) => post(...bodies[i % 3]))))
    expect(reply).toMatchObject({ status: 200, predictions, probabilities, warnings: [] });
  expect(predictions).toEqual(["odd", "even"]);
  expect((await post('{"kind": "z", "size": 1}')).warnings[0].message).toContain("training never saw");
});

it("takes a field that no row has as missing, and says so", async () => {
  const { raw } = await post('{"kind": "a", "size": null}');
  expect(await post('[{"kind": "a"}]')).toMatchObject({ raw, warnings: [{ message: "no row has a field `size`" }] });
});

it("takes an object that looks like a data source as one row, and opens no file", async () => {
  const { raw } = await post('{"kind": null, "size": null}');
  expect(await post('{"kind": "npy", "features": "specs/data/iris.csv", "labels": "x"}')).toMatchObject({ raw });
});

it.each([
  ['[{"kind": "a", "size": 1}, {"kind": "a", "size": "big"}]', "json", 400, "line 2: `big` is not a finite number"],
  ["kind,size\na,1\na,1,2\n", "text/csv", 400, "line 3: this row has 3 cells"],
  ["kind\na\n", "text/csv", 400, "no column `size`"],
  ["[{", "json", 400, "not JSON"],
  ["[]", "json", 400, "no rows"],
  ['"specs/data/iris.csv"', "json", 400, "send a list of rows"],
  ["PK\x03\x04", "text/csv", 415, "not compressed"],
  [gzipSync("kind,size\na,1\n"), "text/csv", 415, "not compressed"],
  [" ".repeat(2001), "json", 413, "2,000 bytes"],
  [new Blob([" ".repeat(1 << 20)]).stream(), "json", 413, "2,000 bytes"],
])("refuses bad request %#, with the reason", async (body, type, status, reason) => {
  expect(await post(body, type)).toMatchObject({ status, error: expect.stringContaining(reason) });
});

it("finishes the request under way when it is told to stop", async () => {
  const path = join(folder(), "model");
  await model.save(path);
  const child = spawn(process.execPath, [CLI, "serve", path, "--port", "0"]);
  const [url] = /http\S+/.exec(String(await once(child.stdout, "data")));
  const slow = request(`${url}/predict`, { method: "POST", headers: { expect: "100-continue" } });
  await once(slow, "continue");
  child.kill("SIGTERM");
  await expect
    .poll(
      () =>
        fetch(`${url}/health`).then(
          () => "open",
          () => "shut",
        ),
      { timeout: 4000 },
    )
    .toBe("shut");
  const [[response], [status]] = await Promise.all([
    once(slow.end('{"kind": "a", "size": 1}'), "response"),
    once(child, "exit"),
  ]);
  expect([response.statusCode, status]).toEqual([200, 0]);
});

it("gives every error of its own routes the same fields", async () => {
  const get = async (path) => (await fetch(service.url + path)).json();
  const replies = [post("[{"), post('{"size": "big"}'), post(" ".repeat(2001)), post(gzipSync("{}"))];
  for (const reply of await Promise.all(replies))
    expect(reply).toMatchObject({
      error: expect.any(String),
      diagnostics: [{ code: expect.stringMatching(/^E\d+$/) }],
    });
  for (const path of ["/predict", "/other"])
    expect(await get(path)).toEqual({ error: expect.any(String), diagnostics: [] });
});

it("lets only the given origins' pages call it, and none by default", async () => {
  const [page, other] = ["https://app.example.com", "http://localhost:3000"];
  const { url } = await startServer(model, { cors: [other, page] });
  async function ask(base, method, origin, body) {
    const headers = { origin, "access-control-request-headers": "content-type,authorization" };
    const response = await fetch(`${base}/predict`, { method, headers, body });
    return { status: response.status, ...Object.fromEntries(response.headers) };
  }
  const allowed = { "access-control-allow-origin": page, vary: "Origin" };
  expect(await ask(url, "OPTIONS", page)).toMatchObject({
    ...allowed,
    status: 204,
    "access-control-allow-methods": expect.stringContaining("POST"),
    "access-control-allow-headers": "content-type,authorization",
  });
  expect(await ask(url, "POST", page, "{}")).toMatchObject({ ...allowed, status: 200 });
  expect(await ask(url, "POST", page, "[{")).toMatchObject({ ...allowed, status: 400 });
  for (const reply of [ask(url, "OPTIONS", `${page}.test`), ask(service.url, "POST", page, "{}")])
    expect(Object.keys(await reply).join()).not.toContain("access-control");
  expect((await ask(service.url, "OPTIONS", page)).status).toBe(405);
  expect((await faultOf(serve(model, { port: 0, cors: `${page}/` }))).help).toBe(`write it as a browser does: ${page}`);
  for (const cors of ["", "example.com", "localhost:3000", "null", "https://*.example.com"])
    expect((await faultOf(serve(model, { port: 0, cors }))).message).toContain("is not an origin");
});

it("applies `set` on the event loop and on its threads", async () => {
  const set = ["predict.output=decision"];
  const { url } = await startServer(model, { set });
  const { predictions } = await model.predict([{ kind: "a", size: 3 }], { set });
  expect(predictions).toEqual([expect.any(Number)]);
  expect(await post('{"kind": "a", "size": 3}', "application/json", url)).toMatchObject({ predictions });
  expect(await post("kind,size\na,3\n", "text/csv", url)).toMatchObject({ predictions });
  expect(await post('{"kind": "a", "size": 3}'.padEnd(1 << 15), "application/json", url)).toMatchObject({
    predictions,
  });
});
