// The example specs with branches and other losses: what they reach, and how `explain` and the report show them.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { parseHTML } from "linkedom";
import { describe, expect, it } from "vitest";
import { reportPage, train } from "../../api/index.js";
import { file, output } from "../support/files.js";

async function run(name, ...set) {
  const trained = await train(`specs/${name}.mlspec`, { set });
  expect(trained.warnings).toEqual([]);
  return trained;
}

describe("the examples", () => {
  it("the ResNet reads the digits", async () => {
    expect((await run("digits-resnet")).report.test.accuracy).toBeGreaterThanOrEqual(0.98);
  });

  it("wide and deep beats its wide part alone", async () => {
    const { report } = await run("titanic-wide-deep");
    const { report: wide } = await run("titanic-wide-deep", "network=[wide, activation(sigmoid)]");
    expect(report.test.accuracy).toBeGreaterThanOrEqual(0.73);
    expect(report.test.auc).toBeGreaterThan(wide.test.auc);
  });

  it("two towers beat an offset for each user and film", async () => {
    const { report } = await run("ratings-towers");
    const { report: offsets } = await run("ratings-towers", "network=[dense(1)]");
    expect(report.test.rmse).toBeLessThan(0.55);
    expect(offsets.test.rmse).toBeGreaterThan(0.9);
  });

  it.each(["ratings", "sales"])("the %s are what their generator prints", (name) => {
    const printed = execFileSync(process.execPath, [`specs/data/make-${name}.js`], { encoding: "utf8" });
    expect(printed).toBe(readFileSync(`specs/data/${name}.csv`, "utf8"));
  });

  it.each([
    [0.9, []],
    [0.1, ["train.loss=quantile(0.1)"]],
  ])("the quantile %d has that share of the test labels below it", async (share, set) => {
    const { pairs } = await run("diabetes-quantile", ...set);
    const below = pairs.filter(([actual, predicted]) => actual <= predicted).length / pairs.length;
    // Two standard errors of a share among 88 rows.
    expect(pairs).toHaveLength(88);
    expect(Math.abs(below - share)).toBeLessThan(0.064);
  });
});

describe("explain", () => {
  it("names what a layer takes, where that is not the row above", () => {
    expect(output(["explain", "specs/titanic-wide-deep.mlspec"]).split("\n\n")[1].split("\n")).toEqual([
      "layer         activation  output  parameters  FLOPs/row  takes",
      "input                     [12]",
      "select_1                  [8]",
      "dense_1                   [1]              9         16",
      "dense_2       silu        [32]           416        768  input",
      "dense_3       silu        [16]           528      1,024",
      "dense_4                   [1]             16         32",
      "add_1                     [1]                            dense_1, dense_4",
      "activation_1  sigmoid     [1]",
      "total                                    969      1,840",
    ]);
  });

  it("shortens a long list of branches, which --json has whole", () => {
    const spec = file("a.mlspec", "features { shape = [2] }\nnetwork { add { repeat(20) { dense(1) } } }");
    expect(output(["explain", spec])).toMatch(/\nadd_1 +\[1\] +dense_1, (dense_\d, ){5}14 others\n/);
    expect(JSON.parse(output(["explain", spec, "--json"])).layers.at(-1).inputs).toHaveLength(20);
  });
});

describe("the report", () => {
  async function readPage(trained) {
    const { document } = parseHTML(await reportPage(trained));
    const texts = (root, selector) =>
      [...root.querySelectorAll(selector)].map(({ textContent }) => textContent.replace(/\s+/g, " ").trim());
    const rows = [...document.querySelectorAll("tr")].map((row) => texts(row, "td, th"));
    return { document, paragraphs: texts(document, "p"), rows };
  }

  it("shows branches, a function's name and the weights, with the user's names as text", async () => {
    const weight = "<img src=x>";
    const lines = Array.from({ length: 40 }, (_, i) => `${i},${1 + (i % 3)},${i < 10 ? "<b>" : "no"}`);
    const data = file("a.csv", `a,${weight},label\n${lines.join("\n")}\n`);
    const spec = file(
      "a.mlspec",
      `function bend(x) = x * sigmoid(x)
       function brier(p, y) = (p - y)^2
       data { train = "${data}"; weight = "${weight}" }
       network { dense(4); residual { dense(4, activation: bend) }; dense(1, activation: sigmoid) }
       train { loss = brier; class_weights = balanced; epochs = 2 }`,
    );
    const { document, paragraphs, rows } = await readPage(await train(spec));
    expect(paragraphs[0]).toMatch(/^2 epochs of adam on the brier loss in /);
    expect(paragraphs).toContain("Weights: rows by <img src=x>; classes <b> (2) and no (0.6667).");
    expect(rows).toContainEqual(["dense_2", "bend", "[4]", "20", "32", ""]);
    expect(rows).toContainEqual(["residual_1", "", "[4]", "", "", "dense_1, dense_2"]);
    expect(document.querySelectorAll("img, b")).toHaveLength(0);
  });

  it("lists every layer of a deep network, and the total", async () => {
    const { rows } = await readPage(
      await run("diabetes", "network=[dense(1), repeat(210, layers: [flatten])]", "train.epochs=1"),
    );
    expect(rows).toContainEqual(["flatten_210", "", "[1]", "", ""]);
    expect(rows).toContainEqual(["total", "", "", "11", "20"]);
  });

  it("rounds the sums of weights in the confusion matrix", async () => {
    const data = Array.from({ length: 40 }, (_, i) => ({ a: i % 2, w: 100 / 7, label: i % 2 ? "yes" : "no" }));
    const spec = file("a.mlspec", "data { weight = w }\nnetwork { dense(outputs) }\ntrain { optimizer = lbfgs }");
    const { document } = await readPage(await train(spec, { data }));
    const cells = [...document.querySelectorAll('[aria-label="text"] text')].map(({ textContent }) => textContent);
    expect(cells).toEqual(["285.7", "0", "0", "285.7"]);
  });

  it.each([
    ["absolute", []],
    ["huber", []],
    ["poisson", ["network=[dense(1, activation: exp)]"]],
  ])("draws a regression under the %s loss", async (loss, set) => {
    const trained = await run("diabetes-quantile", `train.loss=${loss}`, "train.epochs=20", ...set);
    const { document, paragraphs } = await readPage(trained);
    expect(paragraphs[0]).toContain(`on the ${loss} loss`);
    expect(document.querySelectorAll('[aria-label="dot"] circle')).toHaveLength(88);
    const curve = document.querySelector('[aria-label="line"] path').getAttribute("d");
    expect(curve.match(/[ML][\d.]+,[\d.]+/g)).toHaveLength(20);
  });
});
