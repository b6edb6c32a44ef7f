// What is too large is refused at the place that is at fault.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { check, format, parse, train } from "../../api/index.js";
import { parsePlan } from "../../runtime/storage/plan.js";
import { hasCompiler } from "../support/backends.js";
import { faultOf, file } from "../support/files.js";

const aliases = [
  "a: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]",
  ...Array.from({ length: 12 }, (_, i) => `a${i}: &a${i + 1} [${Array(9).fill(`*a${i}`).join(", ")}]`),
];

it.each([
  ["a.mlspec", "#".repeat(2 ** 20 + 1), /a spec may be 1.0 MiB/],
  ["a.mlspec", "#".repeat(2 ** 23), /longer than 4.0 MiB/],
  ["a.mlspec", `network { dense(${"[".repeat(500_000)}`, /nest more than 32/],
  ["a.yaml", `network: ${"[".repeat(500_000)}`, /nest/],
  ["a.yaml", `network: ${"- ".repeat(400_000)}`.replace(" ", "\n"), /nest/],
  ["a.yaml", "a: ".repeat(300_000), /^nested mappings are not allowed in compact mappings$/],
  ["a.yaml", aliases.join("\n"), /nests or repeats too much/],
  ["a.mlspec", `network {\n${"flatten\n".repeat(1025)}}`, /brings the network to more than 1,024 layers/],
  ["a.mlspec", "features { shape = [100000] }\nnetwork { dense(100000) }", /10,000,100,000 parameters/],
  ["a.mlspec", "?\n".repeat(400_000), /more faults/],
  ["a.mlspec", "a {\n".repeat(200_000), /more faults/],
  ["a.mlspec", `network { dense(1) }\nfeatures { ignore = [${"a,".repeat(400_000)}] }`, /more faults/],
  ["a.mlspec", `network { dense(1) }\nfeatures { ignore = [${"true,".repeat(200_000)}] }`, /more faults/],
  ["a.mlspec", `train {\n${Array.from({ length: 80_000 }, (_, i) => `k${i} = 1`).join("\n")}\n}`, /more faults/],
  ["a.yaml", "a: b: c\n".repeat(100_000), /more faults/],
  ["a.yaml", `a: &a 1\nb: [${"*a,".repeat(100_000)}]`, /unknown section/],
  ["a.yaml", `[${"&a 1,".repeat(1001)}]`, /1,000 anchors/],
  ["a.yaml", Array.from({ length: 80_000 }, (_, i) => `k${i}: 1`).join("\n"), /more faults/],
])("spec %#", async (name, text, message) => {
  const diagnostics = await check(file(name, text));
  expect([diagnostics.length <= 101, diagnostics.map((each) => each.message).join("\n")]).toEqual([
    true,
    expect.stringMatching(message),
  ]);
});

// At the end of the call stack V8 may abort, so no reader may get there, whether or not it would catch the error.
it.each(["[", "{a: ", "- ", "? "])(
  "YAML that opens %j for ever is refused where it passes the limit",
  async (opening) => {
    const diagnostics = await check(file("a.yaml", `network:\n ${opening.repeat(200_000)}\nb: 1`));
    expect(diagnostics.map(({ message, place }) => [message, place.line, place.column])).toEqual([
      // The document is the first level, and the 32nd opening the 33rd.
      ["this value nests or repeats too much", 2, 2 + 31 * opening.length],
    ]);
  },
);

it.each([
  ["lists", `${"[".repeat(100_000)}1${"]".repeat(100_000)}`],
  ["objects", `${'{"a":'.repeat(100_000)}1${"}".repeat(100_000)}`],
])("JSON of endless %s", async (_, deep) => {
  const spec = await parse("network { dense(1) }");
  const rows = (...values) => file("a", values.map((a, i) => `{"a": ${a}, "b": ${i}, "label": ${i}}\n`).join(""));
  for (const [data, line] of [
    [rows(deep, deep), 1],
    [rows("[1, 2]", `[1, ${deep}]`), 2],
    [
      [
        [1, 2],
        [1, JSON.parse(deep)],
      ],
      2,
    ],
  ]) {
    const { message, place } = await faultOf(train(spec, { data }));
    expect([message, place.line]).toEqual([expect.stringContaining("nests more than 32 deep"), line]);
  }
  const ignoring = await parse("network { dense(1) }\nfeatures { columns = [b] }");
  expect((await train(ignoring, { data: rows(deep, deep) })).model.profile.columns).toEqual([{ name: "b" }]);
  const plan = `{"format": "mlspec-plan", "version": 1, "checksum": "", "spec": ${deep}}`;
  expect((await faultOf(parsePlan(Buffer.from(plan), "a"))).message).toBe("this is not an mlspec plan");
});

it("takes tens of thousands of column names, in both spellings", async () => {
  const names = Array.from({ length: 60_000 }, (_, i) => `c${i}`);
  const yaml = await format(`network { dense(1) }\nfeatures { columns = [${names.join(", ")}] }`, { to: "yaml" });
  expect((await parse(yaml, { syntax: "yaml" })).spec.features.columns).toHaveLength(60_000);
});

it.skipIf(!existsSync("/dev/zero"))("an endless spec, and endless data behind a budget", async () => {
  expect((await check("/dev/zero"))[0].code).toBe("E304");
  expect(
    (await check(file("a.mlspec", 'data { train = "/dev/stdin" }\nnetwork { dense(1) }\nlimits { flops = 99 }')))[0]
      .code,
  ).toBe("W302");
});

it("data", async () => {
  const spec = await parse("network { dense(outputs) }\nfeatures { category = [a] }");
  const refusal = async (content, given = spec) => {
    const { message, place } = await faultOf(train(given, { data: file("a", content) }));
    return `${place.line ?? ""} ${message}`;
  };
  const plain = await parse("network { dense(1) }");
  expect(await refusal("1 1:1\n0 99999999999:1\n", plain)).toMatch(/^2 .*above the limit of 8,388,607/);
  expect(await refusal(`a,label\n1,2\n${"1".repeat(2 ** 26 + 2 ** 21)}`)).toMatch(
    /^3 this line is longer than 64.0 MiB/,
  );
  expect(await refusal(`a,label\n${Array.from({ length: 100_001 }, (_, i) => `${i},${i % 2}`).join("\n")}`)).toMatch(
    /more than 100,000 categories/,
  );
  const blanks = gzipSync(`${" ".repeat(2 ** 24 - 1)}\n`);
  expect(
    await refusal(Buffer.concat([gzipSync(`a,label\n${"1,2\n".repeat(40_000)}`), ...Array(40).fill(blanks)])),
  ).toMatch(/more than 500 times its size/);
});

it("a model that is too large for WebAssembly, or for the machine", async () => {
  const options = { data: { features: [[0], [1]], labels: [0, 1] }, backend: "wasm" };
  const wide = await parse("network { dense(20000); dense(20000); dense(outputs, activation: softmax) }");
  expect((await faultOf(train(wide, options))).message).toMatch(
    /WebAssembly can address 4 GiB|more memory than this machine/,
  );
  const spec = await parse(
    "network { dense(20000); dense(20000); dense(1) }\ntrain { optimizer = lbfgs(1000); iterations = 1000 }",
  );
  expect((await faultOf(train(spec, options))).message).toContain("more memory than this machine can give");
});

it("a key or a column named like a prototype is only a name", async () => {
  for (const [syntax, text] of [
    ["mlspec", "network { dense(1) }\n__proto__ { polluted = 1 }"],
    ["yaml", "network: [dense: 1]\nconstructor: { prototype: { polluted: 1 } }"],
  ])
    expect((await faultOf(parse(text, { syntax }))).code).toBe("E201");
  const data = file(
    "a",
    '{"__proto__": {"polluted": 1}, "label": "constructor"}\n{"__proto__": {"polluted": 2}, "label": "__proto__"}\n',
  );
  const { model } = await train(await parse("network { dense(outputs) }"), { data });
  expect([model.profile.columns, model.profile.classes, {}.polluted]).toEqual([
    [{ name: "__proto__.polluted" }],
    ["__proto__", "constructor"],
    undefined,
  ]);
});

it("a Spark master is nothing else", async () => {
  for (const master of ["--jars=x", "local --conf a=b", "spark://a;b", "$(x)"])
    expect(
      (
        await faultOf(
          parse(`network { dense(1) }\ntrain { optimizer = gd }\ndistribute { engine = spark; master = "${master}" }`),
        )
      ).message,
    ).toContain("is not a Spark master");
  expect((await faultOf(parse("network { dense(1) }\ndistribute { engine = spark }"))).help).toMatch(
    /sync = epoch.*engine = mpi/,
  );
});

it.skipIf(!existsSync("/proc/self/task"))("a thousand loads leave memory and threads flat", () => {
  const script = `
    import { readdirSync } from "node:fs";
    import { load } from "${pathToFileURL(resolve("dist/index.js"))}";
    const backends = ${JSON.stringify(hasCompiler ? ["wasm", "native"] : ["wasm"])};
    const marks = [];
    for (let cycle = 1; cycle <= 1000; cycle++) {
      const model = await load("test/fixtures/version-1/mlp.safetensors");
      await model.predict([[5, 3, 1, 0.2]], { backend: backends[cycle % backends.length] });
      model.dispose();
      if (cycle % 300 !== 100) continue;
      // Dead buffers are freed on another thread, which only the next collection waits for.
      for (let pass = 0; pass < 2; pass++) {
        gc();
        await new Promise(setImmediate);
      }
      const { heapUsed, external, rss } = process.memoryUsage();
      marks.push({ held: heapUsed + external, rss, threads: readdirSync("/proc/self/task").length });
    }
    console.log(JSON.stringify([marks[1], marks[3]]));`;
  const { stdout, stderr } = spawnSync(process.execPath, ["--expose-gc", "--input-type=module", "-e", script], {
    encoding: "utf8",
  });
  const [early, late] = JSON.parse(stdout || stderr);
  // A leaked kernel instance would hold 600 KB.
  expect([late.threads - early.threads, late.held - early.held < 3e6, late.rss - early.rss < 40e6], stdout).toEqual([
    0,
    true,
    true,
  ]);
});
