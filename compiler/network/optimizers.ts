// Each optimizer's update of one parameter, as graph operations. Fusion puts it in the weight gradient's kernel.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Optimizer, Spec } from "../../grammar/schema/vocabulary.js";
import type { GraphBuilder } from "../graph/builder.js";
import type { Node } from "../graph/graph.js";
import type { Scalar } from "../graph/operations.js";
import { parameterNode, type Parameter } from "../layers/layer.js";

/** The scalars of step `t`, counted from 1. */
export function scalarsAt(optimizer: Optimizer, t: number): Partial<Record<Scalar, number>> {
  if (!("beta1" in optimizer)) return {};
  return { correction1: 1 / (1 - optimizer.beta1 ** t), correction2: 1 / Math.sqrt(1 - optimizer.beta2 ** t) };
}

export function update(g: GraphBuilder, train: Spec["train"], parameter: Parameter, lossGradient: Node): void {
  const { optimizer } = train;
  const isWeight = parameter.role === "weight";
  const weights = parameterNode(g, parameter);
  const gradient = isWeight && train.l2 > 0 ? g.add(lossGradient, g.mul(weights, train.l2)) : lossGradient;
  const rate = g.scalar("rate");

  const running = (name: string, decay: number, term: Node): Node => {
    const state = g.state(`${name}:${parameter.name}`, weights.shape, "moment");
    const next = g.add(g.mul(state, decay), term);
    // A running mean that gets no gradient decays into denormals.
    g.assign(state, g.map("flush", next));
    return next;
  };

  // `reach` is how far a steady gradient of 1 moves a weight in a step, which scales the L1 threshold.
  let next: Node, reach: Node;
  switch (optimizer.kind) {
    case "lbfgs":
    case "cocoa":
      return bug(`${optimizer.kind} has no update of single parameters`);
    case "gd":
    case "sgd": {
      const momentum = optimizer.kind === "sgd" ? optimizer.momentum : 0;
      next = g.sub(weights, g.mul(rate, momentum > 0 ? running("velocity", momentum, gradient) : gradient));
      reach = g.mul(rate, 1 / (1 - momentum));
      break;
    }
    case "adam":
    case "adamw": {
      const { beta1, beta2, epsilon } = optimizer;
      const mean = running("mean", beta1, g.mul(gradient, 1 - beta1));
      const square = running("square", beta2, g.mul(g.mul(gradient, gradient), 1 - beta2));
      const decays = optimizer.kind === "adamw" && isWeight;
      // Both corrections are folded into scalars, which a kernel computes once.
      const first = g.scalar("correction1");
      const second = g.scalar("correction2");
      const scaled = g.div(g.div(g.mul(rate, first), second), g.add(g.sqrt(square), g.div(epsilon, second)));
      reach = g.div(scaled, first);
      const kept = decays ? g.mul(weights, g.sub(1, g.mul(rate, optimizer.decay))) : weights;
      next = g.sub(kept, g.mul(scaled, mean));
      break;
    }
  }
  if (isWeight && train.l1 > 0) {
    const threshold = g.mul(reach, train.l1);
    next = g.sub(next, g.min(g.max(next, g.neg(threshold)), threshold));
  }
  g.assign(weights, next);
}
