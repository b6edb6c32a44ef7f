// Formats that state their types: Parquet, JSON and Excel.
import { parquetMetadata } from "hyparquet";
import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, it } from "vitest";
import { parse, train } from "../../../api/index.js";
import { npy } from "../../support/bytes.js";
import { faultOf, file } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

const fixture = (name) => `test/fixtures/typed/${name}`;
const jsonl = (rows) => file("a", rows.map((row) => JSON.stringify(row)).join("\n"));
const messages = ({ warnings }) => warnings.map(({ message }) => message);
const fit = async (data, text = "") => (await train(await parse(`${text}\nnetwork { dense(1) }`), { data })).model;

describe("text", () => {
  it("is a category, with NA as a word; and a float32 is spelled as one", async () => {
    const read = await prepareRows(fixture("text.parquet"));
    expect(read).toMatchObject({
      columns: ["region: EU|NA", "zip: 02134|2134|10001", "size: 1|2|NA"],
      labels: ["0.1", "0.7", "0.1", "0.7"],
    });
    expect(read.rows.map((row) => row.join(""))).toEqual(["01100100", "10001010", "00010001", "01001010"]);
    expect(messages(read)).toEqual(["`size` holds numbers that are stored as text, and is taken as a category"]);
  });

  it("is read as numbers, or NA as missing, where the spec says so", async () => {
    const { columns, rows, warnings } = await prepareRows(
      fixture("text.parquet"),
      "features.numeric=[size]",
      "data.missing=[NA]",
    );
    expect([columns[0], rows.map((row) => row.at(-1)), warnings]).toEqual(["region: EU", [1, 2, -1, 2], []]);
  });

  it.each([50, 3000, 60_000])("with %i different numbers is a quantity, with a warning", async (count) => {
    // The long run of one value fills batches that are kept as codes before the rest shows what the column is.
    const cells = [
      ...Array(count > 5000 ? count : 0).fill("7"),
      "NA",
      ...Array.from({ length: count }, (_, i) => `${2 * i}.5`),
    ];
    const read = await prepareRows(jsonl(cells.map((a, i) => ({ a, label: i % 2 }))));
    expect(read.rows.flat()).toEqual(cells.map((cell) => (cell === "NA" ? -1 : Number(cell))));
    expect(messages(read)).toEqual([expect.stringContaining("is taken as a quantity")]);
    expect(read.prepared.summary.columns[0].missing).toBe(1);
  });

  it("among real numbers is a number or a marker, and so are a program's strings", async () => {
    const rows = [1, "2", "NA", 4].map((a, i) => ({ a, label: i % 2 }));
    const expected = { rows: [[1], [2], [-1], [4]], warnings: [] };
    expect(await prepareRows(jsonl(rows))).toMatchObject(expected);
    expect(await prepareRows(rows.map(({ a, label }) => ({ a: String(a), label })))).toMatchObject(expected);
  });

  it("is a label, whatever it spells, but Python's NaN is none", async () => {
    const path = file("a", '{"x": 1, "label": "NA"}\n{"x": 2, "label": NaN}\n{"x": 3, "label": "EU"}');
    expect((await prepareRows(path)).labels).toEqual(["NA", "EU"]);
    const features = file("x", npy("<f4", [2, 1], Float32Array.of(1, 2)));
    const labels = file("y", npy("|S2", [2], Buffer.from("NAEU")));
    expect((await prepareRows({ kind: "npy", features, labels })).labels).toEqual(["NA", "EU"]);
  });

  it("is not silently a quantity to predict", async () => {
    const data = jsonl(["10001", "94103", "60601"].map((label, x) => ({ x, label })));
    const { warnings } = await train(await parse("network { dense(1) }"), { data });
    expect(messages({ warnings })).toEqual(["`label` is stored as text, but is taken as a quantity to predict"]);
  });

  it("keeps its meaning in a later CSV file", async () => {
    const model = await fit(fixture("text.parquet"), "features { columns = [region] }");
    const { raw } = await model.predict(fixture("text.parquet"));
    expect(raw[0]).not.toEqual(raw[2]);
    expect((await model.predict(file("a", 'region\nNA\nEU\n""\nNA\n'))).raw).toEqual(raw);
  });
});

describe("kept columns", () => {
  let model;
  beforeAll(async () => (model = await fit([1, 2].map((x) => ({ x, label: x + 0.5 })))));
  const kept = async (data, keep) => {
    const rows = (await model.predict(data, { keep })).kept;
    return Object.fromEntries(keep.map((name, i) => [name, rows.map((row) => row[i])]));
  };

  it.each([
    [
      "keys.parquet",
      {
        id: ["9007199254740993001", "-1"],
        hash: ["18446744073709551615", ""],
        price: ["1234567890123456789.10", "-0.05"],
        tax: ["19.900", ""],
        share: ["0.1", "16777216"],
        day: ["2024-03-01", "1969-12-31"],
        local: ["2024-03-01T12:30:15.123456789", "1969-12-31T23:59:59.999"],
        utc: ["2024-03-01T12:30:15.123456Z", "1970-01-01T00:00:00Z"],
        time: ["12:30:15.250", "00:00:00"],
        alarm: ["07:05:00", ""],
        "order.day": ["2000-02-29", ""],
        note: [" padded ", "NA"],
      },
    ],
    ["int96.parquet", { at: ["2024-03-01T12:30:15.123456789Z"] }],
  ])("of %s are exact", async (name, columns) => {
    expect(await kept(fixture(name), Object.keys(columns))).toEqual(columns);
  });

  it("of JSON have the digits that the file has", async () => {
    const numbers = ["10.50", "12345678901234567891", "0.12345678901234567890123", "1e-07", "-0.0"];
    const rows = numbers.map((number) => `{"x": 1, "a": {"b": ${number}}, "note": "1.50 \\" 2.50"}`);
    for (const text of [rows.join("\n"), `[${rows.join()}]`])
      expect(await kept(file("a", text), ["a.b", "note"])).toEqual({
        "a.b": numbers,
        note: rows.map(() => '1.50 " 2.50'),
      });
  });

  it("of JSON may be left out of some rows, but not of all", async () => {
    expect(await kept(jsonl([{ x: 1 }, { x: 2, ID: 7 }]), ["id"])).toEqual({ id: ["", "7"] });
    expect((await faultOf(kept(jsonl([{ x: 1 }]), ["id"]))).message).toBe("this data has no column `id`");
  });

  it("of a workbook have real dates, and its empty row is a row", async () => {
    const options = { keep: ["when", "zip"], set: ["data.sheet=2"] };
    expect((await model.predict(fixture("sales.xlsx"), options)).kept).toEqual([
      ["2024-03-01", "02134"],
      ["2024-03-01T12:30:07", "10001"],
      ["", ""],
      ["07:05:01", "02134"],
    ]);
  });
});

describe("Parquet", () => {
  it("is read by its row groups where its footer says that it has no rows", async () => {
    const bytes = readFileSync(fixture("text.parquet"));
    // In the footer's Thrift: the count of rows, 4, and then the start of the list of row groups.
    bytes[
      bytes.indexOf(Buffer.of(0x16, 0x08, 0x19, 0x1c), bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8)) + 1
    ] = 0;
    expect(parquetMetadata(new Uint8Array(bytes).buffer).num_rows).toBe(0n);
    expect((await prepareRows(file("a", bytes))).rows).toEqual((await prepareRows(fixture("text.parquet"))).rows);
  });

  it("has its lists and structs even in a row group of nulls", async () => {
    const rows = [
      { pair: [1, 2], point: { x: 4 } },
      { pair: [3, 5], point: { x: 6 } },
    ];
    const model = await fit(rows.map((row, label) => ({ ...row, label })));
    expect((await model.predict(fixture("nulls-first.parquet"))).raw).toEqual((await model.predict([{}, ...rows])).raw);
  });
});

describe("a workbook", () => {
  const sales = (...set) => prepareRows(fixture("sales.xlsx"), ...set);

  it.each(['"sales & MORE"', "2"])("has the sheet %s, with its title, margins and types", async (sheet) => {
    expect(await sales(`data.sheet=${sheet}`, "features.ignore=[when]")).toMatchObject({
      columns: ["x", "zip: 02134|10001", "region: EU|NA"],
      rows: [
        [1.5, 1, 0, 0, 1],
        [-1, 0, 1, 1, 0],
        [3, 1, 0, 1, 0],
      ],
      labels: ["true", "false", "true"],
      warnings: [],
    });
  });

  it("has its faults placed by row and column, and its sheets named", async () => {
    expect(await faultOf(sales("data.sheet=2"))).toMatchObject({
      message: expect.stringContaining("dates"),
      place: { line: 4, column: 5 },
    });
    expect((await faultOf(sales("data.sheet=Costs"))).help).toBe("its sheets are Notes and Sales & more");
    const warnings = [];
    const options = { data: fixture("sales.xlsx"), onWarning: (each) => warnings.push(each) };
    await faultOf(train(await parse("network { dense(1) }"), options));
    expect(warnings).toMatchObject([{ help: "set `data.sheet` to one of `Notes` or `Sales & more`" }]);
    expect((await faultOf(prepareRows(file("a", "x,label\n1,2"), "data.sheet=2"))).code).toBe("E303");
  });

  it("is refused before it is filled out to a far corner", async () => {
    expect((await faultOf(prepareRows(fixture("far-corner.xlsx")))).message).toContain(
      "1,048,576 rows and 16,384 columns",
    );
  });
});
