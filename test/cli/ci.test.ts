// What a CI job runs.
import { Ajv } from "ajv";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { check, compile } from "../../api/index.js";
import { faultOf, file, folder, mlspec, output } from "../support/files.js";

function project() {
  const cwd = folder();
  file("good.mlspec", "network { dense(1) }\n", cwd);
  file("sub, dir/bad one.mlspec", 'network { dense(1, activation: "re%lu") }\n', cwd);
  file("warned.mlspec.yaml", "network: [dense: { units: 1, activation: relu }]\ntrain: { optimizer: lbfgs }\n", cwd);
  return { cwd };
}

describe("check", () => {
  it("writes SARIF that its schema accepts", () => {
    const { status, stdout } = mlspec(["check", ".", "absent.mlspec", "--format", "sarif"], project());
    const schema = JSON.parse(
      readFileSync("node_modules/@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json", "utf8"),
    );
    const { $schema, id, ...rules } = schema;
    const isValid = new Ajv({ strict: false, validateFormats: false, unicodeRegExp: false }).compile(rules);
    const log = JSON.parse(stdout);
    expect([status, isValid(log), isValid({ ...log, runs: [{}] })]).toEqual([1, true, false]);
    const [{ results, tool }] = log.runs;
    expect(results.map(({ ruleId, ruleIndex, level }) => [ruleId, tool.driver.rules[ruleIndex].id, level])).toEqual([
      ["E202", "E202", "error"],
      ["W301", "W301", "warning"],
      ["E401", "E401", "error"],
    ]);
    expect(results[0].locations[0].physicalLocation).toEqual({
      artifactLocation: { uri: "sub%2C%20dir/bad%20one.mlspec" },
      region: { startLine: 1, startColumn: 32, endColumn: 39 },
    });
  });

  it("describes each SARIF rule as GitHub's code scanning requires, in the words of the manual's table", () => {
    const { rules } = JSON.parse(output(["check", "good.mlspec", "--format", "sarif"], project())).runs[0].tool.driver;
    const table = [...readFileSync("docs/commands.md", "utf8").matchAll(/\| ([EW]\d{3}) +\| (.*?) +(?=\|)/g)];
    expect(Object.fromEntries(rules.map(({ id, shortDescription }) => [id, shortDescription.text]))).toEqual(
      Object.fromEntries(table.map(([, code, meaning]) => [code, meaning])),
    );
    const sentence = { text: expect.stringMatching(/^.{10,999}\.$/) };
    for (const rule of rules) {
      const level = rule.id.startsWith("W") ? "warning" : "error";
      expect(rule).toMatchObject({ fullDescription: sentence, help: sentence, defaultConfiguration: { level } });
    }
  });

  it("writes GitHub's annotations, escaped", () => {
    expect(mlspec(["check", "sub, dir", "--format", "github"], project()).stdout).toBe(
      "::error file=sub%2C dir/bad one.mlspec,line=1,col=32,endColumn=39,title=mlspec E202::unknown activation `re%25lu`%0Ahelp: did you mean `relu`?\n1 spec checked: 1 error, 0 warnings\n",
    );
  });

  it("fails on a warning only if it is strict, and on finding no spec", () => {
    const runs = [["warned.mlspec.yaml"], ["warned.mlspec.yaml", "--strict"], ["good.mlspec", "--strict"], [folder()]];
    expect(runs.map((args) => mlspec(["check", ...args], project()).status)).toEqual([0, 1, 0, 1]);
  });
});

describe("limits", () => {
  const messages = async (path, ...set) =>
    (await check(path, { set })).map(({ code, message }) => `${code} ${message}`);

  it("hold to the unit, with widths from the data", async () => {
    const { arena } = await compile("specs/iris.mlspec");
    const at = (less) =>
      messages(
        "specs/iris.mlspec",
        `limits.parameters=${131 - less}`,
        `limits.flops=${224 - less}`,
        `limits.memory=${arena - less}`,
      );
    expect(await at(0)).toEqual([]);
    expect(await at(1)).toEqual([
      "E305 the model takes 131 parameters, over the limit of 130",
      "E305 the model takes 224 FLOPs a row, over the limit of 223",
      expect.stringMatching(/^E305 the model takes [\d,]+ bytes of memory/),
    ]);
    expect((await faultOf(compile("specs/iris.mlspec", { set: ['limits.memory="1 KiB"'] }))).message).toContain(
      "over the limit of 1,024",
    );
  });

  it("are checked as far as they can be without the data", async () => {
    const path = file("a.mlspec", 'data { train = "absent.csv" }\nnetwork { dense(10); dense(2) }');
    expect(await messages(path, "limits.parameters=41")).toEqual([
      "E305 the model takes at least 42 parameters, over the limit of 41",
    ]);
    expect(await messages(path, "limits.parameters=42")).toEqual([expect.stringMatching(/^W302/)]);
    expect(await messages(path, "limits.parameters=62", "features.shape=[3]")).toEqual([]);
    expect(await messages(path, "limits.memory=much")).toEqual(["E203 `much` is not a size"]);
  });
});

it("evaluate --require gates on quality", () => {
  const model = join(folder(), "model");
  output(["train", "specs/iris.mlspec", "-o", model]);
  const gate = (...conditions) =>
    mlspec(["evaluate", model, "specs/data/iris.csv", "--json", ...conditions.flatMap((each) => ["--require", each])]);
  const failed = gate("accuracy>=0.9", "log_loss < 0.001");
  expect([failed.status, JSON.parse(failed.stdout).rows, failed.stderr]).toEqual([
    1,
    150,
    expect.stringMatching(/log_loss is 0\.\d+, but must be < 0.001/),
  ]);
  expect(["accuracy>=0.9", "rmse<9", "acuracy>0", "accuracy"].map((condition) => gate(condition).status)).toEqual([
    0, 1, 2, 2,
  ]);
});

it("compile --check fails on a stale plan, and leaves it", () => {
  const spec = file(
    "a.mlspec",
    readFileSync("specs/iris.mlspec", "utf8").replace('"data/', `"${resolve("specs/data")}/`),
  );
  const status = () => mlspec(["compile", spec, "-o", `${spec}.mlplan`, "--check"]).status;
  expect(status()).toBe(1);
  output(["compile", spec, "-o", `${spec}.mlplan`]);
  const plan = readFileSync(`${spec}.mlplan`, "utf8");
  expect(status()).toBe(0);
  writeFileSync(spec, readFileSync(spec, "utf8").replace("epochs = 100", "epochs = 99"));
  expect([status(), readFileSync(`${spec}.mlplan`, "utf8")]).toEqual([1, plan]);
});

it("fmt leaves a file alone whose encoding it would have to guess", () => {
  const bytes = Buffer.from("# \xc7\xee\xec\xee\nnetwork{dense(1)}", "latin1");
  const path = file("cp1251.mlspec", bytes);
  const { status, stderr } = mlspec(["fmt", path]);
  expect([status, stderr, readFileSync(path)]).toEqual([1, expect.stringContaining("save it as UTF-8"), bytes]);
});

it("fmt checks, rewrites and converts", () => {
  const cwd = folder();
  const messy = file("a.mlspec", "network{dense( 1 )}", cwd);
  const broken = file("b.mlspec", "network {", cwd);
  expect([mlspec(["fmt", "--check", messy]).status, readFileSync(messy, "utf8")]).toEqual([1, "network{dense( 1 )}"]);
  expect(mlspec(["fmt", cwd]).status).toBe(1);
  expect([messy, broken].map((path) => readFileSync(path, "utf8"))).toEqual(["network { dense(1) }\n", "network {"]);
  expect(mlspec(["fmt", "--check", messy]).status).toBe(0);
  expect(output(["fmt", "-", "--to", "yaml"], { input: "network{dense(1)}" })).toBe("network:\n  - dense: 1\n");
});
