// The exact diagnostics for mistakes in `choice` and `range`, and for faults at a search's extremes.
import { expect, it } from "vitest";
import { parseText } from "../../../runtime/storage/spec.js";
import { report } from "../../support/diagnostics.js";

const NETWORK = "\nnetwork { dense(1) }";
const upTo = (n) => Array.from({ length: n }, (_, i) => i + 1).join(", ");

const DSL = {
  "no list": "network {\n  dense(choice(1, 2))\n  dense(choice(3))\n  dense(choice([]))\n  dense(choice)\n}",
  "bad ends": `network {
  dense(range(4))
  dense(range(8, 2))
  dense(range(2, 2))
  dense(range(1, outputs))
  dense(range(1, choice([2, 3])))
  dropout(range(-1e308, 1e308))
}`,
  "bad options": `network {
  dense(range(1, 9, 2))
  dense(range(1, 9, lgo: true))
  dense(range(1, 9, log: yes))
  dropout(range(0, 0.5, log: true))
}`,
  "ends that are a block's arguments": "block b(n) { dense(range(n, 2 * n)) }\nnetwork { b(2) }",
  "no number fits": `network { range(1, 2); dense(1, bias: range(0, 1)) }\ntrain { optimizer = range(1, 2) }`,
  "only whole numbers fit": "block b(n) { dense(n * 2) }\nnetwork { dense(range(0.2, 0.8)); b(range(1, 2.5)) }",
  "where trials could not be compared": `model choice([a, b])
data { holdout = range(0.1, 0.2) }
train { validation = choice([0.1, 0.2]); seed = range(1, 9); folds = choice([default, 3]) }
distribute { threads = range(1, 2); engine = choice([local, mpi]) }
limits { parameters = range(1, 2) }${NETWORK}`,
  "in a function's expression": `function f(x) = x * range(1, 2)${NETWORK}`,
  "badly written in arithmetic": "network { dense(2 * range(4)); dense(2 * choice(1, 2)); dense(2 * range(4, 1)) }",
  "too many holes": `network {\n${"  dense(range(1, 2))\n".repeat(65)}}`,
  "too many values": `network {\n  dense(choice([${upTo(200)}]))\n  dense(choice([${upTo(57)}]))\n}`,
  "a fault in one value": "network { dense(choice([0, 4]), activation: choice([relu, rleu])); dense(1) }",
  "a fault at one end": "network { dense(range(1, 4)); dropout(range(0, 1)); dense(1) }",
  "a fault in a nested hole": `train { optimizer = choice([adam, sgd(range(0, 1))]) }${NETWORK}`,
  "a fault in a setting that the first optimizer lacks": `train { optimizer = choice([gd, adam, lbfgs]); epochs = range(0, 5) }${NETWORK}`,
  "a fault that no value is to blame for": "network { dense(choice([1, 2]), activation: rleu); dense(1) }",
  "a shape that one value lacks":
    "features { shape = [4, 4, 1] }\nnetwork { conv2d(2, kernel: choice([3, 5])); flatten; dense(1) }",
  "a shape that only some combinations lack":
    "network { dense(choice([4, 8, 6])); residual { dense(choice([8, 6, 4])) }; dense(1) }",
  "a shape that every combination lacks":
    "network { dense(choice([1, 2])); residual { dense(choice([3, 4])) }; dense(1) }",
  "a shape that no extreme has":
    "network { concat { dense(choice([1, 2, 3])); dense(choice([1, 2, 3])); dense(choice([1, 2, 3])) }; residual { dense(6) } }",
  "a misspelt name in arithmetic": "block b(width) { dense(wdith * range(1, 2)) }\nnetwork { b(2) }",
  "a fault between the ends": "block b(n) { dense(n / 2) }\nnetwork { b(range(2, 8)); dense(1) }",
  "a layer that one optimizer cannot train":
    "network { dropout(0.1); dense(1) }\ntrain { optimizer = choice([adam, lbfgs]) }",
  "a setting that no optimizer uses": `train { optimizer = choice([gd, lbfgs]); epochs = 3 }${NETWORK}`,
  "an open bracket": "network {\n  dense(choice([1, 2)\n  dense(range(1, 2))\n}",
};

const YAML = {
  "as in the DSL":
    "network:\n  - dense: range(1, 2)\n  - dense: choice([1, 2])\ntrain:\n  optimizer: choice([adam, gd])\n  epochs: range(1, 2)",
  "`log` beside the range":
    "network:\n  - dense: { units: { range: [1, 9], log: true } }\n  - dense: { range: [1, 9], log: true }",
  "for a section": "network: [dense: 1]\ntrain: { choice: [{ epochs: 1 }, { epochs: 2 }] }",
  "an alias": "network:\n  - dense: { units: &width { choice: [1, 2] } }\n  - dense: { units: *width }",
};

it("words the errors of `choice` and `range`", async () => {
  const reports = [
    await report(DSL, "a.mlspec"),
    await report(YAML, "a.yaml"),
    await report({ "in --set": NETWORK }, "a.mlspec", { set: ["train.epochs=range(0, 2)"] }),
  ];
  await expect(reports.join("\n")).toMatchFileSnapshot("../__snapshots__/search.txt");
});

it("allows a very long spec only as many extremes as can be checked quickly", async () => {
  const { diagnostics } = await parseText(`#${"-".repeat(1_000_000)}\nnetwork { dense(choice([${upTo(17)}])) }`);
  expect(diagnostics).toMatchObject([{ code: "E304", message: expect.stringContaining("may have 16 values") }]);
});

it("accepts a value that fails with both ends of a range, but not between them", async () => {
  const text = "network { dense(choice([1, 2])) }\npredict { threshold = range(0, 1) }";
  const { diagnostics } = await parseText(text);
  expect(diagnostics.map(({ severity }) => severity)).toEqual(["warning", "warning"]);
});
