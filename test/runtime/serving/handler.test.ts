// Bodies to replies: the path for small requests against the general one and `predict`, and NDJSON.
import fc from "fast-check";
import { expect, it } from "vitest";
import { MlspecError } from "../../../api/index.js";
import { diagnosticToJson } from "../../../runtime/serving/reply.js";
import { openHandler } from "../../support/serving.js";
import { NEW_ROWS, ROWS, tableModel, trainTable } from "../../support/tables.js";

const JSON_BODY = { api: "own", type: "application/json" };
const NDJSON_BODY = { api: "own", type: "application/x-ndjson" };

const oddCell = fc.constantFrom(null, "", "NA", " red ", "big", "03/04/2024", 3, 1e300, true, [1, 2], [], { a: 1 });
const oddName = fc.constantFrom(...Object.keys(ROWS[0]), "SIZE", " colour", "other", "v", "a", "b", "rows.size");

/** Mostly good rows, so that many requests succeed; some with fields changed, added or left out. */
const rowsLike = (good) =>
  fc.array(
    fc.oneof(
      { weight: 6, arbitrary: fc.constantFrom(...good) },
      fc.tuple(fc.constantFrom(...good), oddName, oddCell).map(([row, name, cell]) => ({ ...row, [name]: cell })),
      fc.dictionary(oddName, fc.oneof(fc.integer(), oddCell), { maxKeys: 2 }),
    ),
    { minLength: 1, maxLength: 7 },
  );

async function predicted(model, rows) {
  const warnings = [];
  try {
    const onWarning = (warning) => warnings.push(diagnosticToJson(warning));
    const { kept, ...scores } = await model.predict(rows, { backend: "wasm", onWarning });
    return JSON.parse(JSON.stringify({ ...scores, warnings }));
  } catch (error) {
    if (!(error instanceof MlspecError)) throw error;
    return JSON.parse(JSON.stringify({ diagnostics: error.diagnostics.map(diagnosticToJson) }));
  }
}

const VECTORS = Array.from({ length: 40 }, (_, i) => ({ v: [i % 5, i % 3], y: i % 2 }));
const FIELDS_AS_VECTORS = [
  { a: 1, b: 2 },
  { b: 2, a: 1 },
];

it.each([
  ["every column", () => tableModel("every column"), NEW_ROWS],
  ["a regression", () => tableModel("no new feature"), NEW_ROWS],
  ["one vector", () => trainTable(VECTORS, "y", "", "dense(3)"), [...VECTORS.slice(0, 4), ...FIELDS_AS_VECTORS]],
])("answers a small request as a large one and as predict, whatever came before, for %s", async (_, open, good) => {
  const model = await open();
  const handler = await openHandler(model);
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(rowsLike(good), async (rows) => {
      const body = Buffer.from(JSON.stringify(rows));
      const reply = handler.answerNow(JSON_BODY, body);
      expect(reply).toEqual(await handler.answer(JSON_BODY, body));
      expect(reply).toEqual(
        handler.answerNow(NDJSON_BODY, Buffer.from(rows.map((row) => JSON.stringify(row)).join("\n"))),
      );
      const answer = JSON.parse(reply.body);
      expect(answer).toMatchObject(await predicted(model, JSON.parse(body)));
      seen.add(answer.error ? "error" : answer.warnings.length > 0 ? "warning" : "clean");
    }),
    { seed: 1, numRuns: 300 * Number(process.env.MLSPEC_TEST_RUNS ?? 1) },
  );
  expect([...seen].sort()).toEqual(["clean", "error", "warning"]);
});

it("reads NDJSON by its own lines", async () => {
  const model = await tableModel("numbers alone");
  const handler = await openHandler(model);
  const post = (text, encoding) => JSON.parse(handler.answerNow(NDJSON_BODY, Buffer.from(text, encoding)).body);
  const { raw } = await model.predict([{ size: 1, rare: 2 }, { rare: 3 }], { backend: "wasm" });
  const objects = '\ufeff{"size": 1, "rare": 2}\r\n\r\n{"size": NaN, "rare": 3}\r\n';
  for (const reply of [post(objects), post(objects, "utf16le"), post("[1, 2]\n[null, 3]"), post("[[1, 2], [null, 3]]")])
    expect(reply.raw).toEqual(raw);
  expect(post('{"size": 1}\n\n{"size": "big"}').error).toMatch(/^line 3: `big` is not a finite number/);
  expect(post('{"size": 1}\n\n{"size": ').error).toMatch(/^line 3: this line is not JSON/);
  expect(post('{"size": 1}\n[1, 2]').error).toBe("line 2: this line is not a row like the others");
  expect(post('\n{"size": 1, "rare": 2}\n\n{}').warnings).toMatchObject([{ line: 4 }]);
  expect(post("\n").error).toBe("the body has no rows");
  expect(handler.answerNow(JSON_BODY, Buffer.from("{}\n{}")).body).toContain("send it as application/x-ndjson");
});

it("reads many rows of a wide vector in batches, with their own numbers", async () => {
  const rows = Array.from({ length: 12 }, (_, i) => ({
    v: Array.from({ length: 5000 }, (_, j) => (i * j) % 5),
    y: i % 2,
  }));
  const model = await trainTable(rows, "y", "", "dense(2)");
  const handler = await openHandler(model);
  const post = async (list) => JSON.parse((await handler.answer(JSON_BODY, Buffer.from(JSON.stringify(list)))).body);
  // `answer` takes any number of rows once it is prepared for that.
  await handler.prepare(Infinity);
  const gaps = Array(2000).fill({});
  const { raw } = await model.predict([{}, rows[1]], { backend: "wasm" });
  expect((await post([...gaps, rows[1]])).raw).toEqual([...gaps.map(() => raw[0]), raw[1]]);
  expect((await post([...gaps, { v: rows[1].v.with(3, "big") }])).error).toMatch(/^line 2001: `big`/);
});
