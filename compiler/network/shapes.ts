// Shape inference and the checks that need it. It runs with or without data: what only the data can say stays NaN.
import type { ActivationName } from "../../grammar/activations.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import { activationOf, LARGEST_DIMENSION, type Loss, type Spec, type Task } from "../../grammar/vocabulary.js";
import { count, grouped, listOf, quote } from "../../grammar/wording.js";
import { elementsOf } from "../graph/view.js";
import {
  isWindowed,
  outputOf,
  parametersOf,
  showDimensions,
  type Dimensions,
  type Parameter,
  type Stage,
} from "./layers.js";
import { LOSSES } from "./losses.js";
import type { Profile } from "./profile.js";

/** 4 GiB of f32 weights, before any gradient or moment: far past what a CPU trains. */
const MOST_PARAMETERS = 2 ** 30;

export interface Network {
  readonly stages: readonly Stage[];
  readonly parameters: readonly Parameter[];
  /** Of a row as the kernels have it. */
  readonly inputs: number;
  readonly sparse: boolean;
  readonly outputs: number;
  readonly task: Task;
  readonly loss: Loss;
  readonly lastActivation: ActivationName;
}

export const parameterCount = (parameters: readonly Parameter[]): number =>
  parameters.reduce((sum, { dimensions }) => sum + elementsOf(dimensions), 0);

export function lastActivationOf({ network }: Spec): ActivationName {
  const last = network.findLast(({ kind }) => kind !== "flatten");
  return last ? activationOf(last) : "linear";
}

/** Whether the first layer that cares about its input's shape wants an image. */
export function takesImages({ network }: Spec): boolean {
  const first = network.find(({ kind }) => kind !== "dropout" && kind !== "activation");
  return first !== undefined && isWindowed(first);
}

/** The width that the spec gives its output, unless it leaves that to the data. */
export function statedOutputs({ network }: Spec): number | undefined {
  const last = network.findLast(({ kind }) => kind === "dense" || kind === "conv2d");
  return last?.kind === "dense" && last.units !== "outputs" ? last.units : undefined;
}

const statedLoss = ({ train }: Spec): Loss | undefined =>
  train.loss ?? (train.optimizer.kind === "cocoa" ? "hinge" : undefined);

/** The task, where the spec alone settles it. */
export function statedTask(spec: Spec): Task | undefined {
  const loss = statedLoss(spec);
  const classifies =
    (loss && loss !== "squared") || lastActivationOf(spec) === "softmax" || (statedOutputs(spec) ?? 1) > 1;
  return spec.data.task ?? (classifies ? "classification" : undefined);
}

function lossOf(spec: Spec, task: Task | undefined, outputs: number): Loss {
  const last = lastActivationOf(spec);
  const loss = statedLoss(spec);
  // With one output, cross-entropy is the binary kind.
  if (loss) return loss === "cross_entropy" && outputs === 1 && last !== "softmax" ? "logistic" : loss;
  if (task === "regression") return "squared";
  if (last === "softmax" || (last === "linear" && outputs !== 1)) return "cross_entropy";
  return last === "sigmoid" || last === "linear" ? "logistic" : "squared";
}

function* checkOutput(
  { spec, at, has }: LocatedSpec,
  stages: readonly Stage[],
  task?: Task,
  classes?: number,
): Generator<Diagnostic> {
  const last = stages[stages.length - 1];
  const sizing = stages.findLast(({ parameters }) => parameters.length > 0);
  const place = at(["network", (sizing ?? last).index]);
  const [outputs] = last.output;
  const activation = lastActivationOf(spec);
  const gives = `${quote((sizing ?? last).name)} gives ${showDimensions(last.output)}`;
  if (!sizing) {
    yield diagnose(
      "shape",
      "the network has no weights to train",
      at(["network"], "key"),
      "add a layer such as `dense(outputs)`",
    );
    return;
  }
  if (last.layer.kind === "dropout") {
    yield diagnose(
      "conflict",
      "`dropout` cannot be the last layer",
      at(["network", last.index]),
      "move it before the last `dense`",
    );
    return;
  }
  if (last.output.length > 1) {
    // An image of unknown size is what a layer that did not fit was taken to give.
    if (last.input.length === 1) return;
    yield diagnose(
      "shape",
      `${gives}, but the output must be flat, such as [${classes || "n"}]`,
      place,
      "end with `flatten` and a `dense` layer",
    );
  } else if (task === "regression" && outputs > 1) {
    yield diagnose("shape", `${gives}, but regression needs [1]`, place, "end with `dense(1)`");
  } else if (activation === "softmax" && outputs === 1) {
    const help =
      task === "regression" ? "remove the activation" : "use `dense(outputs, activation: softmax)`, or sigmoid";
    yield diagnose("shape", `${gives}, and softmax of one value is always 1; it needs [2] or wider`, place, help);
  } else if (classes && outputs !== classes && !(outputs === 1 && classes === 2)) {
    const message = `${gives}, but the data's ${count(classes, "class", "classes")} need [${classes}]`;
    const help = outputs === 1 && !has(["data", "task"]) ? ", or set `data.task = regression`" : "";
    yield diagnose("shape", message, place, `write \`outputs\` for its units${help}`);
  }

  const stated = spec.train.loss;
  if (stated && stated !== "squared" && task === "regression") {
    yield diagnose(
      "conflict",
      `${stated} is a loss for classification, but the task is regression`,
      at(["train", "loss"]),
      "use `squared`",
    );
  } else if (stated) {
    const { after } = LOSSES[lossOf(spec, task, outputs)];
    if (after && !after.includes(activation)) {
      const message = `the ${stated} loss cannot follow ${activation} on ${showDimensions(last.output)}`;
      yield diagnose(
        "conflict",
        message,
        at(["train", "loss"]),
        `end the network with ${listOf(after, "or")}, or leave out \`loss\``,
      );
    }
  }
}

/** What turns a classifier's raw scores into probabilities, if they stand for any. */
export function linkOf({
  task,
  loss,
  lastActivation,
}: Pick<Network, "task" | "loss" | "lastActivation">): "softmax" | "sigmoid" | undefined {
  if (task === "regression") return undefined;
  return lastActivation === "softmax" || lastActivation === "sigmoid" ? lastActivation : LOSSES[loss].link;
}

function* checkPrediction(
  { spec, at }: LocatedSpec,
  task: Task | undefined,
  outputs: number,
  classes = outputs,
): Generator<Diagnostic> {
  const { threshold, output } = spec.predict;
  if (task === "regression" && output === "decision") {
    yield diagnose("noEffect", "a regression has no decision value", at(["predict", "output"]), "remove `output`");
  }
  if (threshold === undefined || !task) return;
  const place = at(["predict", "threshold"]);
  if (task === "regression" || classes > 2) {
    yield diagnose(
      "noEffect",
      `\`threshold\` chooses between two classes, but ${task === "regression" ? "this is a regression" : `there are ${classes}`}`,
      place,
      "remove it",
    );
  } else if (
    linkOf({ task, loss: lossOf(spec, task, outputs), lastActivation: lastActivationOf(spec) }) &&
    !(threshold > 0 && threshold < 1)
  ) {
    yield diagnose(
      "badValue",
      "this model gives probabilities, so `threshold` must be above 0 and below 1",
      place,
      "the default is 0.5",
    );
  }
}

/** The network comes back only if there is a profile and no error. */
export function inferShapes(located: LocatedSpec, profile?: Profile): { network?: Network; diagnostics: Diagnostic[] } {
  const { spec, at, isSound } = located;
  const diagnostics: Diagnostic[] = [];
  const task = profile?.task ?? statedTask(spec);
  const outputs = task === "regression" ? 1 : (profile?.classes.length ?? NaN);
  const stated = spec.features.shape?.length === 2 ? undefined : spec.features.shape;
  let shape: Dimensions = profile?.active
    ? [profile.active]
    : (profile?.shape ?? stated ?? (takesImages(spec) ? [NaN, NaN, NaN] : [NaN]));

  const stages: Stage[] = [];
  let total = 0;
  for (const [index, layer] of spec.network.entries()) {
    const name = `${layer.kind}_${stages.filter((stage) => stage.layer.kind === layer.kind).length + 1}`;
    let output = outputOf(layer, shape, outputs);
    if ("message" in output) {
      diagnostics.push(diagnose("shape", `${quote(name)} ${output.message}`, at(["network", index]), output.help));
      // Go on as if the input had fitted, to find the errors further down.
      output = layer.kind === "dense" ? [layer.units === "outputs" ? outputs : layer.units] : [NaN, NaN, NaN];
    }
    // An SVM's one output becomes one for each class against the rest.
    if (spec.train.optimizer.kind === "cocoa" && layer.kind === "dense" && [1, "outputs"].includes(layer.units))
      output = [outputs === 2 ? 1 : outputs];
    const parameters = parametersOf(layer, name, shape, output);
    const before = total;
    total += parameterCount(parameters) || 0;
    if (before <= MOST_PARAMETERS && total > MOST_PARAMETERS) {
      const message = `${quote(name)}, from ${showDimensions(shape)} to ${showDimensions(output)}, brings the network to ${grouped(total)} parameters`;
      diagnostics.push(
        diagnose(
          "tooLarge",
          message,
          at(["network", index]),
          `the limit is ${grouped(MOST_PARAMETERS)}; use fewer units`,
        ),
      );
    }
    if (elementsOf(output) > LARGEST_DIMENSION && !(elementsOf(shape) > LARGEST_DIMENSION)) {
      const message = `${quote(name)} gives ${showDimensions(output)}, more than ${grouped(LARGEST_DIMENSION)} values for one row`;
      diagnostics.push(diagnose("tooLarge", message, at(["network", index]), "use fewer filters, or a stride"));
    }
    stages.push({ layer, name, index, input: shape, output, parameters });
    shape = output;
  }
  if (stages.length > 0 && [["network"], ["data", "task"], ["train", "loss"]].every(isSound)) {
    diagnostics.push(...checkOutput(located, stages, task, profile?.classes.length));
  }
  if (stages.length > 0 && isSound(["network"]))
    diagnostics.push(...checkPrediction(located, task, shape[0], profile?.classes.length));
  if (profile?.sparse && stages.at(0)?.layer.kind !== "dense") {
    diagnostics.push(
      diagnose("shape", "sparse rows can only go into a `dense` layer", at(["network", 0]), "compile the spec again"),
    );
  }
  if (!profile || diagnostics.length > 0) return { diagnostics };
  const network: Network = {
    stages,
    parameters: stages.flatMap(({ parameters }) => parameters),
    inputs: elementsOf(stages[0].input),
    sparse: profile.sparse ?? false,
    outputs: shape[0],
    task: profile.task,
    loss: lossOf(spec, task, shape[0]),
    lastActivation: lastActivationOf(spec),
  };
  return { network, diagnostics };
}
