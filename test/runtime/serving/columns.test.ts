// Serving models with dates, text and indexed categories. test/cli/serve.test.ts has the protocol.
import { expect, it, onTestFinished } from "vitest";
import { serve } from "../../../api/index.js";
import { quoteCell } from "../../../runtime/inference/csv.js";
import { NEW_ROWS, ROWS, tableModel, trainTable } from "../../support/tables.js";

async function start(model) {
  const { url, close } = await serve(model, { port: 0 });
  onTestFinished(close);
  return {
    get: async (path) => (await fetch(url + path)).json(),
    async post(body) {
      const isCsv = typeof body === "string";
      const response = await fetch(`${url}/predict`, {
        method: "POST",
        headers: { "content-type": isCsv ? "text/csv" : "application/json" },
        body: isCsv ? body : JSON.stringify(body),
      });
      return { status: response.status, ...(await response.json()) };
    },
  };
}

function toCsv({ profile }, rows) {
  const names = profile.columns.map(({ name }) => name);
  const lines = [names, ...rows.map((row) => names.map((name) => quoteCell(String(row[name] ?? ""))))];
  // A blank line would be no row, so a lone empty cell is quoted, as pandas does.
  return lines.map((cells) => `${cells.join() || '""'}\n`).join("");
}

it.each(["every column", "text alone", "indexed categories alone", "a date with standard scaling"])(
  "answers JSON and CSV as predict does, for a model of %s",
  async (name) => {
    const model = await tableModel(name);
    const { post } = await start(model);
    for (const rows of [NEW_ROWS, [ROWS[1]], ROWS, [{ ...ROWS[1], note: "fine; lovely | late" }]]) {
      const { predictions, raw } = await model.predict(rows, { backend: "wasm" });
      for (const body of [rows, toCsv(model, rows)])
        expect(await post(body)).toMatchObject({ status: 200, predictions, raw });
    }
  },
);

it("takes lists of numbers for a model of numbers with flags and ranks", async () => {
  const model = await tableModel("numbers alone");
  const { raw } = await model.predict(NEW_ROWS, { backend: "wasm" });
  expect(await (await start(model)).post(NEW_ROWS.map(({ size, rare }) => [size, rare]))).toMatchObject({ raw });
});

it("describes each kind of column", async () => {
  const { inputs } = await (await start(await tableModel("every column"))).get("/model");
  expect(inputs).toEqual([
    { name: "size", type: "numeric" },
    { name: "shop", type: "category", levels: 23, categories: expect.arrayContaining(["shop 22"]) },
    { name: "when", type: "date" },
    { name: "colour", type: "category", categories: ["blue", "green", "red"] },
    { name: "serial", type: "numeric" },
    { name: "maker", type: "category", levels: 12, categories: expect.arrayContaining(["m0"]) },
    { name: "opens", type: "time" },
    { name: "rare", type: "numeric" },
    { name: "note", type: "text" },
  ]);
});

it("lists a big category only on request, and says how it reads a date", async () => {
  const levels = 10_001;
  const rows = Array.from({ length: 5 * levels }, (_, i) => ({
    user: `u${i % levels}`,
    day: `${1 + (i % 28)}/03/2024`,
    y: i % 7,
  }));
  const features = "category = [user]; date = [day]; max_one_hot = 4; target_means = true";
  const { get } = await start(await trainTable(rows, "y", features, "dense(2)"));
  expect((await get("/model")).inputs).toEqual([
    { name: "user", type: "category", levels },
    { name: "day", type: "date", order: "dmy" },
  ]);
  expect((await get("/model?categories=all")).inputs[0].categories).toHaveLength(levels);
});

it("names the column and the row of a bad cell", async () => {
  const model = await tableModel("every column");
  const { post } = await start(model);
  for (const [cells, reason] of [
    [{ when: "soon" }, "`soon` is not a date or time, but `when` is a column of dates"],
    [{ when: 1_700_000_000 }, "`1700000000` is not a date or time, but `when` is a column of dates"],
    [{ when: "2023-02-29" }, "`2023-02-29` in `when` is an impossible date or time"],
    [{ when: "03/04/2024" }, "`03/04/2024` in `when` could have the day or the month first"],
    [{ when: "14:30" }, "`14:30` is only a time of day, but `when` holds dates"],
    [{ size: "big" }, "`big` is not a finite number, but `size` is a column of numbers"],
  ]) {
    const rows = [ROWS[1], { ...ROWS[2], ...cells }];
    expect(await post(rows)).toMatchObject({ status: 400, error: expect.stringContaining(`line 2: ${reason}`) });
    expect((await post(toCsv(model, rows))).error).toContain(`line 3: ${reason}`);
  }
  expect((await post({ ...ROWS[1], note: ["a", "b"] })).error).toContain("`note` must hold single values");
  expect((await post([[1, 2, 3]])).error).toContain("`shop` holds categories, so send each row as an object");
  expect((await post({ ...ROWS[1], shop: "new" })).warnings).toMatchObject([
    { message: expect.stringContaining("`shop` has a value that training never saw") },
  ]);
});
