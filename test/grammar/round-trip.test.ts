// Random specs with functions and blocks mean the same in both syntaxes, after `fmt`, and as they are stored.
import { Ajv } from "ajv";
import fc from "fast-check";
import { expect, it } from "vitest";
import { parse as parseYaml } from "yaml";
import { checkTree } from "../../grammar/check/check.js";
import { isError } from "../../grammar/diagnostics/diagnostic.js";
import { formatSpec } from "../../grammar/format/format.js";
import { parseSpec } from "../../grammar/parse.js";
import { specSchema } from "../../grammar/schema/json-schema.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import { fromJson } from "../../grammar/syntax/tree.js";

/** In the text, ~ is where a line may end inside brackets, and | where a statement ends. */
function randomSpec(below) {
  const pick = (...items) => items[below(items.length)];
  const choose = (...makers) => pick(...makers)();
  const some = (most, make) => Array.from({ length: 1 + below(most) }, make);

  function expression(names, callees, depth) {
    const inner = () => expression(names, callees, depth - 1);
    if (depth === 0) return pick(...names, ...names, "2", ".5", "1e-3");
    return choose(
      () => `${inner()}${pick("+", " - ", "-", "*~", " / ", "^")}${inner()}`,
      () => `(~${inner()}~)`,
      () => `-${inner()}`,
      () => `if(${inner()} ${pick("<", "<=", ">", ">=", "==", "!=")} ${inner()},~${inner()}, ${inner()})`,
      () => `max(${inner()},~${inner()})`,
      () => `${pick("exp", "tanh", ...callees)}(${inner()})`,
      () => (callees.length > 0 ? `${pick(...callees)}(${inner()}, ${pick("", "k: ")}${inner()})` : inner()),
    );
  }

  /** The arguments of every block are n, y, act and cols. */
  function statement(inBlock, blocks, depth) {
    const size = () =>
      inBlock ? pick("n", "y", "n*2", "n+y-1", "(n + y) * 1", "2^1", "3") : pick("1", "2", "4/2", "3-1");
    const act = () =>
      pick("relu", "f", "f()", "constructor(2)", `f(~k: ${size()})`, `f(${size()})`, inBlock ? "act" : "tanh");
    const cols = () => pick("[a,~b]", '["n", "act", "n-y", "1-2"]', "[2024, a-b]", ...(inBlock ? ["cols"] : []));
    const body = () => `{~${some(3, () => statement(inBlock, blocks, depth - 1)).join("|")}~}`;
    const call = () =>
      `${pick(...blocks)}(~${choose(
        () => size(),
        () => `${size()},~${size()}, ${act()}`,
        () => `cols: ${cols()},~n: ${size()}`,
      )}~)`;
    return choose(
      () => `dense(~${size()},~activation: ${act()})`,
      () => pick(`activation(${act()})`, `select(${cols()})`, `maxpool([${size()},~1])`, "layernorm", "identity()"),
      ...(blocks.length > 0 ? [call] : []),
      ...(depth > 0
        ? [
            () =>
              `${pick("chain", "residual", "concat", "add", "repeat(2)", `repeat(~${inBlock ? "y/y" : "1"}~)`)} ${body()}`,
          ]
        : []),
    );
  }

  const layers = (inBlock, blocks) => `{~${some(3, () => statement(inBlock, blocks, 2)).join("|")}~}`;
  const header = () => `(~n,~y: ${pick("2", "n+1")}, act: ${pick("gelu", "f(k: n)")},~cols: [c,~"y"]~)`;
  const parts = [
    `function f(~x,~k: ${pick("1", "-2", "1/4")}~) = ${expression(["x", "k"], [], 3)}`,
    `function constructor(y, k: 0) = ${expression(["y", "k"], ["f"], 2)}`,
    `function own(p, y) = ${expression(["p", "y"], ["f", "constructor"], 2)}`,
    `block no${header()} ${layers(true, [])}`,
    `block res-block${header()} ${layers(true, ["no"])}`,
    "block nothing {~}",
    `network ${layers(false, ["no", "res-block"])}`,
    `train { loss = ${pick("own", "huber", "quantile(~0.9)", "absolute")} }`,
  ];
  const shuffled = parts.map((part) => [below(100), part]).sort(([a], [b]) => a - b);
  let comments = 0;
  return `~${shuffled.map(([, part]) => part).join("|")}~`.replace(/[~|]/g, (mark) => {
    const gap = pick("", "", "", "", "", "\n", "\n\n", " #\n", "\n#\n", "\n\n#\n\n#\n");
    return gap.replaceAll("#", () => `# note${comments++}.`) || (mark === "|" ? ";" : "");
  });
}

it("keeps the meaning and the comments, is idempotent, and fits the JSON Schema", async () => {
  const validate = new Ajv({ allowUnionTypes: true }).compile(specSchema());
  const meaningOf = ({ spec, diagnostics }) => [spec, diagnostics.filter(isError)];
  const notesIn = (text) => (text.match(/note\d+\./g) ?? []).sort();
  const property = fc.asyncProperty(fc.noShrink(fc.infiniteStream(fc.noBias(fc.nat()))), async (stream) => {
    const text = randomSpec((bound) => stream.next().value % bound);
    const { spec, diagnostics } = await parseSpec({ file: "a", text }, "mlspec");
    const errors = diagnostics.filter(isError);
    fc.pre(!errors.some(({ code }) => code === "E304"));
    expect(errors, text).toEqual([]);
    const yaml = formatSpec(text, { to: "yaml" });
    for (const [result, syntax] of [
      [formatSpec(text), "mlspec"],
      [yaml, "yaml"],
      [formatSpec(yaml, { syntax: "yaml", to: "mlspec" }), "mlspec"],
    ]) {
      expect(formatSpec(result, { syntax })).toBe(result);
      expect(meaningOf(await parseSpec({ file: "a", text: result }, syntax))).toEqual([spec, []]);
      expect(notesIn(result)).toEqual(notesIn(text));
    }
    const stored = JSON.parse(JSON.stringify(specToJson(spec)));
    expect(meaningOf(checkTree(fromJson(stored, "a")))).toEqual([spec, []]);
    expect([validate(stored), validate(parseYaml(yaml))], yaml).toEqual([true, true]);
  });
  const seed = Number(process.env.MLSPEC_TEST_SEED ?? 1);
  await fc.assert(property, { seed, numRuns: 100 * Number(process.env.MLSPEC_TEST_RUNS ?? 1) });
});
