// A network as graphs: forward, loss and backward. solvers.ts makes training programs of them.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { differentiate } from "../graph/autodiff.js";
import { GraphBuilder } from "../graph/builder.js";
import type { Graph, Node } from "../graph/graph.js";
import { countElements } from "../graph/view.js";
import { absorbs, activate, expand, parameterNode, type Context, type Parameter } from "../layers/layer.js";
import type { Kernel, ProgramName } from "../plan/plan.js";
import { buildProbabilities, LOSSES } from "./losses.js";
import { findLink } from "./output.js";
import type { Network } from "./shapes.js";

export interface ProgramGraph {
  readonly name: ProgramName;
  readonly rows: number;
  readonly graph: Graph;
  /** For a program that is no tensor graph: its one kernel. */
  readonly kernel?: Kernel;
}

/** The states that the runtime reads, beside the parameters. */
export const RESULTS = {
  /** Every call adds its rows' losses. */
  loss: "loss",
  /** One score per output: before a last softmax or sigmoid of a classifier, else the output itself. */
  raw: "raw",
  /** One per class, if the model has them. */
  probabilities: "probabilities",
  /** What `dot` adds to, and L-BFGS's `update` adds its penalty to. */
  total: "total",
} as const;

/** The states of a program that imputes and scales its own inputs. */
export const SCALING = { fill: "features:fill", center: "features:center", factor: "features:factor" } as const;

function scaled(g: GraphBuilder, x: Node): Node {
  const [fill, center, factor] = Object.values(SCALING).map((name) => g.state(name, [1, x.shape[1]]));
  return g.within("scaling", () => g.mul(g.sub(g.ifEqual(x, x, x, fill), center), factor));
}

interface Forward {
  readonly raw: Node;
  readonly output: Node;
}

function forward(context: Context, { layers: stages, inputs, sparse }: Network, scales = false): Forward {
  const { g, rows } = context;
  let output = sparse ? undefined : g.within("gather", () => g.gather("features", [rows, inputs]));
  if (output && scales) output = scaled(g, output);
  let raw = output;
  for (let i = 0; i < stages.length; i++) {
    const stage = stages[i];
    const before = expand(context, stage, output, absorbs(stage, stages[i + 1]) ? stages[++i] : undefined);
    const after = activate(g, stage, before);
    if (stage.layer.kind === "flatten") raw &&= g.reshape(raw, after.shape);
    else if (after !== output) raw = before;
    output = after;
  }
  return raw && output ? { raw, output } : bug("a network has no layers");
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
  const link = findLink(network);
  g.assign(g.state(RESULTS.raw, raw.shape), link ? raw : output);
  if (!link) return;
  const probabilities = g.within("probabilities", () => buildProbabilities(g, link, raw));
  g.assign(g.state(RESULTS.probabilities, probabilities.shape), probabilities);
}

export function program(
  name: ProgramName,
  rows: number,
  training: boolean,
  build: (context: Context) => void,
): ProgramGraph {
  const g = new GraphBuilder();
  build({ g, rows, training });
  return { name, rows, graph: g.finish() };
}

export function backward(
  context: Context,
  network: Network,
  use: (parameter: Parameter, gradient: Node) => void,
): void {
  const { g } = context;
  const losses = lossOf(context, network, forward(context, network));
  const states = network.parameters.map((parameter) => parameterNode(g, parameter));
  differentiate(g, losses, g.scalar("weight"), states).forEach((gradient, i) => use(network.parameters[i], gradient));
}

/** Enough rows to pay for packing the weights, but no more activations than a second-level cache or two holds. */
export function scoringRows({ layers: stages, inputs, sparse }: Network, most = Infinity): number {
  const widest = Math.max(sparse ? 1 : inputs, ...stages.map(({ output }) => countElements(output)));
  return Math.max(1, Math.min(most, 256, Math.floor(2 ** 20 / widest)));
}

export function predictionProgram(network: Network, rows: number, scales = false): ProgramGraph {
  return program("predict", rows, false, (context) => storeScores(context, network, forward(context, network, scales)));
}

/** Scores rows, and adds up their losses. */
export function evaluationProgram(network: Network, rows: number): ProgramGraph {
  return program("evaluate", rows, false, (context) => {
    const result = forward(context, network);
    storeScores(context, network, result);
    lossOf(context, network, result);
  });
}
