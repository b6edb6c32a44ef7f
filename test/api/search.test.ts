// What `check` says of a spec with `choice` or `range`, and that nothing trains, compiles or stores one.
import { join } from "node:path";
import { expect, it } from "vitest";
import { check, compile, parse, savePlan, train } from "../../api/index.js";
import { faultOf, file, folder, mlspec } from "../support/files.js";

const ROWS = file(
  "rows.csv",
  `a,b,label\n${Array.from({ length: 30 }, (_, i) => `${i},${i % 7},${"xyz"[i % 3]}`).join("\n")}\n`,
);
const DATA = `data { train = "${ROWS}" }\n`;

const faultsIn = async (text, options) =>
  (await check(file("a.mlspec", text), options)).map(({ severity, message }) => `${severity}: ${message}`);

it("checks each value against the data", async () => {
  const text = `${DATA}features { ignore = choice([[a], [c]]) }\nnetwork { dense(choice([3, 4]), activation: softmax) }`;
  expect(await faultsIn(text)).toEqual([]);
  expect(await faultsIn(text, { withData: true })).toEqual([
    expect.stringMatching(/^error: with `features.ignore = \[c\]`, .*`c`/),
    expect.stringMatching(/^error: with `dense_1.units = 4`, .*3 classes/),
  ]);
  expect(await faultsIn(text.replace("[c]", "[b]").replace("4]", "outputs]"), { withData: true })).toEqual([]);
});

it.each([false, true])("fails a budget only if the smallest trial breaks it (with data: %s)", async (withData) => {
  const within = (parameters) =>
    faultsIn(`${DATA}network { dense(range(2, 10)); dense(outputs) }\nlimits { parameters = ${parameters} }`, {
      withData,
    });
  expect(await within(63)).toEqual([]);
  expect(await within(62)).toEqual([
    "warning: some trials will lose: with `dense_1.units = 10`, the model takes 63 parameters, over the limit of 62",
  ]);
  expect(await within(14)).toEqual(["error: the model takes 15 parameters, over the limit of 14"]);
});

it("leaves such a spec to `mlspec tune`", async () => {
  const text = `${DATA}network { dense(choice([2, 3])); dense(outputs) }`;
  const path = file("a.mlspec", text);
  const refusal = { message: "`dense_1.units` is left to `mlspec tune`", place: { line: 2, column: 17 } };
  expect(await faultOf(train(await parse(text)))).toMatchObject(refusal);
  expect(await faultOf(compile(path))).toMatchObject(refusal);
  for (const command of ["train", "compile", "explain"])
    expect(mlspec([command, path])).toMatchObject({ status: 1, stderr: expect.stringContaining("mlspec tune") });
});

it("lets no hole into a plan", async () => {
  const path = join(folder(), "a.mlplan");
  await savePlan(await compile(await parse(`${DATA}network { dense(outputs) }`)), path);
  expect(await faultOf(compile(path, { set: ["train.epochs=range(1, 2)"] }))).toMatchObject({
    message: "a plan cannot hold a `range`",
    help: expect.stringContaining("mlspec tune"),
  });
});
