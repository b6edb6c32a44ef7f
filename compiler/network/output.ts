// What a network's last layer means: the task and the loss, and the checks that they go together.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../grammar/diagnostics/wording.js";
import { nameOf, type Functions } from "../../grammar/schema/functions.js";
import { traitsOf, type ActivationUse, type Loss, type Spec, type Task } from "../../grammar/schema/vocabulary.js";
import { showDimensions, type LayerInstance } from "../layers/layer.js";
import { lastActivation, statedOutputs } from "./ends.js";
import { evaluateCall } from "./functions.js";
import { ruleOf, type Link } from "./losses.js";

export interface Output {
  readonly task: Task;
  readonly loss: Loss;
  readonly lastActivation: ActivationUse;
  /** The spec's functions, which the loss and the activations may name. */
  readonly functions: Functions;
}

const statedLoss = ({ train }: Spec): Loss | undefined =>
  train.loss ?? (train.optimizer.kind === "cocoa" ? "hinge" : undefined);

/** The task, where the spec alone settles it. */
export function statedTask(spec: Spec): Task | undefined {
  const loss = statedLoss(spec);
  const classifies = lastActivation(spec) === "softmax" || (statedOutputs(spec) ?? 1) > 1;
  return spec.data.task ?? (loss && ruleOf(loss, spec.functions).task) ?? (classifies ? "classification" : undefined);
}

export function chooseLoss(spec: Spec, task: Task | undefined, outputs: number): Loss {
  const last = lastActivation(spec);
  const loss = statedLoss(spec);
  // With one output, cross-entropy is the binary kind.
  if (loss) return loss === "cross_entropy" && outputs === 1 && last !== "softmax" ? "logistic" : loss;
  if (task === "regression") return "squared";
  if (last === "softmax" || (last === "linear" && outputs !== 1)) return "cross_entropy";
  return last === "sigmoid" || last === "linear" ? "logistic" : "squared";
}

export function* checkOutput(
  located: LocatedSpec,
  layers: readonly LayerInstance[],
  task?: Task,
  classes?: number,
): Generator<Diagnostic> {
  const { spec, at, has } = located;
  if (layers.every(({ parameters }) => parameters.length === 0)) {
    yield diagnose(
      "shape",
      "the network has no weights to train",
      at(["network"], "key"),
      "add a layer such as `dense(outputs)`",
    );
    return;
  }
  const last = layers[layers.length - 1];
  // The layer to change if the output has the wrong shape.
  const decisive =
    layers.findLast(({ parameters, sources }) => sources.length > 1 || parameters.at(0)?.role === "weight") ?? last;
  const place = at(decisive.path);
  const [outputs] = last.output;
  const activation = lastActivation(spec);
  const loss = spec.train.loss && ruleOf(spec.train.loss, spec.functions).task ? spec.train.loss : undefined;
  const gives = `${quote(decisive.name)} gives ${showDimensions(last.output)}`;
  if (traitsOf(last.layer).random) {
    yield diagnose(
      "conflict",
      `${quote(last.layer.kind)} cannot be the last layer`,
      at(last.path),
      "move it before the last `dense`",
    );
    return;
  }
  if (last.output.length > 1) {
    // An image from a flat input is only the assumed output of a shape mismatch, which is already reported.
    if (last.input.length === 1) return;
    yield diagnose(
      "shape",
      `${gives}, but the output must be flat, such as [${classes || "n"}]`,
      place,
      "end with `flatten` and a `dense` layer",
    );
  } else if (loss && !has(["data", "task"]) && task === "regression" && (outputs > 1 || activation === "softmax")) {
    // Only the loss made this a regression, so either it or the last layer is the mistake.
    const message = `${nameOf(loss)} is a loss for regression, but ${activation === "softmax" ? "the network ends in softmax" : gives}`;
    const help = "for classes, leave out `loss`; for a quantity, end with `dense(1)`";
    yield diagnose("conflict", message, at(["train", "loss"]), help);
    return;
  } else if (task === "regression" && outputs > 1) {
    yield diagnose("shape", `${gives}, but regression needs [1]`, place, "end with `dense(1)`");
  } else if (activation === "softmax" && outputs === 1) {
    const help =
      task === "regression" ? "remove the activation" : "use `dense(outputs, activation: softmax)`, or sigmoid";
    yield diagnose("shape", `${gives}, and softmax of one value is always 1; it needs [2] or wider`, place, help);
  } else if (classes && outputs > 0 && outputs !== classes && !(outputs === 1 && classes === 2)) {
    const message = `${gives}, but the data's ${count(classes, "class", "classes")} need [${classes}]`;
    const help = outputs === 1 && !has(["data", "task"]) ? ", or set `data.task = regression`" : "";
    yield diagnose("shape", message, place, `write \`outputs\` for its units${help}`);
  }
  yield* checkLoss(located, last, task, classes);
}

function* checkLoss({ spec, at }: LocatedSpec, last: LayerInstance, task?: Task, classes = 0): Generator<Diagnostic> {
  const { loss: stated, label_smoothing: smoothing } = spec.train;
  const [outputs] = last.output;
  const activation = lastActivation(spec);
  const loss = chooseLoss(spec, task, outputs);
  const rule = ruleOf(loss, spec.functions);
  const name = nameOf(stated ?? loss);
  const conflict = (message: string, help: string): Diagnostic =>
    diagnose("conflict", message, at(["train", "loss"]), help);
  if (stated && rule.task && task && rule.task !== task) {
    const help = task === "regression" ? "use `squared`" : "leave out `loss`, or set `data.task = regression`";
    yield conflict(`${name} is a loss for ${rule.task}, but the task is ${task}`, help);
  } else if (stated && rule.after && !rule.after.some((allowed) => allowed === activation)) {
    const message = `the ${name} loss cannot follow ${nameOf(activation)} on ${showDimensions(last.output)}`;
    yield conflict(message, `end the network with ${formatList(rule.after, "or")}, or leave out \`loss\``);
  } else if (rule.oneOutput && task !== "regression" && (outputs > 1 || activation === "softmax")) {
    const help =
      classes > 2
        ? `the data has ${classes} classes, so leave out \`loss\``
        : "end with `dense(1)`, which also serves for two classes";
    yield conflict(
      `${quote(name)} is a loss for one output, but the network ${activation === "softmax" ? "ends in softmax" : `gives ${showDimensions(last.output)}`}`,
      help,
    );
  }
  // Without data, a last `dense(1)` may be for either task.
  if (smoothing && !rule.smooths && (stated || task)) {
    const message = `\`label_smoothing\` is for cross_entropy and logistic, but the loss is ${name}`;
    yield diagnose("noEffect", message, at(["train", "label_smoothing"], "key"), "remove it");
  }
}

/** The link function of a classifier. Undefined if the model gives no probabilities. */
export function findLink({ task, loss, lastActivation, functions }: Output): Link | undefined {
  if (task === "regression") return undefined;
  return lastActivation === "softmax" || lastActivation === "sigmoid" ? lastActivation : ruleOf(loss, functions).link;
}

/** The output above which the second of two classes is predicted, if the model gives no probabilities. */
export function defaultThreshold({ loss, functions, outputs }: Output & { readonly outputs: number }): number {
  // The squared loss pulls one output towards 0 or 1; the other built-in losses make a score change sign.
  if (typeof loss === "string") return loss === "squared" && outputs === 1 ? 0.5 : 0;
  // A function does the latter if it finds an output of 0 equally wrong for both classes, and 1 better for the second.
  const gap = (output: number): number =>
    evaluateCall(functions, loss, [output, 0]) - evaluateCall(functions, loss, [output, 1]);
  return Math.abs(gap(0)) < 1e-9 * gap(1) ? 0 : 0.5;
}

export function* checkPrediction(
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
    findLink({
      task,
      loss: chooseLoss(spec, task, outputs),
      lastActivation: lastActivation(spec),
      functions: spec.functions ?? {},
    }) &&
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
