import { expect, it } from "vitest";
import loadWabt from "wabt";
import { compile } from "../../../api/index.js";
import { assemble } from "../../../compiler/emit/assemble.js";
import { OPCODES } from "../../../compiler/emit/opcodes.js";
import { generate } from "../../../compiler/pipeline.js";
import { TARGETS } from "../../../compiler/schedule/target.js";
import { SCANNER_TEXT } from "../../../data/formats/csv/simd.js";

it("assembles every instruction to the bytes that wabt gives", async () => {
  const texts = [SCANNER_TEXT];
  const network = "network=[dense(9, activation: gelu), dropout(0.1), dense(5, activation: elliott), dense(outputs)]";
  const cases = [["iris", network], ["digits-cnn"], ["flink-svm"]];
  for (const [name, ...set] of cases) {
    for (const precision of ["f32", "f64"]) {
      const plan = await compile(`specs/${name}.mlspec`, { set: [...set, `train.precision=${precision}`] });
      texts.push(...["wasm", "wasm-fma"].map((target) => generate(plan, TARGETS[target]).text));
    }
  }
  const wabt = await loadWabt();
  for (const text of texts) {
    const { buffer } = wabt.parseWat("a", text, { simd: true, threads: true, relaxed_simd: true }).toBinary({});
    const ours = Buffer.from(assemble(text));
    // Our binary goes on with a custom section, whose id is 0, for the functions' names.
    expect([ours.subarray(0, buffer.length).equals(buffer), ours[buffer.length]]).toEqual([true, 0]);
  }
  const used = new Set(texts.flatMap((text) => text.match(/(?<=\()[\w.]+/g)));
  expect([...OPCODES.keys()].filter((name) => !used.has(name))).toEqual([]);
});
