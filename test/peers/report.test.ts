import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { afterAll, expect, it } from "vitest";
import { file, folder, output } from "../support/files.js";

const executablePath =
  process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
afterAll(() => browser.close());

async function reportOf(...args) {
  const path = join(folder(), "report.html");
  const report = JSON.parse(output(["train", ...args, "--report", path, "--json"]));
  // Without the page's own policy, which would hide markup that got through.
  const page = await browser.newPage({ bypassCSP: true, offline: true });
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(pathToFileURL(path).href);
  expect(requests).toHaveLength(1);
  return {
    page,
    report,
    chart: (title) => page.locator("section", { has: page.getByRole("heading", { name: title }) }).locator("svg"),
  };
}

it("draws both curves and the confusion matrix, and lists the kernels and the columns", async () => {
  const { page, report, chart } = await reportOf("specs/iris.mlspec", "--set", "train.validation=0.2");
  const curves = await chart("Loss").locator('[aria-label="line"] path').all();
  expect(await Promise.all(curves.map(async (curve) => (await curve.boundingBox()).width > 300))).toEqual([true, true]);
  expect((await chart("Confusion").locator('[aria-label="text"] text').allTextContents()).map(Number)).toEqual(
    report.test.confusion.flat(),
  );
  expect(await page.locator("body").innerText()).toMatch(
    /dense_1\ttanh\t\[16\]\t80[^]*petal_width\tnumeric[^]*dense_1 product \+ dense_1 bias \+ dense_1 tanh/,
  );
});

it("draws a bar for each column, the longest first, and the calibration", async () => {
  const { chart } = await reportOf("specs/titanic.mlspec");
  const bars = await chart("Importance").locator("rect").all();
  const ends = await Promise.all(bars.map(async (bar) => bar.boundingBox().then(({ x, width }) => x + width)));
  expect(ends).toEqual(ends.toSorted((a, b) => b - a));
  const names = await chart("Importance").locator('[aria-label="y-axis tick label"] text').allTextContents();
  expect([names.length, bars.length, names[0]]).toEqual([5, 5, "Sex"]);
  expect(await chart("Calibration").textContent()).toContain("probability that Survived is 1");
  expect(await chart("Calibration").locator("circle").count()).toBeGreaterThan(2);
});

it("draws a point for each test row of a regression", async () => {
  const { report, chart } = await reportOf("specs/diabetes.mlspec");
  expect(await chart("Predicted against actual").locator("circle").count()).toBe(report.rows.test);
});

it("shows what became of a blend's variants and members", async () => {
  const set = ["train.folds=3", "train.epochs=20", "train.optimizer=adam(each([1e-6, 0.03]))", "data.holdout=0"];
  const { page, report, chart } = await reportOf("specs/iris.mlspec", ...set.flatMap((each) => ["--set", each]));
  expect(await chart("Loss of variant 2, fold 1").locator('[aria-label="line"] path').count()).toBe(2);
  const cells = chart("Confusion matrix of the out-of-fold set").locator('[aria-label="text"] text');
  expect((await cells.allTextContents()).map(Number)).toEqual(report.validation.confusion.flat());
  expect(await page.locator("body").innerText()).toMatch(
    /out of fold\t150[^]*dropped after fold 1[^]*kept\toptimizer.rate=0.03[^]*A member of variant 2[^]*kernels of variant 2/,
  );
});

it("draws a search's trials against time and against each setting, within the page's width", async () => {
  const path = join(folder(), "search.html");
  const set = "train.optimizer=choice([adam(range(1e-5, 1, log: true)), sgd(0.1)])";
  const args = ["specs/iris.mlspec", "--set", set, "--trials", "12", "--report", path, "--json"];
  const { trials } = JSON.parse(output(["tune", ...args]));
  const page = await browser.newPage({ offline: true, viewport: { width: 700, height: 900 } });
  await page.goto(pathToFileURL(path).href);
  const charts = await page.locator("svg").all();
  const marks = 'g[aria-label="dot"]:not([aria-description="best"]) > *';
  expect(await Promise.all(charts.map((chart) => chart.locator(marks).count()))).toEqual([
    12,
    12,
    trials.filter(({ values }) => values["train.optimizer"].startsWith("adam")).length,
  ]);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(700);
});

it("shows names and labels as text", async () => {
  const column = "<img src=x onerror=window.ran=1>";
  const label = "</text><script>window.ran=1</script>";
  const data = file(
    "a.csv",
    [`${column},label`, ...Array.from({ length: 40 }, (_, i) => `${i % 5},${i % 2 ? label : "<b>&amp;"}`)].join("\n"),
  );
  const { page, chart } = await reportOf(
    file("a.mlspec", 'model "</title><i>x"\nnetwork { dense(outputs) }'),
    "--data",
    data,
    "--test",
    data,
  );
  expect([await page.evaluate("window.ran"), await page.locator("script, img, b, h1 i").count()]).toEqual([
    undefined,
    0,
  ]);
  expect(await page.locator("body").innerText()).toContain(column);
  expect([await page.locator("h1").innerText(), await chart("Confusion").textContent()]).toEqual([
    "</title><i>x",
    expect.stringContaining("<b>&amp;"),
  ]);
});
