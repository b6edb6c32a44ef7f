// The page and the table of a search, from reports that are made up to have each kind of trial.
import { parseHTML } from "linkedom";
import { expect, it } from "vitest";
import { tuningPage } from "../../api/index.js";
import { bestTrialsTable } from "../../cli/terminal/search.js";
import { showValue } from "../../interop/report/trials.js";
import { findScoreLimits, listLogTicks, listRecords } from "../../interop/report/tuning-charts.js";

const dimensions = [
  { name: "rate", kind: "range", low: 1e-4, high: 1, log: true },
  { name: "<b>", kind: "choice", values: ["<i>", 2] },
  { name: "momentum", kind: "range", low: 0, high: 1, log: false },
];

/** Each entry is a status, a score and values. The trials end in their order. */
function reportOf(entries, goal = "min") {
  const trials = entries.map(([status, score, values = {}], i) => ({
    number: i + 1,
    values: { rate: 0.01, "<b>": 2, ...values },
    score,
    status,
    share: status === "complete" ? 1 : 1 / 3,
    seconds: 1,
    elapsed: i + 1,
    ...(status === "failed" && { reason: "it <u>diverged" }),
  }));
  const best = listRecords({ trials, goal }).at(-1) ?? trials[0];
  return { metric: "mae", goal, judged: "9 rows", dimensions, threads: 1, trials, best, stopped: "trials", seconds: 9 };
}

const MIXED = reportOf([
  ["complete", 1.3, { rate: 1e-4, "<b>": "<i>" }],
  ["cut", 1.2, { rate: 1e-3 }],
  ["complete", 1.1, { rate: 1e-2, momentum: 0.5 }],
  ["complete", 1, { rate: 1e-1 }],
  ["cut", 1e9],
  ["failed", null, { rate: 1 }],
  ["complete", 1.4, { rate: 1 }],
]);

async function open(report) {
  const text = await tuningPage({ report });
  expect(text).not.toMatch(/NaN|Infinity/);
  const { document } = parseHTML(text);
  const charts = [...document.querySelectorAll("svg")];
  return {
    document,
    marks: (chart, kind) => [...(charts[chart].querySelector(`[aria-description="${kind}"]`)?.children ?? [])],
  };
}

it("tells complete, cut and failed trials apart, and leaves out those without the setting", async () => {
  const { marks } = await open(MIXED);
  const kinds = ["complete", "cut", "cut, beyond the axis", "failed", "best"];
  expect([0, 1, 2, 3].map((chart) => kinds.map((kind) => marks(chart, kind).length))).toEqual([
    ...Array(3).fill([4, 1, 1, 1, 1]),
    [1, 0, 0, 0, 0],
  ]);
});

it("spaces a log range by its powers, and is not flattened by an outlier", async () => {
  const dots = (await open(MIXED)).marks(1, "complete");
  const [x, y] = ["cx", "cy"].map((name) => dots.map((dot) => Number(dot.getAttribute(name))));
  expect(x.map((at) => ((at - x[0]) / (x[3] - x[0])).toFixed(2))).toEqual(["0.00", "0.50", "0.75", "1.00"]);
  expect(y[2] - y[3]).toBeGreaterThan(50);
});

it("shows names, values and reasons as text", async () => {
  const { document } = await open(MIXED);
  expect(document.querySelectorAll("b, i, u, script")).toHaveLength(0);
  expect(document.documentElement.textContent).toMatch(/<b>[^]*<i> or 2[^]*it <u>diverged/);
});

it("elides the holes inside a choice's value", () => {
  expect(showValue("sgd(rate: range(0.1, 1), momentum: choice([0, range(0.5, 0.9)]))")).toBe(
    "sgd(rate: …, momentum: …)",
  );
  expect([showValue("my_range(2)"), showValue(0), showValue(undefined)]).toEqual(["my_range(2)", "0", "-"]);
});

it("the best so far counts only complete trials, in the goal's direction", () => {
  expect(listRecords(MIXED).map(({ number }) => number)).toEqual([1, 3, 4]);
  expect(listRecords({ ...MIXED, goal: "max" }).map(({ number }) => number)).toEqual([1, 7]);
});

it.each([
  ["min", [1, 2, 3, 4], { best: 1, worst: 4 }],
  ["min", [1, 2, 3, 1e6], { best: 1, worst: 9 }],
  ["max", [-1e6, 7, 8, 9], { best: 9, worst: 1 }],
  ["max", [1, 1, 1, 0.5], { best: 1, worst: 0.5 }],
  ["min", [0, 0], { best: 0, worst: 1 }],
])("the axis for the %s of %j", (goal, scores, limits) => {
  expect(
    findScoreLimits(
      reportOf(
        scores.map((score) => ["complete", score]),
        goal,
      ),
    ),
  ).toEqual(limits);
});

it.each([
  [1e-4, 0.03, [1e-4, 1e-3, 1e-2]],
  [8, 256, [10, 20, 50, 100, 200]],
  [0.002, 0.008, [0.002, 0.008]],
  [1e-9, 1, [1e-9, 1e-7, 1e-5, 1e-3, 1e-1]],
])("the ticks from %d to %d", (low, high, ticks) => {
  expect(listLogTicks(low, high)).toEqual(ticks);
});

it("draws a search whose only trial was cut short", async () => {
  const { document, marks } = await open(reportOf([["cut", 2]]));
  expect(marks(0, "best")).toHaveLength(1);
  expect(document.documentElement.textContent).toContain("No trial got its full training. This one was cut at 33%.");
});

it("draws a sample of a long search, with its winner", async () => {
  const { marks } = await open(reportOf(Array.from({ length: 3000 }, (_, i) => ["complete", i === 1501 ? 0 : 1])));
  expect([marks(0, "complete").length, marks(0, "best")[0].textContent]).toEqual([
    1001,
    "trial 1502: 0.0000, complete",
  ]);
});

it("the terminal's table has the complete trials that fit, the best first", () => {
  expect(bestTrialsTable(MIXED, {})).toMatch(/^trial +4 +3 +1 +7\n/);
  expect(bestTrialsTable(MIXED, { columns: 24 }).split("\n")).toEqual([
    "trial          4       3",
    "mae       1.0000  1.1000",
    "rate         0.1    0.01",
    "<b>            2       2",
    "momentum       -     0.5",
    "time       1.0 s   1.0 s",
    "",
  ]);
});
