// Every section, setting, layer and optimizer of the language, declared once.
import { ACTIVATIONS, type ActivationName } from "./activations.js";
import {
  boolean,
  call,
  callable,
  defaulted,
  functionOf,
  functions,
  keysOf,
  list,
  listOr,
  number,
  numberOr,
  optional,
  pathOr,
  record,
  required,
  section,
  text,
  whole,
  word,
  type Callable,
  type CallValue,
  type Fields,
  type Typed,
  type Values,
} from "./declare.js";
import type { FunctionCall } from "./functions.js";

/** Kernels count rows and columns in floats, and f32 holds every count up to this one exactly. */
export const MAX_DIMENSION = 2 ** 23 - 1;
export const MAX_THREADS = 1024;
export const MAX_FOLDS = 20;
/** In a network, with its blocks and repeats written out. */
export const MAX_LAYERS = 1024;

const size = whole(1, MAX_DIMENSION);
const share = number({ min: 0, below: 1 });
const positive = number({ above: 0 });
export const PATH = "a file's path";
const path = text(PATH);
const columnNames = list("a list of column names", text("a column name"), 1, MAX_DIMENSION);
const activation = functionOf("activation", 1, keysOf(ACTIVATIONS));

/** Far past any image that a CPU trains on, and small enough that a window's code stays short. */
const side = whole(1, 1024);
const sides = listOr(side, "`[height, width]`", side, 2, 2);

/** What checks need to know of a layer before its shapes are known. The rest is in its file under compiler/layers/. */
export interface LayerTraits {
  /** In training, the output differs from call to call. */
  readonly random?: true;
  /** Even without an activation, the layer lacks a derivative at some inputs. */
  readonly nonSmooth?: true;
  /** The values pass through unchanged, in another shape. */
  readonly onlyReshapes?: true;
  /** Without an activation, the layer is a linear model with one weight for each input and output. */
  readonly linearModel?: true;
  /** In training, a row's output depends on the other rows of its batch. */
  readonly readsBatch?: true;
  /** The layer does nothing. */
  readonly isIdentity?: true;
  /**
   * Set on a layer that holds others. In a `sequence` each takes the output of the one before. `branches` all take the
   * input. `skip` is a sequence, with the input itself as a second branch.
   */
  readonly wiring?: "sequence" | "branches" | "skip";
}

function layer<F extends Fields>(
  doc: string,
  parameters: F,
  traits: LayerTraits = {},
): Callable<F> & { readonly traits: LayerTraits } {
  return { ...callable(doc, parameters), traits };
}

const pooling = {
  size: defaulted(sides, 2, "The window's side, or its height and width."),
  stride: optional(sides, "How far the window moves. Default: its size."),
};

const epsilon = defaulted(number({ min: 1e-30 }), 1e-5, "Added to the variance.");

const SIMPLE_LAYERS = {
  dense: layer(
    "A fully connected layer.",
    {
      units: required(
        numberOr({ whole: true, min: 1, max: MAX_DIMENSION }, ["outputs"]),
        "Its width; `outputs` is one per class, or 1 for regression.",
      ),
      activation: defaulted(activation, "linear", "Applied to each output."),
      bias: defaulted(boolean, true, "Whether each unit has an intercept."),
    },
    { linearModel: true },
  ),
  conv2d: layer("A convolution over an image.", {
    filters: required(size, "How many channels it gives."),
    kernel: defaulted(sides, 3, "Each filter's side, or its height and width."),
    stride: defaulted(sides, 1, "How far the filter moves."),
    padding: defaulted(
      word("padding", ["valid", "same"]),
      "valid",
      "`same` adds zeros so that stride 1 keeps the size.",
    ),
    activation: defaulted(activation, "linear", "Applied to each output."),
    bias: defaulted(boolean, true, "Whether each filter has an intercept."),
  }),
  maxpool: layer("The greatest value in each window of each channel.", pooling, { nonSmooth: true }),
  avgpool: layer("The mean of each window of each channel.", pooling),
  dropout: layer(
    "Zeroes inputs at random in training, and scales up the rest.",
    {
      rate: required(share, "The share of inputs to zero."),
    },
    { random: true },
  ),
  activation: layer("An activation on its own.", { name: required(activation, "Which one.") }),
  flatten: layer("Makes an image one row of numbers.", {}, { onlyReshapes: true }),
  global_avgpool: layer("The mean of each channel over the whole image.", {}),
  layernorm: layer("Standardises each row, or each pixel's channels; then a learned scale and shift.", { epsilon }),
  batchnorm: layer(
    "Standardises each input or channel over the batch, or in prediction by running statistics; then a learned scale and shift.",
    {
      momentum: defaulted(number({ above: 0, max: 1 }), 0.1, "The share of a batch in the running statistics."),
      epsilon,
    },
    { readsBatch: true },
  ),
  embed: layer(
    "A table's inputs, followed by a learned vector for each number and each indexed category. It must take the network's input.",
    {
      width: defaulted(whole(1, 256), 4, "The length of each vector."),
      bins: defaulted(
        whole(0, 1024),
        48,
        "A number's vector is piecewise linear in its rank, with this many pieces. 0: numbers get no vectors.",
      ),
      slope: defaulted(number({ min: 0 }), 3, "How fast the pieces' slopes learn: less keeps the vectors smoother."),
      detail: defaulted(
        number({ min: 0 }),
        0,
        "How fast each bin learns a vector of its own, apart from its neighbours.",
      ),
      frequency: defaulted(
        number({ min: 0 }),
        0,
        "Adds learned cosines of the rank, of about this frequency. 0: none.",
      ),
      dropout: defaulted(share, 0, "The share of categories that count as missing in training."),
    },
    { random: true },
  ),
  rescale: layer("Multiplies each input or channel by a learned factor, which starts at 1.", {
    speed: defaulted(positive, 1, "The factors learn this many times as fast as the weights."),
  }),
  identity: layer("Its input, unchanged.", {}, { isIdentity: true }),
  select: layer("The inputs that come from some columns. It must take the network's input.", {
    columns: required(columnNames, "The columns, in order."),
  }),
};

const layers: Typed<readonly Layer[]> = {
  kind: "list",
  id: "layers",
  noun: "a list of layers",
  min: 1,
  max: MAX_LAYERS,
  get item() {
    return anyLayer;
  },
};

const inSequence = { layers: required(layers, "Each takes the output of the one before.") };
const inBranches = { layers: required(layers, "The branches. Each takes the input.") };

const CONTAINERS = {
  chain: layer("Layers, one after the other.", inSequence, { wiring: "sequence" }),
  residual: layer("The input plus what the layers make of it.", inSequence, { wiring: "skip" }),
  concat: layer("The branches' outputs side by side, or along the channels of an image.", inBranches, {
    wiring: "branches",
  }),
  add: layer("The sum of the branches' outputs.", inBranches, { wiring: "branches" }),
  multiply: layer("The product of the branches' outputs, value by value.", inBranches, { wiring: "branches" }),
};

export const LAYERS = { ...SIMPLE_LAYERS, ...CONTAINERS };

const anyLayer: Typed<unknown> = call("layer", LAYERS);

const PLAIN_LOSSES = ["cross_entropy", "squared", "hinge", "logistic", "absolute", "poisson"] as const;

export const LOSS_CALLS = {
  huber: callable("Squared up to an error of `delta`, and absolute beyond.", {
    delta: defaulted(
      positive,
      1,
      "In the units that `squared` sees: standard deviations of the label, after a linear layer.",
    ),
  }),
  quantile: callable("The pinball loss, whose best prediction is a quantile of the label.", {
    q: required(number({ above: 0, below: 1 }), "The share of labels that should lie below the prediction."),
  }),
};

const adamParameters = {
  rate: defaulted(positive, 0.001, "The learning rate."),
  beta1: defaulted(share, 0.9, "Decay of the gradient's running mean."),
  beta2: defaulted(share, 0.999, "Decay of the squared gradient's running mean."),
  epsilon: defaulted(number({ min: 1e-30 }), 1e-8, "Added to the denominator."),
};

const OPTIMIZERS = {
  sgd: callable("Stochastic gradient descent.", {
    rate: defaulted(positive, 0.01, "The learning rate."),
    momentum: defaulted(share, 0, "The share of the last step that carries over."),
  }),
  adam: callable("Adam.", adamParameters),
  adamw: callable("Adam with decoupled weight decay.", {
    ...adamParameters,
    decay: defaulted(number({ min: 0 }), 0.01, "Each step shrinks the weights by rate times this."),
  }),
  gd: callable("Gradient descent on the whole training set.", {
    rate: defaulted(positive, 0.03, "The learning rate."),
  }),
  lbfgs: callable("L-BFGS with a strong Wolfe line search.", {
    history: defaulted(whole(1, 1000), 10, "How many past steps shape the next."),
  }),
  cocoa: callable("A linear SVM by CoCoA: dual coordinate ascent on each partition.", {
    local_iterations: optional(
      whole(1, 1e8),
      "Rows that a partition draws in a round, with replacement. Default: each of its rows once, shuffled.",
    ),
    stepsize: defaulted(positive, 1, "Scales the partitions' mean update."),
  }),
};

type OptimizerName = keyof typeof OPTIMIZERS;

export const MINIBATCH: readonly OptimizerName[] = ["sgd", "adam", "adamw"];
const FULL_BATCH: readonly OptimizerName[] = ["gd", "lbfgs", "cocoa"];

/** The settings that only some optimizers have. Giving one of them with another optimizer is an error. */
export const ONLY_WITH: readonly (readonly [section: "train" | "distribute", key: string, readonly OptimizerName[]])[] =
  [
    ...["epochs", "batch", "validation", "patience", "average"].map((key) => ["train", key, MINIBATCH] as const),
    ...["iterations", "tolerance"].map((key) => ["train", key, FULL_BATCH] as const),
    ...["schedule", "l1"].map((key) => ["train", key, [...MINIBATCH, "gd"]] as const),
    ["train", "block", ["gd", "lbfgs"]],
    ["train", "label_smoothing", [...MINIBATCH, "gd", "lbfgs"]],
    ["train", "init", [...MINIBATCH, "gd", "lbfgs"]],
    ["distribute", "sync", MINIBATCH],
  ];

/** The keys of a section that have no effect with any of these optimizers. */
export const listUnusedKeys = (section: "train" | "distribute", optimizers: readonly Optimizer[]): string[] =>
  ONLY_WITH.flatMap(([own, key, users]) =>
    own === section && !optimizers.some(({ kind }) => users.includes(kind)) ? key : [],
  );

const lambda = optional(positive, "Default: `l2`, or 0.0001 without one.");

const SCHEDULES = {
  constant: callable("rate", {}),
  inverse_sqrt: callable("rate / sqrt(t)", {}),
  inverse_scaling: callable("rate / t^decay", { decay: required(number(), "The exponent.") }),
  bottou: callable("1 / (lambda (start + t - 1)), whatever the rate", {
    start: required(positive, "The offset of t."),
    lambda,
  }),
  xu: callable("rate (1 + lambda rate t)^-decay", { decay: required(number(), "The exponent."), lambda }),
  cosine: callable("rate (1 + cos(pi (t - 1) / T)) / 2, over T epochs or iterations", {
    warmup: optional(share, "The share of the steps over which the rate first rises. With it, t and T count steps."),
  }),
};

const SYNCS = {
  step: callable("Sums the partitions' gradients at every step.", {}),
  every: callable("Partitions train apart for some steps, then average.", {
    steps: required(whole(1, 1e9), "How many."),
  }),
  epoch: callable("Partitions train apart for an epoch, then average.", {}),
};

const SOURCES = {
  idx: callable("A pair of IDX files, as MNIST comes.", {
    images: required(path, "The file of images."),
    labels: required(path, "The file of labels."),
  }),
  npy: callable("A pair of NumPy arrays.", {
    features: required(path, "The .npy file of inputs, one row each."),
    labels: required(path, "The .npy file of labels."),
  }),
};

const SCALINGS = {
  standard: callable("Subtracts the mean and divides by the population's standard deviation.", {}),
  robust: callable("Subtracts the median, divides by the interquartile range, and softly clips.", {
    clip: defaulted(positive, 3, "The bound: z becomes z / sqrt(1 + (z / clip)^2)."),
  }),
  minmax: callable("Maps each input's range to 0..1.", {}),
  divide: callable("Divides by a number.", { by: required(positive, "The divisor.") }),
  none: callable("Leaves the numbers as they are.", {}),
};

const source = pathOr("data source", SOURCES);

export const SECTIONS = {
  model: optional(text("a name"), "The model's name."),
  functions: optional(functions, "Activations and losses, each written as one expression."),
  data: section("Where the rows come from.", {
    train: optional(source, "The training data; a path is relative to the spec."),
    test: optional(source, "The test data."),
    format: optional(
      word("format", ["csv", "tsv", "libsvm", "parquet", "jsonl", "json", "xlsx", "idx", "npy"]),
      "Default: from the content.",
    ),
    label: optional(text("a column name"), "The column to predict. Default: the one named `label`."),
    weight: optional(text("a column name"), "The column that says how much each row counts. It is no input."),
    group: optional(
      text("a column name"),
      "Rows that agree in this column stay on one side of every split. It is no input unless `features.columns` lists it.",
    ),
    time: optional(
      text("a column name"),
      "A column of dates or numbers. The latest rows are held out, and each fold is judged after training on earlier rows.",
    ),
    header: optional(boolean, "Whether a table's first row names its columns. Default: from the content."),
    separator: optional(text("a separator"), "One character, or `tab`. Default: from the content."),
    decimal: optional(word("decimal mark", [".", ","]), "A table's decimal mark. Default: from the content."),
    encoding: optional(text("an encoding"), "Such as `windows-1252`. Default: a byte-order mark's, else UTF-8."),
    sheet: optional(
      text("a sheet's name"),
      "An Excel workbook's sheet, by name or counted from 1. Default: the first.",
    ),
    missing: optional(list("a list of markers", text("a marker"), 0, 1000), "More cells that mean a missing value."),
    index_base: optional(whole(0, 1), "A LibSVM file's first index. Default: 0 if the training data has one, else 1."),
    holdout: defaulted(share, 0, "The seeded, stratified share of `train` that is kept as the test set."),
    task: optional(word("task", ["classification", "regression"]), "Default: from the loss, last layer and label."),
  }),
  features: section("How a row becomes the network's input.", {
    columns: optional(columnNames, "The input columns, in order. Default: all but the label."),
    ignore: optional(columnNames, "Columns to leave out."),
    numeric: optional(columnNames, "Columns that must hold numbers."),
    category: optional(columnNames, "Columns that are categories, even if they hold numbers."),
    date: optional(columnNames, "Columns of dates or times. Each becomes its calendar parts and the time itself."),
    date_order: optional(
      word("date order", ["dmy", "mdy"]),
      "How to read 03/04/2025 where the column does not show it.",
    ),
    text: optional(columnNames, "Columns of free text. Each becomes the scores of a linear model of its n-grams."),
    max_one_hot: optional(
      whole(0, 100_000),
      "A category with more levels is kept as an index, for `embed` and `target_means`. Default: all are one-hot.",
    ),
    target_means: optional(boolean, "Whether an indexed category also gives its level's mean label and its count."),
    flag_missing: optional(boolean, "Whether a number or date that is missing in some training row gets a 0/1 input."),
    impute: defaulted(numberOr({}, ["median", "mean"]), "median", "What stands in for a missing number."),
    scale: optional(call("scaling", SCALINGS), "Default: `standard` for a table's numeric columns, else `none`."),
    shape: optional(list("a list of sizes", size, 1, 3), "`[height, width, channels]` or `[n]`. Default: the data's."),
  }),
  network: required(layers, "The layers, from input to output."),
  train: section("How the weights are found.", {
    loss: optional(functionOf("loss", 2, PLAIN_LOSSES, LOSS_CALLS), "Default: from the task and the last layer."),
    label_smoothing: optional(share, "The share of each row's target that is spread evenly over all classes."),
    class_weights: optional(
      listOr(word("class weighting", ["balanced"]), "a list of weights", number({ min: 0 }), 2, MAX_DIMENSION),
      "How much each class's rows count in the loss: a number for each, in order, or `balanced`.",
    ),
    optimizer: defaulted(call("optimizer", OPTIMIZERS), "adam", "The update rule."),
    schedule: defaulted(call("schedule", SCHEDULES), "constant", "The rate of epoch or iteration t, counted from 1."),
    epochs: defaulted(whole(1, 1e7), 10, "Passes over the training rows."),
    batch: defaulted(size, 32, "Rows per step, over all partitions."),
    validation: defaulted(share, 0, "The share of the training rows that is kept apart and measured each epoch."),
    folds: optional(
      whole(2, MAX_FOLDS),
      "Trains this many members, each without one fold of the rows and validated on it, and averages them. With `data.time`, a member has only the rows before its fold, and the model is then trained on all.",
    ),
    average: optional(share, "Keeps a running mean of the weights with this decay per step, and makes it the model."),
    patience: optional(
      whole(1, 1e7),
      "Stops after this many epochs without a better validation loss; keeps the best weights.",
    ),
    iterations: defaulted(whole(1, 1e7), 100, "The most iterations or rounds."),
    tolerance: defaulted(
      number({ min: 0 }),
      1e-6,
      "Stops early at this relative change, or for cocoa this duality gap; 0: never.",
    ),
    block: defaulted(size, 128, "Rows stacked in each matrix product. It changes the speed, not the result."),
    l1: defaulted(number({ min: 0 }), 0, "Adds l1 times the sum of the weights' magnitudes to the objective."),
    l2: defaulted(number({ min: 0 }), 0, "Adds l2/2 times the sum of the weights' squares to the objective."),
    seed: defaulted(
      whole(-Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER),
      0,
      "Decides the holdout, the first weights, shuffling and dropout.",
    ),
    init: defaulted(word("initialiser", ["auto", "glorot", "he", "zeros", "spark"]), "auto", "How weights start."),
    precision: defaulted(
      word("precision", ["f32", "f64", "bf16"]),
      "f32",
      "The element type of every kernel. `bf16` is f32, except that training rounds the operands of matmuls and convolutions, where the CPU is faster for it.",
    ),
  }),
  distribute: section("How the work is divided.", {
    engine: defaulted(word("engine", ["local", "mpi", "spark"]), "local", "What runs the partitions."),
    master: optional(
      text("a Spark master"),
      "Such as `spark://host:7077`, `yarn` or `local[4]`. Default: Spark's own configuration.",
    ),
    partitions: defaulted(
      whole(1, 65536),
      1,
      "How many parts the training rows are dealt into. Left out on a cluster: one for each worker.",
    ),
    threads: optional(
      whole(1, MAX_THREADS),
      "The most to use, up to the cores available, which is the default. Never changes a result.",
    ),
    sync: defaulted(call("sync mode", SYNCS), "step", "When partitions meet."),
  }),
  predict: section("What a prediction is.", {
    threshold: optional(
      number(),
      "Of two classes, the greater is predicted above this: a probability if the model has them, else a decision value.",
    ),
    output: defaulted(word("output", ["label", "decision"]), "label", "A class, or the score that decides it."),
    column: defaulted(text("a column name"), "prediction", "The name of the prediction's column."),
  }),
  limits: section("Budgets. A model that exceeds one fails `check`, and is not compiled.", {
    parameters: optional(positive, "The most weights and biases."),
    memory: optional(
      text("a size"),
      'The most that the model and a training step take, without the data: bytes, or such as `"64 MiB"`.',
    ),
    flops: optional(positive, "The most FLOPs of the products that predict one row."),
  }),
};

export const SPEC = record(SECTIONS);

/** A checked spec with its defaults filled in. */
export interface Spec extends Values<typeof SECTIONS> {
  /**
   * Set if the spec has `each`: two or more variants, which differ only in `network` and `train`. The spec's own
   * `network` and `train` are the first variant's.
   */
  readonly variants?: readonly Variant[];
}
export type Variant = Pick<Values<typeof SECTIONS>, "network" | "train">;
export type Layer = CallValue<typeof SIMPLE_LAYERS> | Container;
export type Container =
  ContainerOf<"chain"> | ContainerOf<"residual"> | ContainerOf<"concat"> | ContainerOf<"add"> | ContainerOf<"multiply">;

interface ContainerOf<Kind> {
  readonly kind: Kind;
  readonly layers: readonly Layer[];
}

export type ActivationUse = ActivationName | FunctionCall;
export type Optimizer = CallValue<typeof OPTIMIZERS>;
export type Schedule = CallValue<typeof SCHEDULES>;
export type DataSource = NonNullable<Spec["data"]["train"]>;
export type Task = NonNullable<Spec["data"]["task"]>;
export type Loss = NonNullable<Spec["train"]["loss"]>;
export type TrainingPrecision = Spec["train"]["precision"];
/** The type of the weights, the data and all sums. */
export type Precision = Exclude<TrainingPrecision, "bf16">;

export const traitsOf = ({ kind }: Layer): LayerTraits => LAYERS[kind].traits;

export const isEmbedding = (layer: Layer): layer is Extract<Layer, { kind: "embed" }> => layer.kind === "embed";

/** Whether the layer's output differs from call to call in training. That of `embed` does only with `dropout`. */
export const isRandom = (layer: Layer): boolean =>
  isEmbedding(layer) ? layer.dropout > 0 : traitsOf(layer).random === true;

/** The activation that a layer ends in: its `activation` setting, if it has one. */
export const activationOf = (layer: Layer): ActivationUse =>
  layer.kind === "activation" ? layer.name : "activation" in layer ? layer.activation : "linear";

export const hasLimits = ({ limits }: Spec): boolean => Object.values(limits).some((limit) => limit !== undefined);

/** Whether training gives several members, and so a blend. */
export const hasMembers = ({ train, variants }: Spec): boolean => train.folds !== undefined || variants !== undefined;

/** A plain spec for each variant. A spec without `each` is its own only variant. */
export const variantsOf = ({ variants, ...spec }: Spec): Spec[] =>
  variants?.map((variant) => ({ ...spec, ...variant })) ?? [spec];
