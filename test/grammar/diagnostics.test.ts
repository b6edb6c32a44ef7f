import { expect, it } from "vitest";
import { formatDiagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { report } from "../support/diagnostics.js";

const NETWORK = "\nnetwork { dense(1) }";

const DSL = {
  "several errors in one run": `model demo
data {
  train = data/iris.csv
  holdout = 1.5
  epochs = 3
}
features { shape = [28, 28, 1] }
network {
  dense(32, activation: rleu)
  dropuot(0.1)
}
train { optimizer = adam(lr: 0.1); batch = "32"; seeed = 1 }`,
  "an open bracket": "network {\n  dense(32, activation: relu\n  dense(0)\n}",
  "an open brace": 'data {\n  train = "a.csv"\n\nnetwork {\n  dense(1, bias: no)\n}',
  "a missing brace": "network\n  dense(1)\n}\n}",
  "an open quote": `data { train = "a.csv }${NETWORK}`,
  "curly quotes": `data { train = “a.csv” }${NETWORK}`,
  "= for : and : for =": "network { dense(3, activation = relu) }\ntrain { epochs: 5 }",
  "a second unnamed argument": "network { dense(3, relu) }",
  "a missing argument": "network {\n  dense\n  dropout()\n  dense(unit: 3)\n}",
  "keys given twice": `train { epochs = 1; epochs = 2 }\ntrain { }\nnetwork { dense(1, units: 2) }`,
  "a misnamed section": "layers {\n  dense(1)\n}\ntrian { epochs = 1 }",
  "no network": "model empty",
  "an empty network": "network { }",
  "a nested section": `train {\n  optimizer {\n    rate = 1\n  }\n}${NETWORK}`,
  "a decimal comma": `train { l2 = 0,1 }${NETWORK}`,
  "a name for a list": `features { ignore = id }${NETWORK}`,
  "names of Object's": "network { constructor(1) }\ntrain { __proto__ = 1; optimizer = toString }",
  "deep brackets": `features { shape = ${"[".repeat(50)} }${NETWORK}`,
  "YAML in a .mlspec file": "network:\n  - dense: 1",
  contradictions: `data { test = "t.csv"; holdout = 0.1; label = y; separator = "ab"; encoding = klingon }
features { columns = [a, y, a]; category = [b]; shape = [8, 8] }${NETWORK}`,
  "table settings for images": `data { train = idx(images: "a", labels: "b"); label = y }${NETWORK}`,
  "softmax of one": "network { dense(1, activation: softmax) }",
  "a wide regression": "data { task = regression }\nnetwork { dense(3) }",
  "a loss that does not suit": "network { dense(3, activation: relu) }\ntrain { loss = hinge }",
  "settings of another optimizer": `train { optimizer = lbfgs; epochs = 5; l1 = 0.1 }\ndistribute { sync = epoch }${NETWORK}`,
  "lbfgs on a rough network":
    "network {\n  dense(4, activation: relu)\n  dropout(0.1)\n  dense(1)\n}\ntrain { optimizer = lbfgs }",
  "cocoa with a hidden layer": "network {\n  dense(4)\n  dense(1)\n}\ntrain { optimizer = cocoa; loss = squared }",
  "a misspelled optimizer with its own settings": `train { optimizer = lbgfs; iterations = 5 }${NETWORK}`,
  "patience alone, and a growing rate": `train { patience = 3; schedule = xu(-0.75) }${NETWORK}`,
  "a kernel larger than its input":
    "features { shape = [8, 8, 1] }\nnetwork {\n  maxpool(2)\n  conv2d(4, kernel: 5)\n  flatten\n  conv2d(4)\n}",
  "a threshold that cannot apply": "network { dense(3) }\npredict { threshold = 0.5 }",
  "a threshold that is no probability":
    "network { dense(1, activation: sigmoid) }\ndata { task = classification }\npredict { threshold = 2 }",
  "no weights": "network { activation(relu) }",
  "too many parameters": "network {\n  dense(100000)\n  dense(100000)\n  dense(1)\n}",
};

const YAML = {
  "several errors in one run": `model: demo
data:
  holdout: 1.5
  epochs: 3
features: { shape: [28, 28, 1] }
network:
  - dense: { units: 32, activation: rleu }
  - dropuot: 0.1
train:
  optimizer: { adam: { lr: 0.1 } }
  batch: "32"
  epochs:`,
  "an argument beside its layer": "network:\n  - dense: 3\n    activation: relu",
  "a call as in the DSL": "network:\n  - dense(3)",
  "a syntax error and a typo": "train:\n  epocs: 3\n\n\nnetwork:\n  - dense: { units: 3\n",
  "a tab": "network:\n  - dense: 1\ntrain:\n\tepochs: 1",
  "a Windows path in double quotes": 'data:\n  train: "data\\train.csv"\nnetwork: [{ dense: 1 }]',
  "a key given twice": "network: [{ dense: 1 }]\ntrain:\n  epochs: 1\n  epochs: 2",
  "an alias of itself": "network: &a [*a]",
  "a list for a spec": "- dense: 1",
};

it("words the DSL's errors", async () => {
  await expect(await report(DSL, "a.mlspec")).toMatchFileSnapshot("__snapshots__/dsl.txt");
});

it("words YAML's errors", async () => {
  await expect(await report(YAML, "a.yaml")).toMatchFileSnapshot("__snapshots__/yaml.txt");
});

it("points into a --set", async () => {
  const set = ["train.epoch=3", "train.batch=many", "train.optimizer=adam(0.1", "trian.seed=1"];
  await expect(await report({ overrides: NETWORK }, "a.mlspec", { set })).toMatchFileSnapshot("__snapshots__/set.txt");
});

it("shows the part of a long line that is at fault, and no control characters", () => {
  const source = `${"x".repeat(500)}\x1b[2JBAD${"y".repeat(500)}`;
  const [, excerpt, carets] = formatDiagnostic({
    severity: "error",
    code: "E1",
    message: "m",
    place: { file: "f", line: 1, column: 505, length: 3, source },
  }).split("\n");
  expect(excerpt.slice(carets.indexOf("^"), carets.length)).toBe("BAD");
  expect(excerpt.length).toBeLessThan(140);
  expect(excerpt).not.toContain("\x1b");
});
