// Each loss as graph operations.
import { ACTIVATIONS, type ActivationName } from "../../grammar/schema/activations.js";
import type { Loss } from "../../grammar/schema/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";

/** The function that turns a classifier's raw scores into probabilities. */
export type Link = "softmax" | "sigmoid";

/** The network's output before and after its last activation, and the target for it. */
export interface Outcome {
  readonly raw: Node;
  readonly output: Node;
  /** A regression's target, or the row's class, one-hot. With one output, the class is 0 or 1. */
  readonly expected: Node;
}

interface LossRule {
  /** The last activations that the loss can follow; any, if absent. A loss with this list reads the raw scores. */
  readonly after?: readonly ActivationName[];
  /** One loss per row. */
  readonly of: (g: GraphBuilder, outcome: Outcome) => Node;
  /** Absent if scores trained with this loss do not stand for probabilities. */
  readonly link?: Link;
}

/** The raw score, with its sign flipped where the target is 0. */
const margin = (g: GraphBuilder, { raw, expected }: Outcome): Node => g.mul(raw, g.sub(g.mul(expected, 2), 1));

export const LOSSES: Readonly<Record<Loss, LossRule>> = {
  cross_entropy: {
    after: ["softmax", "linear"],
    link: "softmax",
    of: (g, { raw, expected }) => {
      const shifted = g.sub(raw, g.detach(g.maxOfRow(raw)));
      return g.sub(g.log(g.sumOfRow(g.exp(shifted))), g.sumOfRow(g.mul(shifted, expected)));
    },
  },
  logistic: {
    after: ["sigmoid", "linear"],
    link: "sigmoid",
    of: (g, outcome) => g.sumOfRow(g.softplus(g.neg(margin(g, outcome)))),
  },
  hinge: {
    after: ["linear"],
    of: (g, outcome) => g.sumOfRow(g.max(g.sub(1, margin(g, outcome)), 0)),
  },
  squared: {
    of: (g, { output, expected }) => {
      const error = g.sub(output, expected);
      return g.mul(g.sumOfRow(g.mul(error, error)), 0.5);
    },
  },
};

/** One probability per class. Several sigmoids, each for one class against the rest, are scaled to sum to 1. */
export function buildProbabilities(g: GraphBuilder, link: Link, raw: Node): Node {
  if (link === "softmax") return ACTIVATIONS.softmax.apply(raw, g);
  if (raw.shape[1] === 1) return g.sigmoid(g.mul(raw, g.sub(g.mul(g.column(2), 2), 1)));
  return ACTIVATIONS.softmax.apply(g.neg(g.softplus(g.neg(raw))), g);
}
