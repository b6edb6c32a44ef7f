// What a network's last layer means: the task and the loss, and the checks that they go together.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../grammar/diagnostics/wording.js";
import type { ActivationName } from "../../grammar/schema/activations.js";
import { activationOf, traitsOf, type Loss, type Spec, type Task } from "../../grammar/schema/vocabulary.js";
import { showDimensions, type LayerInstance } from "../layers/layer.js";
import { definitionOf, keepsShape } from "../layers/registry.js";
import { LOSSES, type Link } from "./losses.js";

export interface Output {
  readonly task: Task;
  readonly loss: Loss;
  readonly lastActivation: ActivationName;
}

export function lastActivation({ network }: Spec): ActivationName {
  const last = network.findLast((layer) => !traitsOf(layer).onlyReshapes);
  return last ? activationOf(last) : "linear";
}

/** The width of the network's output, if the spec states it and does not leave it to the data. */
export function statedOutputs({ network }: Spec): number | undefined {
  const last = network.findLast((layer) => definitionOf(layer).parameters !== undefined && !keepsShape(layer));
  const units = last && definitionOf(last).units?.(last);
  return units === "outputs" ? undefined : units;
}

const statedLoss = ({ train }: Spec): Loss | undefined =>
  train.loss ?? (train.optimizer.kind === "cocoa" ? "hinge" : undefined);

/** The task, where the spec alone settles it. */
export function statedTask(spec: Spec): Task | undefined {
  const loss = statedLoss(spec);
  const classifies =
    (loss && loss !== "squared") || lastActivation(spec) === "softmax" || (statedOutputs(spec) ?? 1) > 1;
  return spec.data.task ?? (classifies ? "classification" : undefined);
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
  { spec, at, has }: LocatedSpec,
  layers: readonly LayerInstance[],
  task?: Task,
  classes?: number,
): Generator<Diagnostic> {
  const last = layers[layers.length - 1];
  const lastWeighted = layers.findLast(({ parameters }) => parameters.length > 0);
  const place = at(["network", (lastWeighted ?? last).index]);
  const [outputs] = last.output;
  const activation = lastActivation(spec);
  const gives = `${quote((lastWeighted ?? last).name)} gives ${showDimensions(last.output)}`;
  if (!lastWeighted) {
    yield diagnose(
      "shape",
      "the network has no weights to train",
      at(["network"], "key"),
      "add a layer such as `dense(outputs)`",
    );
    return;
  }
  if (traitsOf(last.layer).random) {
    yield diagnose(
      "conflict",
      `${quote(last.layer.kind)} cannot be the last layer`,
      at(["network", last.index]),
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
    const { after } = LOSSES[chooseLoss(spec, task, outputs)];
    if (after && !after.includes(activation)) {
      const message = `the ${stated} loss cannot follow ${activation} on ${showDimensions(last.output)}`;
      yield diagnose(
        "conflict",
        message,
        at(["train", "loss"]),
        `end the network with ${formatList(after, "or")}, or leave out \`loss\``,
      );
    }
  }
}

/** The link function of a classifier. Undefined if the model gives no probabilities. */
export function findLink({ task, loss, lastActivation }: Output): Link | undefined {
  if (task === "regression") return undefined;
  return lastActivation === "softmax" || lastActivation === "sigmoid" ? lastActivation : LOSSES[loss].link;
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
    findLink({ task, loss: chooseLoss(spec, task, outputs), lastActivation: lastActivation(spec) }) &&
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
