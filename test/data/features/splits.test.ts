// Splits by `data.group` and `data.time`: which rows go where, what fitted inputs may know, and the errors.
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { check, parse } from "../../../api/index.js";
import { hashGroup } from "../../../data/features/columns/split-column.js";
import { findFolds, findMemberRoles, NO_FOLD } from "../../../data/features/fitted/folds.js";
import { ROLE } from "../../../data/features/prepare/split.js";
import { deriveKey, uniform } from "../../../data/random.js";
import { prepareData } from "../../../runtime/training/data.js";
import { faultOf, file, folder } from "../../support/files.js";
import { range } from "../../support/fitting.js";
import { prepareRows } from "../../support/prepare.js";

const GROUP = "data.group=k";
const TIME = "data.time=k";
const chance = (i, j = 0) => uniform(deriveKey(i), j);
const distinct = (values) => new Set(values).size;
const tableOf = (keys, label = (i) => "ab"[i % 2]) =>
  file("a.csv", ["k,x,label", ...keys.map((key, i) => `${key},${i % 7},${label(i)}`)].join("\n"));
const recordsOf = (keys, label = (i) => "ab"[i % 2]) => keys.map((k, i) => ({ k, x: i % 7, label: label(i) }));

async function splitOf(data, ...set) {
  const source = await parse("features { columns = [x] }\nnetwork { dense(outputs, activation: softmax) }", { set });
  const warnings = [];
  const prepared = await prepareData(source, { data, onWarning: ({ message }) => warnings.push(message) });
  const { rows, counts, split } = prepared;
  return { ...rows, counts, split, warnings, spec: source.spec, folds: findFolds(source.spec, rows) };
}

describe("groups", () => {
  it("stay whole in every split, and leave none empty", () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 7, maxLength: 25 }),
        fc.constantFrom(0.01, 0.3, 0.9),
        fc.constantFrom("train.folds=2", "train.folds=6", "train.validation=0.05", "train.validation=0.8"),
        async (sizes, holdout, more) => {
          const keys = sizes.flatMap((size, group) => range(size, () => group));
          keys.sort((a, b) => chance(a) - chance(b)).push(...keys.splice(0, 3));
          const { roles, cells, folds, spec } = await splitOf(recordsOf(keys), GROUP, `data.holdout=${holdout}`, more);
          expect(distinct(keys.map((key, i) => [key, roles[i], cells[i], folds?.[i]].join()))).toBe(sizes.length);
          expect(distinct(folds ?? roles)).toBe(folds ? spec.train.folds + 1 : 3);
          expect(roles).toContain(ROLE.test);
        },
      ),
      { seed: 1, numRuns: 30 },
    ));

  it("keep the shares and the classes' balance", async () => {
    const keys = range(300).flatMap((group) => range(1 + (group % 9), () => group));
    const label = (i) => (keys[i] % 10 === 0 ? "rare" : "ab"[i % 2]);
    const { roles, folds, counts } = await splitOf(recordsOf(keys, label), GROUP, "data.holdout=0.2", "train.folds=4");
    const rare = range(keys.length).filter((i) => label(i) === "rare");
    expect(Math.abs(counts.test - keys.length / 5)).toBeLessThanOrEqual(1);
    for (const fold of [0, 1, 2, 3, NO_FOLD])
      expect(Math.abs(rare.filter((i) => folds[i] === fold).length - rare.length / 5)).toBeLessThanOrEqual(2);
    const other = await splitOf(recordsOf(keys, label), GROUP, "data.holdout=0.2", "train.seed=7");
    expect(other.roles).not.toEqual(roles);
  });

  it("leave every class a training row where they can, and warn where they cannot", async () => {
    const keys = range(40, (i) => i % 4);
    const some = await splitOf(
      recordsOf(keys, (i) => "aabc"[keys[i]]),
      GROUP,
      "data.holdout=0.25",
    );
    expect([keys[some.roles.indexOf(ROLE.test)] < 2, some.warnings]).toEqual([true, []]);
    const { warnings } = await splitOf(
      recordsOf(keys, (i) => "abcd"[keys[i]]),
      GROUP,
      "data.holdout=0.25",
    );
    expect(warnings).toEqual([expect.stringContaining("split by `k`, no training row has the class")]);
  });

  it.each([
    ["whole numbers in any spelling", 2, () => tableOf(["7", "7.0", " +7 ", "8"])],
    ["codes that are equal only as numbers", 4, () => tableOf(["7", "007", "3.1", "3.10"])],
    ["64-bit numbers", 3, () => tableOf([1, 2, 3, 1].map((last) => `900719925474099300${last}`))],
    [
      "64-bit numbers in JSON",
      3,
      () => file("a.jsonl", [1, 2, 3, 1].map((k) => `{"k":900719925474099300${k},"x":1,"label":${k % 2}}`).join("\n")),
    ],
    ["accents, truth values and spaces, but not case", 4, () => tableOf(["é", "e\u0301", "TRUE", '" true"', "a", "A"])],
    ["decimal commas", 2, () => file("a.csv", "k;x;label\n7,0;1,5;a\n7;2,5;b\n7,5;1,5;a")],
    ["numbers and strings, where NA is a word", 2, () => file("a.json", JSON.stringify(recordsOf([7, "7", "NA"])))],
    [
      "a folder's keys",
      2,
      () => {
        const root = folder();
        for (const key of ["p", "q"]) file(`k=${key}/part.csv`, "x,label\n1,a\n2,b", root);
        return root;
      },
    ],
  ])("are told apart as levels are: %s", async (_, train, data) =>
    expect((await splitOf(data(), GROUP)).split).toEqual({ by: "group", column: "k", groups: { train } }),
  );

  it("have hashes that do not collide among a million names", () => {
    const hashes = new Float64Array(1e6).map((_, i) => hashGroup(i % 2 ? `${i}` : `p${i}`)).sort();
    expect(hashes.some((hash, i) => hash === hashes[i - 1])).toBe(false);
  });

  it("are an input only if `columns` lists them", async () => {
    const data = tableOf(["p", "q", "p", "q"]);
    expect((await prepareRows(data, GROUP)).columns).toEqual(["x"]);
    expect((await prepareRows(data, GROUP, "features.category=[k]")).columns).toEqual(["x"]);
    const listed = file("a.mlspec", "data { group = k }\nfeatures { category = [k] }\nnetwork { dense(1) }");
    expect(await check(listed)).toMatchObject([
      { severity: "warning", message: "`k` is the group, so it is no input" },
    ]);
    expect((await prepareRows(data, GROUP, "features.columns=[k, x]")).columns).toEqual(["k: p|q", "x"]);
  });
});

describe("times", () => {
  it("are split in order, and equal ones stay together", () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.integer({ min: 0, max: 40 }), { maxLength: 200, size: "max" }),
        fc.constantFrom(0.01, 0.3, 0.9),
        fc.constantFrom("train.folds=2", "train.folds=14", "train.validation=0.05", "train.validation=0.8"),
        async (more, holdout, setting) => {
          const keys = [...more, ...range(16)].map((key) => 1.7e12 + key);
          const { roles, cells, folds, spec } = await splitOf(
            recordsOf(keys),
            TIME,
            `data.holdout=${holdout}`,
            setting,
          );
          const timesOf = (own, role) => keys.filter((_, i) => own[i] === role);
          const byTime = range(keys.length).sort((a, b) => keys[a] - keys[b]);
          for (const each of [roles, cells].map((values) => byTime.map((i) => values[i])))
            expect(each).toEqual(each.toSorted((a, b) => a - b));
          expect(distinct(keys.map((key, i) => [key, roles[i], cells[i]].join()))).toBe(distinct(keys));
          expect(distinct(roles)).toBe(folds ? 2 : 3);
          for (const fold of range(spec.train.folds ?? 0)) {
            const own = findMemberRoles(spec, roles, folds, fold);
            const [before, judged] = [timesOf(own, ROLE.train), timesOf(own, ROLE.validation)];
            expect(Math.min(before.length, judged.length)).toBeGreaterThan(0);
            expect(before).toEqual(keys.filter((key) => key < Math.min(...judged)));
          }
        },
      ),
      { seed: 1, numRuns: 30 },
    ));

  it.each([
    ["milliseconds", ["1700000000002", "1700000000000", "1700000000001"], 1700000000002],
    ["zones", ["2024-03-05T09:00:00Z", "2024-03-05T10:00:00+02:00", "2024-03-05 08:30"], "2024-03-05T09:00:00"],
    [
      "fractions of a second",
      ["2024-03-05T09:00:00.25", "2024-03-05T09:00:00.125", "2024-03-05"],
      "2024-03-05T09:00:00.250",
    ],
    ["an order that one cell shows", ["02/01/2024", "01/02/2024", "01/13/2024"], "2024-02-01"],
    ["a stated order", ["01/02/2024", "02/01/2024", "03/01/2024"], "2024-02-01", "features.date_order=dmy"],
  ])("are read with %s", async (_, keys, latest, ...set) => {
    const { roles, split } = await splitOf(tableOf(keys), TIME, "data.holdout=0.3", ...set);
    expect([[...roles], split.times.test]).toEqual([
      [ROLE.test, 0, 0],
      [latest, latest],
    ]);
  });

  it("may end a row, though `14:30` looks like an entry of LibSVM", async () => {
    const data = file("a.csv", "x,label,k\n1,0,2024-03-05 14:30\n2,1,2024-03-05 9:15");
    expect((await splitOf(data, TIME)).split.times).toEqual({ train: ["2024-03-05T09:15:00", "2024-03-05T14:30:00"] });
  });

  it("stay an input, and as dates need no listing", async () => {
    const { prepared } = await prepareRows(tableOf(["2024-03-05", "2024-03-06"]), TIME);
    expect(prepared.summary.columns.map(({ type }) => type)).toEqual(["date", "numeric"]);
  });

  it("warn if ties put a share far off", async () => {
    const { warnings } = await splitOf(tableOf(range(20, (i) => Number(i > 1))), TIME, "data.holdout=0.2");
    expect(warnings).toEqual(["`holdout` has 18 of 20 rows, since the equal times in `k` stay together"]);
  });
});

describe("inputs that are fitted to the labels", () => {
  const keys = range(320, (i) => (i * 7) % 80);
  const SET = [
    "features.columns=[shop, note]",
    "features.text=[note]",
    "features.max_one_hot=2",
    "features.target_means=true",
  ];
  /** The rows' inputs, when the labels of the rows whose key is 40 are turned round or not. */
  const inputs = async (setting, isTurned) => {
    const data = keys.map((k, i) => {
      const label = chance(i) < 0.2 + 0.1 * (i % 7) !== (isTurned && k === 40);
      return { k, shop: `s${i % 7}`, note: `word${i % 7} other${i % 3}`, label };
    });
    return (await prepareRows(data, setting, ...SET)).rows;
  };
  /** All rows' inputs are standardized together, so unchanged ones still lie on one straight line. */
  function findChanged(before, after, input) {
    const own = range(keys.length).filter((i) => keys[i] === 40);
    const [a, b] = [own[0], own.find((i) => before[i][input] !== before[own[0]][input])];
    const slope = (after[b][input] - after[a][input]) / (before[b][input] - before[a][input]);
    const error = (i) => after[i][input] - after[a][input] - slope * (before[i][input] - before[a][input]);
    return keys.filter((_, i) => before[i][input] !== 0 && !(Math.abs(error(i)) < 1e-4));
  }

  it.each([
    ["in time come from earlier rows only", TIME, (key) => key > 40],
    ["know nothing of the row's own group", GROUP, (key) => key !== 40],
  ])("%s", async (_, setting, mayChange) => {
    const [before, after] = [await inputs(setting, false), await inputs(setting, true)];
    // The shop's mean, and the note's score.
    for (const input of [0, 2]) {
      const changed = findChanged(before, after, input);
      expect(changed.length).toBeGreaterThan(20);
      expect(changed.filter((key) => !mayChange(key))).toEqual([]);
    }
  });

  it("are 0 for the earliest rows", async () => expect((await inputs(TIME, false))[0].slice(0, 3)).toEqual([0, 0, 0]));
});

describe("errors", () => {
  it.each([
    [GROUP, ["p", "", "q"], "this row has no group in `k`", 3],
    [GROUP, ["p", "q", "NA"], "this row has no group in `k`", 4],
    [TIME, ["1", "", "3"], "this row has no time in `k`", 3],
    [TIME, ["2024-01-01", "soon", ""], "the time `soon` in `k` is neither a date nor a number", 3],
    [TIME, ["2024-01-01", "2024-02-30"], "`2024-02-30` in `k` is an impossible date or time", 3],
    [TIME, ["2024-01-01", "2024-01-02", "5"], "`k` has both the number `5` and the date `2024-01-01`", 4],
    [TIME, ["10:00", "11:00"], "`10:00` is only a time of day, but `k` holds dates", 2],
    [TIME, ["01/01/2024", "01/02/2024"], "`01/02/2024` in `k` could have the day or the month first", 3],
  ])("with %s and %j have the cell's place", async (setting, keys, message, line) =>
    expect(await faultOf(splitOf(tableOf(keys), setting))).toMatchObject({
      message,
      place: { line, column: 1 },
      help: expect.any(String),
    }),
  );

  it.each([
    [[GROUP, "train.folds=5"], "`k` has 4 groups, but 5 folds and the holdout need 6", "set `train.folds = 3`"],
    [
      [TIME, "train.folds=3"],
      "`k` has 4 different times, but 3 folds with the rows before them and the holdout need 5",
      "set `train.folds = 2`",
    ],
    [["data.group=Label"], "`label` is the label, so it cannot be the group"],
    [["data.time=kk"], expect.stringContaining("has no column `kk`"), "did you mean `k`?"],
    [[GROUP, "data.time=x"], expect.stringContaining("`group` and `time` cannot both hold"), "keep `time` if"],
    [[GROUP, "data.format=libsvm"], "`group` is for tables, and has no effect on libsvm data", "Parquet"],
  ])("with %j are found by `check`", async (set, message, help) => {
    const spec = file(
      "a.mlspec",
      `data { train = "${tableOf([1, 2, 3, 4])}"; holdout = 0.2 }\nnetwork { dense(outputs, activation: softmax) }`,
    );
    const errors = (await check(spec, { set, withData: true })).filter(({ severity }) => severity === "error");
    expect(errors).toMatchObject([
      { message, place: { file: "--set" }, ...(help && { help: expect.stringContaining(help) }) },
    ]);
  });
});
