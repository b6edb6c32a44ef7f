// The graphs of the programs that train and run a network.
import type { Spec } from "../../grammar/vocabulary.js";
import { differentiate } from "../graph/autodiff.js";
import { GraphBuilder } from "../graph/builder.js";
import type { Graph, Node } from "../graph/graph.js";
import { elementsOf } from "../graph/view.js";
import type { ProgramName } from "../plan/plan.js";
import { activate, expand, matrixOf, type Context, type Parameter } from "./layers.js";
import { LOSSES, probabilitiesOf } from "./losses.js";
import { update } from "./optimizers.js";
import type { Profile } from "./profile.js";
import type { Network } from "./shapes.js";

export interface ProgramGraph {
  readonly name: ProgramName;
  readonly rows: number;
  readonly graph: Graph;
}

/** The states that the runtime reads, beside the parameters. */
export const RESULTS = {
  /** Every call adds its rows' losses. */
  loss: "loss",
  /** One score per output: before a last softmax or sigmoid of a classifier, else the output itself. */
  raw: "raw",
  /** One per class, if the model has them. */
  probabilities: "probabilities",
} as const;

export function linkOf({ task, loss, lastActivation }: Network): "softmax" | "sigmoid" | undefined {
  if (task === "regression") return undefined;
  return lastActivation === "softmax" || lastActivation === "sigmoid" ? lastActivation : LOSSES[loss].link;
}

interface Forward {
  readonly raw: Node;
  readonly output: Node;
}

function forward(context: Context, { stages, inputs }: Network): Forward {
  const { g, rows } = context;
  let output = g.within("gather", () => g.gather("features", [rows, inputs]));
  let raw = output;
  for (const stage of stages) {
    const before = expand(context, stage, output);
    const after = activate(g, stage, before);
    if (after !== output) [raw, output] = [before, after];
  }
  return { raw, output };
}

/** Each real row's loss, and 0 for the rows that only fill up a short batch. Adds their sum to the running total. */
function lossOf({ g, rows }: Context, { task, loss, outputs }: Network, { raw, output }: Forward): Node {
  const losses = g.within(loss, () => {
    const target = g.gather("targets", [rows, 1]);
    const expected = task === "regression" || outputs === 1 ? target : g.ifEqual(g.column(outputs), target, 1, 0);
    return g.ifGreater(g.scalar("count"), g.row(rows), LOSSES[loss].of(g, { raw, output, expected }), 0);
  });
  const total = g.state(RESULTS.loss, [1, 1]);
  g.within("loss total", () => g.assign(total, g.add(total, g.sumOfColumn(losses))));
  return losses;
}

function storeScores({ g }: Context, network: Network, { raw, output }: Forward): void {
  const link = linkOf(network);
  g.assign(g.state(RESULTS.raw, raw.shape), link ? raw : output);
  if (!link) return;
  const probabilities = g.within("probabilities", () => probabilitiesOf(g, link, raw));
  g.assign(g.state(RESULTS.probabilities, probabilities.shape), probabilities);
}

function program(name: ProgramName, rows: number, training: boolean, build: (context: Context) => void): ProgramGraph {
  const g = new GraphBuilder();
  build({ g, rows, training });
  return { name, rows, graph: g.finish() };
}

function backward(context: Context, network: Network, use: (parameter: Parameter, gradient: Node) => void): void {
  const { g } = context;
  const losses = lossOf(context, network, forward(context, network));
  const states = network.parameters.map((parameter) => g.state(parameter.name, matrixOf(parameter)));
  differentiate(g, losses, g.scalar("weight"), states).forEach((gradient, i) => use(network.parameters[i], gradient));
}

const sumOf = (g: GraphBuilder, parameter: Parameter): Node =>
  g.state(`gradient:${parameter.name}`, matrixOf(parameter));

/** Enough rows to pay for packing the weights, but no more activations than a second-level cache or two holds. */
export function scoringRows({ stages, inputs }: Network, most = Infinity): number {
  const widest = Math.max(inputs, ...stages.map(({ output }) => elementsOf(output)));
  return Math.max(1, Math.min(most, 256, Math.floor(2 ** 20 / widest)));
}

export function predictionProgram(network: Network, rows: number): ProgramGraph {
  return program("predict", rows, false, (context) => storeScores(context, network, forward(context, network)));
}

/** The rows that each partition gives to a step. */
export function shareOf({ train, distribute }: Spec, { rows = Infinity }: Profile): number {
  return Math.ceil(Math.min(train.batch, rows) / distribute.partitions);
}

/**
 * A round is `gradient` for each partition, which adds to one sum, and then `update`. With one partition there is
 * no sum to take, and the two fuse into `step`.
 */
export function trainingPrograms(spec: Spec, profile: Profile, network: Network): ProgramGraph[] {
  const { train, distribute } = spec;
  const { partitions } = distribute;
  const share = shareOf(spec, profile);
  const apply = (g: GraphBuilder, parameter: Parameter, gradient: Node): void =>
    g.within(`${train.optimizer.kind} on ${parameter.name}`, () => update(g, train, parameter, gradient));

  const evaluate = program("evaluate", scoringRows(network, profile.rows), false, (context) => {
    const result = forward(context, network);
    storeScores(context, network, result);
    lossOf(context, network, result);
  });
  if (partitions === 1) {
    const step = program("step", share, true, (context) =>
      backward(context, network, (parameter, gradient) => apply(context.g, parameter, gradient)),
    );
    return [step, evaluate];
  }
  const local = program("gradient", share, true, (context) =>
    backward(context, network, (parameter, gradient) => {
      const { g } = context;
      g.within("sum", () => g.assign(sumOf(g, parameter), g.add(sumOf(g, parameter), gradient)));
    }),
  );
  const merge = program("update", 0, true, ({ g }) => {
    for (const parameter of network.parameters) {
      apply(g, parameter, sumOf(g, parameter));
      g.assign(sumOf(g, parameter), 0);
    }
  });
  return [local, merge, evaluate];
}
