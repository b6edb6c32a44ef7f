// Each loss as graph operations.
import { ACTIVATIONS, type ActivationName } from "../../grammar/schema/activations.js";
import { lookUp } from "../../grammar/schema/declare.js";
import { isDefinedCall, type FunctionCall, type Functions } from "../../grammar/schema/functions.js";
import type { ActivationUse, Loss, LOSS_CALLS, Task } from "../../grammar/schema/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";
import { buildCall } from "./functions.js";

/** The function that turns a classifier's raw scores into probabilities. */
export type Link = "softmax" | "sigmoid";

/** The network's output before and after its last activation, and the target for it. */
export interface Outcome {
  readonly raw: Node;
  readonly output: Node;
  /** A regression's target, or the row's class, one-hot. With one output, the class is 0 or 1. */
  readonly expected: Node;
  readonly activation: ActivationUse;
  /** The loss's settings. */
  readonly constants: FunctionCall["constants"];
  /** How many classes there are, and the share of the target that is spread evenly over them. */
  readonly smoothing?: { readonly classes: number; readonly share: number };
}

export interface LossRule {
  /** The last activations that the loss can follow; any, if absent. A loss with this list may read the raw scores. */
  readonly after?: readonly ActivationName[];
  /** Absent if the loss suits both tasks. */
  readonly task?: Task;
  /** The network must have one output. */
  readonly oneOutput?: true;
  /** The loss reads `smoothing`. */
  readonly smooths?: true;
  /** One loss per row. */
  readonly of: (g: GraphBuilder, outcome: Outcome) => Node;
  /** Absent if scores trained with this loss do not stand for probabilities. */
  readonly link?: Link;
}

function smoothTarget(g: GraphBuilder, { expected, smoothing }: Outcome): Node {
  return smoothing ? g.add(g.mul(expected, 1 - smoothing.share), smoothing.share / smoothing.classes) : expected;
}

/** Below this, softplus(x) is exp(x) in either precision. */
const SOFTPLUS_TAIL = -40;

/** The raw score, with its sign flipped where the target is 0. */
const margin = (g: GraphBuilder, { raw, expected }: Outcome): Node => g.mul(raw, g.sub(g.mul(expected, 2), 1));

export const LOSSES: Readonly<Record<Extract<Loss, string> | keyof typeof LOSS_CALLS, LossRule>> = {
  cross_entropy: {
    after: ["softmax", "linear"],
    task: "classification",
    link: "softmax",
    smooths: true,
    of: (g, outcome) => {
      const shifted = g.sub(outcome.raw, g.detach(g.maxOfRow(outcome.raw)));
      return g.sub(g.log(g.sumOfRow(g.exp(shifted))), g.sumOfRow(g.mul(shifted, smoothTarget(g, outcome))));
    },
  },
  logistic: {
    after: ["sigmoid", "linear"],
    task: "classification",
    link: "sigmoid",
    smooths: true,
    of: (g, outcome) => {
      const sharp = g.softplus(g.neg(margin(g, outcome)));
      if (!outcome.smoothing) return g.sumOfRow(sharp);
      // The loss is linear in the target, with the slope -raw.
      return g.sumOfRow(g.add(sharp, g.mul(outcome.raw, g.sub(outcome.expected, smoothTarget(g, outcome)))));
    },
  },
  hinge: {
    after: ["linear"],
    task: "classification",
    of: (g, outcome) => g.sumOfRow(g.max(g.sub(1, margin(g, outcome)), 0)),
  },
  squared: {
    of: (g, { output, expected }) => {
      const error = g.sub(output, expected);
      return g.mul(g.sumOfRow(g.mul(error, error)), 0.5);
    },
  },
  absolute: { task: "regression", of: (g, { output, expected }) => g.abs(g.sub(output, expected)) },
  huber: {
    task: "regression",
    of: (g, { output, expected, constants: { delta } }) => {
      const size = g.abs(g.sub(output, expected));
      const clipped = g.min(size, delta);
      return g.mul(clipped, g.sub(size, g.mul(clipped, 0.5)));
    },
  },
  quantile: {
    task: "regression",
    of: (g, { output, expected, constants: { q } }) => {
      const shortfall = g.sub(expected, output);
      return g.mul(shortfall, g.ifGreater(shortfall, 0, q, q - 1));
    },
  },
  // Without the term log(label!), which no weight changes.
  poisson: {
    after: ["exp", "softplus"],
    task: "regression",
    of: (g, { raw, output, expected, activation }) => {
      // The floor keeps the side that is not chosen, and its gradient, finite.
      const logOfSoftplus = (): Node =>
        g.ifGreater(raw, SOFTPLUS_TAIL, g.log(g.max(output, Math.exp(SOFTPLUS_TAIL - 1))), raw);
      return g.sub(output, g.mul(expected, activation === "exp" ? raw : logOfSoftplus()));
    },
  },
};

/** A function of the spec hides a built-in loss of its name. */
export function ruleOf(loss: Loss, functions: Functions = {}): LossRule {
  if (typeof loss === "string") return LOSSES[loss];
  const builtIn = isDefinedCall(loss, functions) ? undefined : lookUp<LossRule>(LOSSES, loss.name);
  return (
    builtIn ?? {
      oneOutput: true,
      of: (g, { output, expected }) => buildCall({ g, functions, training: true }, loss, [output, expected]),
    }
  );
}

/** One probability per class. Several sigmoids, each for one class against the rest, are scaled to sum to 1. */
export function buildProbabilities(g: GraphBuilder, link: Link, raw: Node): Node {
  if (link === "softmax") return ACTIVATIONS.softmax.apply(raw, g);
  if (raw.shape[1] === 1) return g.sigmoid(g.mul(raw, g.sub(g.mul(g.column(2), 2), 1)));
  return ACTIVATIONS.softmax.apply(g.neg(g.softplus(g.neg(raw))), g);
}
