// Headers and saved indexes as pandas, R, NumPy and Spark write them.
import { join } from "node:path";
import { expect, it } from "vitest";
import { init, parse, train } from "../../../api/index.js";
import { faultOf, file, folder } from "../../support/files.js";
import { prepareRows } from "../../support/prepare.js";

const ROWS = [
  [1.5, 4, "no"],
  [2.5, 3, "yes"],
  [0.5, 9, "no"],
];
const TABLE = { columns: ["a", "b"], rows: ROWS.map((row) => row.slice(0, 2)), labels: ROWS.map((row) => row[2]) };
const SHUFFLED = [7, 0, 3];
const table = (header, lead = () => [], separator = ",") =>
  [header, ...ROWS.map((row, i) => [...lead(i), ...row].join(separator))].join("\n");
const messages = ({ warnings }) => warnings.map(({ message }) => message);
const leftOut = (name) => `\`${name}\` is a data frame's saved index, and is left out`;

it.each([
  ["pandas", table(",a,b,label", (i) => [SHUFFLED[i]]), ["c1"]],
  ["pandas, twice", table(",Unnamed: 0,a,b,label", (i) => [i, SHUFFLED[i]]), ["c1", "Unnamed: 0"]],
  ["pandas, read back", table("Unnamed: 0.1,Unnamed: 0,a,b,label", (i) => [i, i]), ["Unnamed: 0.1", "Unnamed: 0"]],
  ["pandas, with two levels", table(",,a,b,label", (i) => ["k", i]), ["c1", "c2"]],
  ["Spark, from pandas", table("_c0,a,b,label", (i) => [i]), ["_c0"]],
  ["write.csv", table('"","a","b","label"', (i) => [`"car ${i}"`]), ["c1"]],
  ["write.table", table('"a" "b" "label"', (i) => [`"${SHUFFLED[i]}"`], " "), ["c1"]],
  ["write.table with tabs", table('"a"\t"b"\t"label"', (i) => [`"car ${i}"`], "\t"), ["c1"]],
])("leaves out the index that %s saves, and says so", async (_, content, names) => {
  const read = await prepareRows(file("a", content));
  expect(read).toMatchObject(TABLE);
  expect(messages(read)).toEqual(names.map(leftOut));
});

it("leaves out the index that a Parquet file's metadata names", async () => {
  const read = await prepareRows("test/fixtures/typed/named-index.parquet");
  expect([read.columns, messages(read)]).toEqual([["x"], [leftOut("customer")]]);
});

it("uses or ignores an index without a word where the spec names it, as init does", async () => {
  const path = file(
    "a.csv",
    table(",a,b,label", (i) => [SHUFFLED[i]]),
  );
  expect(await prepareRows(path, "features.ignore=[c1]")).toMatchObject({ ...TABLE, warnings: [] });
  expect(await prepareRows(path, "features.numeric=[c1]")).toMatchObject({ columns: ["c1", "a", "b"], warnings: [] });
  expect(await init(path)).toMatch(/# `c1` is a data frame's saved index\n\s*ignore = \["?c1"?\]/);
});

it("says that it guesses where row names have no quotes, and refuses rows that are only too long", async () => {
  const read = await prepareRows(
    file(
      "a",
      table("a b label", (i) => [i + 1], " "),
    ),
  );
  expect(read).toMatchObject(TABLE);
  expect(messages(read)).toEqual([expect.stringContaining("one name short"), leftOut("c1")]);
  expect(
    (
      await faultOf(
        prepareRows(
          file(
            "a",
            table("a,b,label", (i) => [SHUFFLED[i]]),
          ),
        ),
      )
    ).message,
  ).toContain("4 cells");
});

it("takes pandas' numbers as a header where the rows are unlike them", async () => {
  const path = file("a", table("0,1,2"));
  expect(await prepareRows(path, "data.label=2")).toMatchObject({ ...TABLE, columns: ["0", "1"], warnings: [] });
  const read = await prepareRows(path, "data.label=c3");
  expect(read).toMatchObject({ ...TABLE, columns: ["c1", "c2"] });
  expect(messages(read)).toEqual([expect.stringContaining("is taken as one")]);
  expect((await faultOf(prepareRows(path))).help).toBe("set `data.label` to one of 0, 1 or 2");
  const indexed = await prepareRows(
    file(
      "a",
      table(",0,1,2", (i) => [SHUFFLED[i]]),
    ),
    "data.label=c4",
  );
  expect(indexed).toMatchObject({ ...TABLE, columns: ["c2", "c3"] });
  const parts = folder();
  for (const name of ["part-1", "part-2"]) file(join(name), table("0,1,2"), parts);
  expect((await prepareRows(parts, "data.label=c3")).labels).toEqual([...TABLE.labels, ...TABLE.labels]);
});

it("keeps a first row that counts from 0 where it could be data, and asks", async () => {
  const path = file("a", "0,1,2\n5,6,0\n7,8,2\n");
  const read = await prepareRows(path, "data.label=c3");
  expect([read.rows.length, messages(read)]).toEqual([3, [expect.stringContaining("but is taken as data")]]);
  expect((await prepareRows(path, "data.label=c3", "data.header=false")).warnings).toEqual([]);
});

it("gives a model of arrays the frame that pandas saves of them", async () => {
  const data = { features: TABLE.rows, labels: [1, 2, 4] };
  const { model } = await train(await parse("network { dense(1) }"), { data });
  const { raw } = await model.predict(TABLE.rows);
  for (const content of ["0,1\n1.5,4\n2.5,3\n0.5,9", ",0,1\n7,1.5,4\n0,2.5,3\n3,0.5,9"])
    expect((await model.predict(file("a", content))).raw).toEqual(raw);
});

it("does not take a row for the header of a model whose columns are numbered", async () => {
  const { model } = await train(await parse('data { label = "2" }\nnetwork { dense(outputs) }'), {
    data: file("a", table("0,1,2")),
  });
  const { raw } = await model.predict([
    { 0: 1, 1: 0 },
    { 0: 5, 1: 6 },
  ]);
  for (const content of ["0,1\n1,0\n5,6", "1,0\n5,6"])
    expect((await model.predict(file("b", content))).raw).toEqual(raw);
});

it.each(["#", "# of rooms"])("keeps the name `%s`", async (name) => {
  expect((await prepareRows(file("a", table(`${name},b,label`)))).columns).toEqual([name, "b"]);
});

it("does not take a colour for a comment", async () => {
  const { columns, labels } = await prepareRows(file("a", "#f00,1\n#0f0,0\nred,1\n"), "data.label=c2");
  expect([columns, labels]).toEqual([["c1: #0f0|#f00|red"], ["1", "0", "1"]]);
});
