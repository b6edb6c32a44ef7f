import { cpSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { readBatches } from "../../../data/read.js";
import { planSplits } from "../../../runtime/engines/cluster/pieces.js";
import { sharedStorage } from "../../../runtime/engines/mpi/files.js";
import { faultOf, file, folder, output } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

const OPTIONS = { dialect: {}, names: ["label"], missing: [], warn: () => {} };
const PARQUET = readFileSync("test/fixtures/parquet/snappy.parquet");

function tree(files, root = folder()) {
  for (const [name, content] of Object.entries(files)) file(name, content, root);
  return root;
}

/** The header and the rows, with `|` between cells. */
async function read(path, cell = (batch, row, column) => batch.text(row, column)) {
  const headers = new Set();
  const rows = [];
  for await (const batch of readBatches(path, OPTIONS)) {
    headers.add(batch.names.join("|"));
    for (let row = 0; row < batch.rows; row++)
      rows.push(batch.names.map((_, column) => cell(batch, row, column)).join("|"));
  }
  return [...headers, ...rows];
}

async function refusal(path) {
  const { message, place, help } = await faultOf(read(path));
  return `${place.file}: ${message}; ${help}`;
}

describe("a Hive-style folder", () => {
  const csv = (x) => `x,label\n${x},yes\n`;

  it("has its keys as columns, as they are spelled, in natural order", async () => {
    const root = tree({
      "shop=K%C3%B6ln%2F1+2/month=10/part-0": csv(2),
      "shop=K%C3%B6ln%2F1+2/month=02/part-0.gz": gzipSync(csv(1)),
      "shop=__HIVE_DEFAULT_PARTITION__/month=/part-0": csv(3),
      "shop=a=100%/month=%E9.crc/part-0": csv(4),
      "shop=empty/_SUCCESS": "",
    });
    expect(await read(root)).toEqual([
      "x|label|shop|month",
      "1|yes|Köln/1+2|02",
      "2|yes|Köln/1+2|10",
      "3|yes||",
      "4|yes|a=100%|é.crc",
    ]);
  });

  it("passes over bookkeeping, but not a key that starts with `_`", async () => {
    const root = tree({
      "_id=1/part-0": csv(1),
      "_id=1/part-1._COPYING_": csv(9),
      "_id=1/_temporary/0/part-0": csv(9),
      "_temporary/0/_id=2/part-0": csv(9),
      ".staging=1/part-0": csv(9),
      "_note=1": csv(9),
    });
    expect(await read(root)).toEqual(["x|label|_id", "1|yes|1"]);
  });

  it("trains with keys as the label and as inputs", async () => {
    const root = tree({
      "label=no/n=-999/a.jsonl": '{"x":1}\n{"x":2}',
      "label=yes/n=7/a.jsonl": '{"x":4}\n{"x":3}',
    });
    expect(await prepareRows(root, 'data.missing=["-999"]')).toMatchObject({
      columns: ["x", "n"],
      rows: [
        [1, -1],
        [2, -1],
        [4, 7],
        [3, 7],
      ],
      labels: ["no", "no", "yes", "yes"],
    });
  });

  it("serves init, check, train, evaluate and predict --keep", () => {
    const data = tree({ "month=01/a.parquet": PARQUET, "month=02/a.parquet": PARQUET });
    const spec = join(folder(), "a.mlspec");
    const model = join(folder(), "model");
    output(["init", data, "-o", spec]);
    output(["check", spec, "--with-data"]);
    output(["train", spec, "-o", model]);
    expect(JSON.parse(output(["evaluate", model, data, "--json"])).rows).toBe(8);
    const kept = output(["predict", model, data, "--keep", "month"]).trim().split("\n");
    expect(kept.map((line) => line.split(",")[0]).join()).toBe("month,01,01,01,01,02,02,02,02");
  });

  it("has a key once if the parts hold it too", async () => {
    const row = (more) => JSON.stringify({ ...more, label: "yes" });
    const root = tree({
      "m=01/day=2024-03-01/a": row({ m: 1, day: "2024-03-01T00:00:00.000Z" }),
      "m=02/day=2024-03-02/a": row({}),
    });
    expect(await read(root)).toEqual(["m|day|label", "01|2024-03-01|yes", "02|2024-03-02|yes"]);
  });

  it.each([
    [{ "x=1/a": "x,label\n1,no\n2,no\n" }, /x=1\/a: `x` is `2` in this row, but `1` in the folder's name/],
    [{ "v=1/a": '{"v":[1,2]}' }, /`v` is a folder's key, and a list/],
    [{ "a=1/p": csv(1), "b=1/p": csv(1) }, /b=1\/p: this part is partitioned by `b`, but .*a=1\/p is .* by `a`/],
    [{ "a=1/b=1/p": csv(1), "a=2/p": csv(1) }, /a=2\/p: this part is partitioned by `a`, but .* `a` and `b`/],
    [{ "a=1/p": csv(1), p: csv(1) }, /p: this part is not partitioned/],
    [{ "a=1/p": csv(1), "a=1/old/p": csv(1) }, /a=1\/old: this is a folder .* not named `key=value`/],
    [{ "a=1/p": "1,2\n3,4\n" }, /`a` cannot be added to a table without a header; write the parts with a header/],
    [{ "a=1/p": "1 1:2 3:4\n0 2:1\n" }, /`a` cannot be added to libsvm data/],
  ])("refuses %j", async (files, message) => {
    expect(await refusal(tree(files))).toMatch(message);
  });

  it("follows links, and ends a loop of them", async () => {
    const root = folder();
    symlinkSync(tree({ p: csv(1) }), join(root, "a=1"));
    expect(await read(root)).toEqual(["x|label|a", "1|yes|1"]);
    symlinkSync(root, join(root, "a=2"));
    expect(await refusal(root)).toMatch(/the key `a` comes twice.*remove the link/);
  });
});

describe("a Delta table", () => {
  const FIXTURES = "test/fixtures/delta";
  const HEADER = "x|label|shop|month|extra|point.y";
  const ROWS = [
    "1|yes|a b/c%|1||",
    "2|no|a b/c%|1||",
    "3|yes|007|2||",
    "5|yes|007|2||",
    "6|no||3||",
    "7|yes|NA|12|0.5|70",
    "8|no|NA|12|1.5|80",
  ];
  const logName = (version, rest = "json") => `_delta_log/${String(version).padStart(20, "0")}.${rest}`;
  const CHECKPOINT = logName(3, "checkpoint.parquet");
  const EARLY = [0, 1, 2, 3].map((version) => logName(version));
  const lines = (...actions) => actions.map((action) => JSON.stringify(action)).join("\n");
  const actionOf = (version, kind) =>
    readFileSync(join(FIXTURES, "sales", logName(version)), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)[kind])
      .find(Boolean);
  const add = actionOf(4, "add");
  const metaData = actionOf(4, "metaData");
  const features = (...readerFeatures) => ({ protocol: { minReaderVersion: 3, minWriterVersion: 7, readerFeatures } });
  const deletionVector = { storageType: "u", pathOrInlineDv: "ab^-aqEH.-t@S}K{vb[*k^", offset: 1, cardinality: 1 };
  const withField = (field) => ({ metaData: { ...metaData, schemaString: JSON.stringify({ fields: [field] }) } });

  /** A copy of the fixture, without some files and with others. */
  function sales(removed = [], added = {}) {
    const root = folder();
    cpSync(join(FIXTURES, "sales"), root, { recursive: true });
    for (const name of removed) rmSync(join(root, name), { recursive: true });
    return tree(added, root);
  }
  const after = (...actions) => sales([], { [logName(5)]: lines(...actions) });
  const halves = readdirSync(join(FIXTURES, "checkpoint-parts")).map((name) => [
    `_delta_log/${name}`,
    readFileSync(join(FIXTURES, "checkpoint-parts", name)),
  ]);

  it.each([
    ["as it was written", () => sales()],
    ["from its commits alone", () => sales([CHECKPOINT, "_delta_log/_last_checkpoint"])],
    ["whose early commits were cleaned up", () => sales(EARLY)],
    ["with a checkpoint in parts", () => sales([...EARLY, CHECKPOINT], Object.fromEntries(halves))],
    ["with an unfinished checkpoint", () => sales([CHECKPOINT], Object.fromEntries(halves.slice(1)))],
    [
      "with a V2 checkpoint",
      () =>
        sales([...EARLY, CHECKPOINT], {
          [logName(3, "checkpoint.80a083e8-7026-4e79-81be-64bd76c43a11.json")]: lines(features("v2Checkpoint"), {
            sidecar: { path: "a.parquet" },
          }),
          "_delta_log/_sidecars/a.parquet": readFileSync(join(FIXTURES, "sales", CHECKPOINT)),
        }),
    ],
    [
      "that lists features without needing them",
      () => after(features("timestampNtz", "vacuumProtocolCheck", "deletionVectors", "columnMapping", "variantType")),
    ],
    [
      "whose deletion vector was taken back",
      () =>
        sales([], {
          [logName(5)]: lines({ add: { ...add, deletionVector } }, { remove: { path: add.path } }),
          [logName(6)]: lines({ add }, { remove: { path: add.path, deletionVector } }),
        }),
    ],
    ["beside a file that was never committed", () => sales([], { "shop=x/month=1/a.parquet": PARQUET })],
  ])("%s has its live rows, oldest first", async (_, make) => {
    expect(await read(make())).toEqual([HEADER, ...ROWS]);
  });

  it("types its partition values by the schema", async () => {
    const typed = (batch, row, column) =>
      batch.isText?.(row, column) ? "text" : batch.numbers[row * batch.names.length + column];
    const rows = (await read(sales(), typed)).slice(1).map((row) => row.split("|"));
    expect(rows.map(([, , shop]) => shop).join()).toBe("text,text,text,text,NaN,text,text");
    expect(rows.map(([, , , month]) => month).join()).toBe("1,1,2,2,3,12,12");
  });

  it("has its columns in the order of its newest schema", async () => {
    const schemaString = JSON.stringify({ fields: JSON.parse(metaData.schemaString).fields.toReversed() });
    const reversed = [HEADER, ...ROWS].map((row) => row.split("|").reverse().join("|"));
    expect(await read(after({ metaData: { ...metaData, schemaString } }))).toEqual(reversed);
  });

  it("matches a file by its path, however that is escaped", async () => {
    const remove = { path: add.path.replaceAll("=", "%3D") };
    expect(await read(after({ remove }))).toEqual([HEADER, ...ROWS.slice(0, -2)]);
  });

  it("has missing values for a list that its older files lack", async () => {
    expect((await prepareRows(join(FIXTURES, "lists"))).rows).toEqual([
      [1, -1, -1],
      [2, 5, 6],
    ]);
  });

  it.each([
    [/deletion vectors .*REORG TABLE/, [{ add: { ...add, deletionVector } }, { remove: { path: add.path } }]],
    [/column mapping/, [{ metaData: { ...metaData, configuration: { "delta.columnMapping.mode": "name" } } }]],
    [/the feature `catalogManaged`.*plain Parquet/, [features("catalogManaged")]],
    [/reader version 4/, [{ protocol: { minReaderVersion: 4 } }]],
    [/variant type .* in `a`/, [withField({ name: "a", type: "variant" })]],
    [/type widening .* in `a`/, [withField({ name: "a", type: "long", metadata: { "delta.typeChanges": [{}] } })]],
    [/5.json: .*`add.path` is missing/, [{ add: {} }]],
    [/5.json: .* is empty/, []],
  ])("is refused with %s", async (message, actions) => {
    expect(await refusal(after(...actions))).toMatch(message);
  });

  it.each([
    [/lacks version 1/, [CHECKPOINT, logName(1)], {}],
    [/lacks version 0/, [CHECKPOINT, ...EARLY], Object.fromEntries(halves.slice(1))],
    [/lacks version 3/, [CHECKPOINT, logName(3), logName(4)], {}],
    [/lacks version 5/, [], { [logName(6)]: lines({ commitInfo: {} }) }],
    [/shop=NA.*names this file, but it is missing/, ["shop=NA"], {}],
    [/4.json: .* not valid JSON/, [], { [logName(4)]: '{"add":{"pa' }],
    [/checkpoint.parquet: cannot read this Delta log/, [], { [CHECKPOINT]: "PAR1" }],
  ])("that is damaged fails with %s", async (message, removed, added) => {
    expect(await refusal(sales(removed, added))).toMatch(message);
  });

  it("is not read in part, or as a part", async () => {
    const root = sales();
    const links = folder();
    symlinkSync(join(root, "shop=007"), join(links, "shop=007"));
    for (const path of [join(root, "shop=007"), join(root, "shop=007/month=2/"), join(links, "shop=007"), links])
      expect(await refusal(path)).toMatch(/inside a Delta table.*name the table, /);
    symlinkSync(root, join(links, "a=1"));
    expect(await refusal(links)).toMatch(/a=1: this is a Delta table inside/);
  });
});

it.each([
  ["a Hudi table", ".hoodie/hoodie.properties"],
  ["an Iceberg table", "metadata/v1.metadata.json"],
  ["the output of a Spark stream", "_spark_metadata/0"],
])("refuses %s, and a folder inside it", async (noun, marker) => {
  const root = tree({ [marker]: "x", "data/2024/a.parquet": PARQUET });
  expect(await refusal(root)).toContain(`this folder is ${noun}`);
  expect(await refusal(join(root, "data/2024"))).toContain(`this is inside ${noun}`);
});

it.each([
  ["a JSON array", `\ufeff \n[\n${'{"x":1},\n'.repeat(300_000)}{"x":1}]`],
  ["a workbook", `PK\x03\x04${"1,2\n".repeat(600_000)}`],
])("does not cut %s into pieces for a cluster", async (_, content) => {
  const { files, firstText, lead } = await planSplits(sharedStorage, file("a", content), async () => 4, OPTIONS);
  expect([files[0].cuts, firstText, lead]).toEqual([undefined, undefined, undefined]);
});
