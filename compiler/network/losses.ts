import { ACTIVATIONS, type ActivationName } from "../../grammar/schema/activations.js";
import type { Loss } from "../../grammar/schema/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";

/** The network's last values before and after its last activation, and what they should be. */
export interface Outcome {
  readonly raw: Node;
  readonly output: Node;
  /** A regression's target; else 1 at the row's class and 0 elsewhere, or with one output the class itself. */
  readonly expected: Node;
}

interface LossRule {
  /** The last activations that it can follow; any, if absent. The losses that name them work from the raw scores. */
  readonly after?: readonly ActivationName[];
  /** One loss per row. */
  readonly of: (g: GraphBuilder, outcome: Outcome) => Node;
  /** What turns raw scores into probabilities, if they stand for any. */
  readonly link?: "softmax" | "sigmoid";
}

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

/** One probability per class. Sigmoids, each a class against the rest, are scaled to sum to 1. */
export function buildProbabilities(g: GraphBuilder, link: "softmax" | "sigmoid", raw: Node): Node {
  if (link === "softmax") return ACTIVATIONS.softmax.apply(raw, g);
  if (raw.shape[1] === 1) return g.sigmoid(g.mul(raw, g.sub(g.mul(g.column(2), 2), 1)));
  return ACTIVATIONS.softmax.apply(g.neg(g.softplus(g.neg(raw))), g);
}
