// Damaged and forged specs, plans and models. Each must give a result or a diagnostic, and never anything else.
// `npm run test:mutations` runs forty times as many; MLSPEC_TEST_SEED gives others.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse as parseYaml } from "yaml";
import { dump, format, MlspecError, train } from "../../../api/index.js";
import { Model } from "../../../api/model.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { checkTree } from "../../../grammar/check/check.js";
import { isError } from "../../../grammar/diagnostics/diagnostic.js";
import { specToJson } from "../../../grammar/schema/normalize.js";
import { fromJson } from "../../../grammar/syntax/tree.js";
import { encodeStoredFile } from "../../../runtime/storage/container.js";
import { decodeModel, MODEL } from "../../../runtime/storage/model.js";
import { parsePlan } from "../../../runtime/storage/plan.js";
import { decodeContainer } from "../../../runtime/storage/safetensors.js";
import { parseBytes, requireValid, withShapes } from "../../../runtime/storage/spec.js";
import { LANGUAGE } from "../../grammar/samples.js";

const RUNS = Number(process.env.MLSPEC_TEST_RUNS ?? 1);
const SEED = Number(process.env.MLSPEC_TEST_SEED ?? 0);
const FIXTURES = ["mlp", "cnn", "svm", "table"].map((name) => `test/fixtures/version-1/${name}`);

const SNIPPETS = [
  ..."{}[]()\"':;,=#\n\t-&*!|>%@`\\\0",
  "\r\n",
  "1e999",
  "-1",
  "0",
  "99999999",
  "__proto__",
  "constructor",
  "outputs",
  "null",
  "- ",
  "? ",
  "<<: ",
  "&a ",
  "*a",
  "---\n",
  "\ud800",
  ..."^/+<",
  "function ",
  "block ",
  "repeat(99) {",
  "residual {",
  "if(",
  "width",
];
const VALUES = [
  0,
  -1,
  1,
  2,
  3,
  0.5,
  1000,
  2 ** 23,
  2 ** 32,
  1e308,
  "",
  "__proto__",
  "toString",
  "features",
  "*/ x",
  null,
  true,
  [],
  {},
  [1],
  [2, 2, 1],
  ["a", "a"],
];

function drawing(...seed) {
  const key = deriveKey(SEED, ...seed);
  let counter = 0;
  const below = (bound) => Math.floor(uniform(key, counter++) * bound);
  return { below, pick: (items) => items[below(items.length)] };
}

function damaged(original, { below, pick }) {
  let bytes = original;
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const at = below(bytes.length);
    const from = below(bytes.length);
    const put = pick([
      Buffer.of(),
      Buffer.of(below(256)),
      Buffer.from(pick(SNIPPETS)),
      Buffer.from(pick(SNIPPETS)),
      bytes.subarray(from, from + below(60)),
    ]);
    bytes = Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + pick([0, 0, 1, put.length, below(30)]))]);
  }
  return bytes;
}

/** Changes some JSON in place, mostly near its leaves. */
function forge(root, { below, pick }) {
  const places = (value) =>
    value && typeof value === "object"
      ? Object.keys(value)
          .slice(0, 12)
          .flatMap((key) => [[value, key], ...places(value[key])])
      : [];
  for (let edits = 1 + below(2); edits > 0; edits--) {
    const [[parent, key], [donor, given]] = [0, 1].map(() => pick(places(root)) ?? [{}, "a"]);
    const value = structuredClone(
      pick([
        pick(VALUES),
        pick(VALUES),
        donor[given],
        typeof parent[key] === "number" ? parent[key] + pick([-1, 1]) : undefined,
      ]),
    );
    const name = below(6) === 0 ? pick(["__proto__", "sparse", "active", "width", "categories", given]) : key;
    if (value === undefined) delete parent[key];
    else if (name !== "length")
      Object.defineProperty(parent, name, { value, enumerable: true, writable: true, configurable: true });
  }
}

/** Some inputs must be accepted and some refused, or the mutations test nothing. */
async function survives(runs, attempt) {
  let taken = 0;
  for (let run = 0; run < runs * RUNS; run++) {
    try {
      await attempt(run);
      taken++;
    } catch (error) {
      if (!(error instanceof MlspecError)) throw new Error(`run ${run}`, { cause: error });
    }
  }
  expect([taken > 0, taken < runs * RUNS, Object.keys(Object.prototype), {}.length]).toEqual([
    true,
    true,
    [],
    undefined,
  ]);
}

it("specs", async () => {
  const texts = readdirSync("specs")
    .filter((name) => name.endsWith(".mlspec"))
    .map((name) => readFileSync(`specs/${name}`, "utf8"));
  const sources = [
    ...texts.map((text) => ["a.mlspec", text]),
    ...(await Promise.all(texts.map(async (text) => ["a.yaml", await format(text, { to: "yaml" })]))),
  ];
  await survives(1500, async (run) => {
    const draw = drawing(1, run);
    const [file, text] = draw.pick(sources);
    const bytes = damaged(Buffer.from(text), draw);
    await parseBytes(bytes, file);
    await format(bytes.toString(), { file, to: draw.pick(["yaml", "mlspec"]) });
  });
});

it("specs with functions and blocks", async () => {
  const sources = [
    ["a.mlspec", LANGUAGE],
    ["a.yaml", await format(LANGUAGE, { to: "yaml" })],
  ];
  await survives(1000, async (run) => {
    const draw = drawing(4, run);
    const [file, text] = draw.pick(sources);
    const bytes = damaged(Buffer.from(text), draw);
    await parseBytes(bytes, file);
    await format(bytes.toString(), { file, to: draw.pick(["yaml", "mlspec"]) });
  });
});

it("stored specs with functions and containers, and trees with blocks", async () => {
  const readStored = (json) => checkTree(fromJson(JSON.parse(JSON.stringify(json)), "a"));
  const stored = specToJson((await parseBytes(Buffer.from(LANGUAGE), "a.mlspec")).spec);
  const written = parseYaml(await format(LANGUAGE, { to: "yaml" }));
  await survives(1000, (run) => {
    const draw = drawing(5, run);
    const json = structuredClone(draw.pick([stored, written]));
    forge(json[draw.pick(["functions", "network", "blocks"])] ?? json, draw);
    const { spec } = requireValid(withShapes(readStored(json), "."));
    const again = readStored(specToJson(spec));
    expect([again.spec, again.diagnostics.filter(isError)]).toEqual([spec, []]);
  });
});

it("plans, also with a checksum that fits", () =>
  survives(200, async (run) => {
    const draw = drawing(2, run);
    const path = `${draw.pick(FIXTURES)}.mlplan`;
    if (run % 5 === 0) return parsePlan(damaged(readFileSync(path), draw), path);
    const { checksum, ...content } = JSON.parse(readFileSync(path, "utf8"));
    forge(content[draw.pick(["spec", "profile", "programs", "buffers"])], draw);
    const signed = JSON.stringify({
      ...content,
      checksum: createHash("sha256").update(JSON.stringify(content)).digest("hex"),
    });
    const plan = await parsePlan(Buffer.from(signed), path);
    expect(await dump(plan, "c", { target: "avx2" })).not.toMatch(/__proto__|toString|\*\/ x|NaN|undefined/);
    // A valid plan may still take hours to train.
    const { optimizer } = plan.spec.train;
    if (plan.arena > 1 << 22 || optimizer.local_iterations > 1e4 || plan.spec.distribute.partitions > 9)
      return undefined;
    const controller = new AbortController();
    return train(plan, {
      backend: "wasm",
      signal: controller.signal,
      onIteration: () => controller.abort("enough"),
    }).catch((error) => error === "enough" || Promise.reject(error));
  }));

it("models, also with a checksum that fits", () =>
  survives(300, async (run) => {
    const draw = drawing(3, run);
    const path = draw.pick(FIXTURES);
    let bytes = readFileSync(`${path}.safetensors`);
    if (run % 3 === 0) bytes = Buffer.concat([damaged(bytes.subarray(0, 3000), draw), bytes.subarray(3000)]);
    else {
      const { metadata, tensors } = decodeContainer(bytes);
      const fields = Object.fromEntries(MODEL.fields.map((name) => [name, JSON.parse(metadata[name])]));
      forge(fields[draw.pick(["spec", "profile", "profile", "scaling"])], draw);
      bytes = Buffer.concat(encodeStoredFile(MODEL, fields, tensors));
    }
    const model = new Model(decodeModel(bytes, "a"));
    await model.toOnnx();
    await model.evaluate(JSON.parse(readFileSync(`${path}.json`, "utf8")).data, { backend: "wasm" });
  }));
