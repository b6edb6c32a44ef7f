// What an exported module and its declarations are made of.
import { dirname } from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";
import wabt from "wabt";
import { load, parse, train } from "../../api/index.js";
import { file, folder } from "../support/files.js";
import { expectSame, importModule, writeModule } from "../support/modules.js";
import { tableModel } from "../support/tables.js";

// prettier-ignore
const ODD = [
  'a"b', "a'b", "a`${b}`", "a*/b", "a</script><!--b", "a\u2028b", "a\\", "a\nb", "__proto__", "constructor", "$&$1", "\u{1f427}",
];
const ODD_ROWS = Array.from({ length: 48 }, (_, i) =>
  Object.fromEntries([...ODD.map((name, j) => [name, ODD[(i + j) % ODD.length]]), ["y", ODD[i % ODD.length]]]),
);
const oddModel = parse(
  "data { label = y }\nnetwork { dense(outputs, activation: softmax) }\ntrain { epochs = 1 }",
).then(async (spec) => (await train(spec, { data: ODD_ROWS, backend: "wasm", threads: 1 })).model);

it("keeps names and categories as data", async () => {
  const model = await oddModel;
  const module = await importModule(model);
  expect(model.profile.columns.map(({ name }) => name)).toEqual(ODD);
  expect((await expectSame(model, module, ODD_ROWS)).warnings).toEqual([]);
  expect(module.classes.toSorted()).toEqual(ODD.toSorted());
  const { code, types } = await model.toModule();
  for (const text of [code, types]) expect(text).not.toMatch(/[^\n -~]|<\/script|<!--|a\*\/b/);
});

it("imports nothing, evaluates nothing, and has only standard SIMD in a memory of its own", async () => {
  const { readWasm } = await wabt();
  for (const name of ["every column", "every column but text, in f64"]) {
    const { code } = await (await tableModel(name)).toModule();
    expect(code).not.toMatch(/\b(import|require|eval|Function|Buffer|process)\s*[({."]|SharedArrayBuffer|Atomics/);
    const [, base64] = /code:[\w$]+\(Uint8Array,"([^"]+)"/.exec(code);
    const wasm = readWasm(Buffer.from(base64, "base64"), { simd: true, threads: false, relaxed_simd: false });
    wasm.validate();
    expect(wasm.toText({})).toMatch(/f(32x4|64x2)\.mul/);
    expect(wasm.toText({})).not.toMatch(/relaxed|atomic|shared/);
  }
});

it("has types that take good uses and refuse bad ones", async () => {
  const into = folder();
  await writeModule(await tableModel("every column"), into, "table");
  await writeModule(await tableModel("numbers alone"), into, "numbers");
  await writeModule(await load("test/fixtures/version-1/svm.safetensors"), into, "svm");
  await writeModule(await oddModel, into, "odd");
  const good = [
    'const grade: "low" | "fair" | "high" = (await table.predict({ size: 1, colour: "red" })).predictions[0];',
    'const chance: number = (await table.predict([{ size: null, when: new Date(), shop: "new" as string }])).probabilities[0][0];',
    'const first: "fair" = table.classes[0];',
    "const line: number | undefined = (await table.predict([] as readonly table.Row[], { onWarning: (w) => w.code })).warnings[0].line;",
    "const value: number = (await numbers.predict([[1, null], new Float32Array(2)])).predictions[0];",
    "await numbers.predict([1, 2]);",
    "await svm.predict({ features: { type: 0, size: 9, indices: [1], values: [2] } });",
    `const row: odd.Row = ${JSON.stringify({ ...ODD_ROWS[0], y: undefined })};`,
    `const all: odd.Class[] = ${JSON.stringify(ODD)};`,
  ];
  const bad = [
    'await table.predict({ size: "big" });',
    "await table.predict([{ sise: 1 }]);",
    "await table.predict({ colour: 3 });",
    "await table.predict({ when: 1.7e9 });",
    "await table.predict([[1, 2]]);",
    '(await table.predict({})).predictions[0] === "medium";',
    "table.predict({}).predictions;",
    "(await numbers.predict([1, 2])).probabilities;",
    'await numbers.predict(["1", "2"]);',
    "(await svm.predict([1])).classes;",
    'const other: odd.Class = "ab";',
  ];
  const imports = ["table", "numbers", "svm", "odd"]
    .map((name) => `import * as ${name} from "./${name}.mjs";`)
    .join(" ");
  const use = file("use.mts", [imports, ...good, ...bad].join("\n").replaceAll("\u2028", "\\u2028"), into);
  const options = { strict: true, noEmit: true, module: ts.ModuleKind.NodeNext, lib: ["lib.es2022.d.ts"], types: [] };
  const faults = ts.getPreEmitDiagnostics(ts.createProgram([use], { ...options, rootDir: dirname(use) }));
  const lineOf = ({ file: source, start }) => source.text.split("\n")[source.getLineAndCharacterOfPosition(start).line];
  expect([...new Set(faults.map(lineOf))]).toEqual(bad);
});
