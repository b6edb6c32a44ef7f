// What a user is told of mistakes in networks with branches, normalisation and other losses.
import { resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { check, compile } from "../../../api/index.js";
import { faultsOf, file } from "../../support/files.js";

const dataOf = (name, settings) => `data { train = "${resolve("specs/data", name)}"; ${settings} }\n`;
const IRIS = dataOf("iris.csv", "label = species");
const DIABETES = dataOf("diabetes.csv", "label = progression");
const IMAGES = `${dataOf("digits.csv", "label = digit")}features { shape = [8, 8, 1] }\n`;
const LIBSVM = dataOf("breast-cancer.libsvm", "task = classification");

/** The text that a place underlines, without the folder that the tests run in. */
const underlined = ({ source = "", column = 1, length = 0 }) =>
  source.slice(column - 1, column - 1 + length).replace(`${resolve("specs/data")}/`, "");

const show = (diagnostics) =>
  diagnostics.flatMap(({ code, place, message, notes = [], help }) => [
    `${code} at ${underlined(place)}: ${message}`,
    ...notes.map((note) => `note at ${underlined(note.place)}: ${note.message}`),
    `help: ${help}`,
  ]);

const checkText = async (text, withData) => show(await check(file("a.mlspec", text), { withData }));

/** The spec alone shows the mistake, and the data adds nothing. */
async function expectAlways(text, ...lines) {
  expect(await checkText(text, false)).toEqual(lines);
  expect(await checkText(text, true)).toEqual(lines);
}

async function expectWithData(text, ...lines) {
  expect(await checkText(text, false)).toEqual([]);
  expect(await checkText(text, true)).toEqual(lines);
}

describe("shapes that do not meet", () => {
  const RESIDUAL_HELP =
    "help: end its layers with the input's shape, or use `add` with a branch that projects the input";
  const ADD_HELP = "help: end each branch with the same shape, or use `concat`";
  const CONCAT_HELP =
    "help: images must agree in height and width, as `padding: same` keeps them; or end each branch with `flatten`";

  it("in a residual, points past layers that keep the shape", () =>
    expectAlways(
      `${IRIS}network { dense(8); dropout(0.1); residual { dense(4); layernorm }; dense(outputs) }`,
      "E301 at residual: `residual_1` cannot add its input, [8], to the [4] that its layers give",
      "note at dense(8): `dense_1` gives [8]",
      "note at dense(4): `dense_2` gives [4]",
      RESIDUAL_HELP,
    ));

  it("in a residual on the data's width", () =>
    expectWithData(
      `${IRIS}network { residual { dense(5) }; dense(outputs) }`,
      "E301 at residual: `residual_1` cannot add its input, [4], to the [5] that its layers give",
      'note at "iris.csv": the network\'s input is [4]',
      "note at dense(5): `dense_1` gives [5]",
      RESIDUAL_HELP,
    ));

  it("in a repeated block, once and with the call", () =>
    expectAlways(
      `${IRIS}block stage(w) { residual { dense(w) } }\nnetwork { dense(8); repeat(3) { stage(4) }; dense(outputs) }`,
      "E301 at residual: `residual_1` cannot add its input, [8], to the [4] that its layers give",
      "note at dense(8): `dense_1` gives [8]",
      "note at dense(w): `dense_2` gives [4]",
      "note at stage(4): in this call of `stage`",
      RESIDUAL_HELP,
    ));

  it("in a last add, without also blaming the output", () =>
    expectWithData(
      `${IRIS}network { add { dense(outputs); dense(4) } }`,
      "E301 at add: `add_1` cannot add [3] and [4]",
      "note at dense(outputs): `dense_1` gives [3]",
      "note at dense(4): `dense_2` gives [4]",
      ADD_HELP,
    ));

  it("in a multiply of two calls, with both", () =>
    expectAlways(
      `${IRIS}block tower(w) { dense(8); dense(w) }\nnetwork { multiply { tower(3); tower(4) }; dense(outputs) }`,
      "E301 at multiply: `multiply_1` cannot multiply [3] by [4]",
      "note at dense(w): `dense_2` gives [3]",
      "note at dense(w): `dense_4` gives [4]",
      "note at tower(3): in this call of `tower`",
      "note at tower(4): in this call of `tower`",
      "help: end each branch with the same shape",
    ));

  it("in a concat of images, and still finds a second mistake after it", () =>
    expectAlways(
      `${IMAGES}network { concat { conv2d(4); conv2d(2, kernel: 1) }; dense(outputs) }`,
      "E301 at concat: `concat_1` cannot put [6, 6, 4] and [8, 8, 2] side by side",
      "note at conv2d(4): `conv2d_1` gives [6, 6, 4]",
      "note at conv2d(2, kernel: 1): `conv2d_2` gives [8, 8, 2]",
      CONCAT_HELP,
      "E301 at dense(outputs): `dense_1` needs a flat input such as [?], but gets [?, ?, ?]",
      "help: put `flatten` before it",
    ));

  it.each(["dense(outputs)", "dropout(0.1); dense(outputs)", "global_avgpool; dense(outputs)", "layernorm"])(
    "between an image and a flat row, without blaming the %s after them",
    (rest) =>
      expectAlways(
        `${IMAGES}network { concat { conv2d(4); flatten }; ${rest} }`,
        "E301 at concat: `concat_1` cannot put [6, 6, 4] and [64] side by side",
        "note at conv2d(4): `conv2d_1` gives [6, 6, 4]",
        "note at flatten: `flatten_1` gives [64]",
        CONCAT_HELP,
      ),
  );

  it("in a branch, without also blaming its container", () =>
    expectAlways(
      `${IRIS}network { dense(4); residual { conv2d(4) }; dense(outputs) }`,
      "E301 at conv2d(4): `conv2d_1` needs an image, [height, width, channels], but gets [4]",
      "help: put it before `flatten` and `dense`, and give a table's image shape in `features.shape`",
    ));
});

describe("select", () => {
  it("suggests a column of the data, and shows the argument that named it", () =>
    expectWithData(
      `${DIABETES}block tower(c) { select([c]); dense(2) }\nnetwork { add { tower(age); tower(bmii) }; dense(1) }`,
      "E403 at c: `select_2` takes `bmii`, which is not an input column",
      "note at bmii: `c` is given here",
      "help: did you mean `bmi`?",
    ));

  it("suggests one of features.columns", () =>
    expectAlways(
      `${DIABETES}features { columns = [age, bmi] }\nnetwork { select([agee]); dense(1) }`,
      "E403 at agee: `select_1` takes `agee`, which is not an input column",
      "help: did you mean `age`?",
    ));

  it("must take the input", () =>
    expectAlways(
      `${DIABETES}network { dense(4); select([age]); dense(1) }`,
      "E301 at select([age]): `select_1` needs the network's input, but gets the output of `dense_1`",
      "help: put it first in the network, or first in a branch that starts at the input",
    ));

  it("cannot take the label", () =>
    expectAlways(
      `${DIABETES}network { select([age, progression]); dense(1) }`,
      "E403 at progression: `select_1` takes `progression`, which is the label",
      "help: remove it",
    ));

  it("cannot take an image", () =>
    expectAlways(
      `${IMAGES}network { select([p3]); dense(outputs) }`,
      "E301 at select([p3]): `select_1` needs a table's row, but gets [8, 8, 1]",
      "help: choose an image's columns in `features.columns`",
    ));

  it("cannot take LibSVM's indices", () =>
    expectWithData(
      `${LIBSVM}network { select([3]); dense(1) }`,
      "E403 at 3: `select_1` takes `3`, but the data's rows are vectors, without named columns",
      "help: remove `select`, or use a table",
    ));

  it("is measured against a budget by the data's widths", () =>
    expectAlways(
      `${DIABETES}network { select([age]); dense(100); dense(1) }\nlimits { parameters = 300 }`,
      "E305 at 300: the model takes 301 parameters, over the limit of 300",
      "help: `mlspec explain` shows what each layer takes",
    ));

  it("needs data for a budget and for a plan, even with features.shape", async () => {
    const text = "features { shape = [3] }\nnetwork { select([age]); dense(1) }\nlimits { parameters = 1000 }";
    expect(await checkText(text, false)).toEqual([
      "W302 at limits: the limits depend on the data's widths, and it could not be read",
      "help: `select` needs the data's columns: see what `--with-data` says",
    ]);
    expect(await faultsOf(compile(file("a.mlspec", text)))).toMatchObject([
      {
        code: "E204",
        message: "there is no training data, and `select` needs its columns",
        help: 'add `data { train = "file" }`, or pass --data',
      },
    ]);
  });
});

describe("normalisation and pooling", () => {
  it.each(["lbfgs", "gd"])("refuses batchnorm under %s, once for a repeat", (optimizer) =>
    expectAlways(
      `${IRIS}network { repeat(2) { dense(4); batchnorm }; dense(outputs) }\ntrain { optimizer = ${optimizer} }`,
      `E302 at batchnorm: \`batchnorm\` takes its statistics from a minibatch, and ${optimizer} has none`,
      "help: use `layernorm`, or train with sgd, adam or adamw",
    ),
  );

  it.each([
    ["train { batch = 1 }", "a batch"],
    ["train { batch = 4 }\ndistribute { partitions = 4 }", "each partition's share of a batch"],
  ])("refuses batchnorm with %j", (settings, share) =>
    expectAlways(
      `${IRIS}network { dense(4); batchnorm; dense(outputs) }\n${settings}`,
      `E302 at batchnorm: \`batchnorm_1\` needs several rows to take statistics from, but ${share} is one row`,
      "help: raise `train.batch`, or use `layernorm`",
    ),
  );

  it("gives one error for batchnorm under lbfgs, whatever the partitions", async () => {
    const text =
      "network { dense(4); batchnorm; dense(3) }\ntrain { optimizer = lbfgs }\ndistribute { partitions = 32 }";
    expect((await checkText(text, false)).filter((line) => line.startsWith("E"))).toHaveLength(1);
  });

  it("refuses layernorm of one value", () =>
    expectWithData(
      `${DIABETES}network { select([age]); layernorm; dense(1) }`,
      "E301 at layernorm: `layernorm_1` gets [1], and one value less its own mean is always 0",
      "help: put it after a wider layer, or use `batchnorm`",
    ));

  it("refuses layernorm of one channel", () =>
    expectAlways(
      `${IMAGES}network { layernorm; flatten; dense(outputs) }`,
      "E301 at layernorm: `layernorm_1` gets [8, 8, 1], and one value less its own mean is always 0",
      "help: put it after a `conv2d`, or use `batchnorm`",
    ));

  it("refuses global_avgpool on a flat input", () =>
    expectWithData(
      `${IRIS}network { global_avgpool; dense(outputs) }`,
      "E301 at global_avgpool: `global_avgpool_1` needs an image, [height, width, channels], but gets [4]",
      "help: put it before `flatten` and `dense`, and give a table's image shape in `features.shape`",
    ));
});

describe("outputs and losses", () => {
  const OWN_LOSS = "function cost(p, y) = (p - y)^2\ntrain { loss = cost }\n";
  const REGRESSION_HELP = "help: for classes, leave out `loss`; for a quantity, end with `dense(1)`";

  it.each([
    ["dense(3)", "gives [3]"],
    ["dense(outputs, activation: softmax)", "ends in softmax"],
  ])("refuses a function as the loss after %s", (layer, fault) =>
    expectAlways(
      `${IRIS}${OWN_LOSS}network { ${layer} }`,
      `E302 at cost: \`cost\` is a loss for one output, but the network ${fault}`,
      "help: end with `dense(1)`, which also serves for two classes",
    ),
  );

  it("refuses a function as the loss of three classes", () =>
    expectWithData(
      `${IRIS}${OWN_LOSS}network { dense(outputs) }`,
      "E302 at cost: `cost` is a loss for one output, but the network gives [3]",
      "help: the data has 3 classes, so leave out `loss`",
    ));

  it.each(["linear", "relu"])("refuses poisson after %s", (activation) =>
    expectAlways(
      `${DIABETES}network { dense(1, activation: ${activation}) }\ntrain { loss = poisson }`,
      `E302 at poisson: the poisson loss cannot follow ${activation} on [1]`,
      "help: end the network with exp or softplus, or leave out `loss`",
    ),
  );

  it.each(["absolute", "huber", "poisson"])("refuses %s after softmax", (loss) =>
    expectAlways(
      `${IRIS}network { dense(outputs, activation: softmax) }\ntrain { loss = ${loss} }`,
      `E302 at ${loss}: ${loss} is a loss for regression, but the network ends in softmax`,
      REGRESSION_HELP,
    ),
  );

  it("refuses a regression loss on several outputs", () =>
    expectAlways(
      `${IRIS}network { dense(3) }\ntrain { loss = quantile(0.5) }`,
      "E302 at quantile(0.5): quantile is a loss for regression, but `dense_1` gives [3]",
      REGRESSION_HELP,
    ));

  it("refuses a regression loss where the spec says classification", () =>
    expectAlways(
      `${LIBSVM}network { dense(outputs) }\ntrain { loss = absolute }`,
      "E302 at absolute: absolute is a loss for regression, but the task is classification",
      "help: leave out `loss`, or set `data.task = regression`",
    ));

  it("refuses label_smoothing with hinge", () =>
    expectAlways(
      `${IRIS}network { dense(outputs) }\ntrain { loss = hinge; label_smoothing = 0.1 }`,
      "E303 at label_smoothing: `label_smoothing` is for cross_entropy and logistic, but the loss is hinge",
      "help: remove it",
    ));

  it("refuses label_smoothing once the data shows a regression", () =>
    expectWithData(
      `${DIABETES}network { dense(1) }\ntrain { label_smoothing = 0.1 }`,
      "E303 at label_smoothing: `label_smoothing` is for cross_entropy and logistic, but the loss is squared",
      "help: remove it",
    ));

  it.each(["identity", "residual { identity }"])("refuses a network of only %s", (layer) =>
    expectAlways(
      `${DIABETES}network { ${layer} }`,
      "E301 at network: the network has no weights to train",
      "help: add a layer such as `dense(outputs)`",
    ),
  );
});

describe("functions without a slope", () => {
  const STEP = "function step(x) = if(x > 0, 1, 0)\n";
  const HELP = "help: a choice between constants has none; use a smooth form, such as `sigmoid(10 * x)` for a step";

  it("warns of one behind weights, once", () =>
    expectAlways(
      `${IRIS}${STEP}network { repeat(2) { dense(4); activation(step) }; dense(outputs) }`,
      "W301 at step: `step` has no slope, so the layers before it cannot learn through it",
      HELP,
    ));

  it("takes one on the inputs", () => expectAlways(`${IRIS}${STEP}network { activation(step); dense(outputs) }`));

  it("warns of such a loss", () =>
    expectAlways(
      `${DIABETES}function miss(p, y) = if(abs(p - y) > 1, y, 0)\nnetwork { dense(1) }\ntrain { loss = miss }`,
      "W301 at miss: `miss` has no slope, so as a loss it cannot train the network",
      HELP,
    ));
});

it("does not send the user from a regression loss on words to a conflict", async () => {
  const [, help] = await checkText(`${IRIS}network { dense(1) }\ntrain { loss = absolute }`, true);
  expect(help).toContain("if it is a class, leave out `loss`, since absolute is for quantities");
});
