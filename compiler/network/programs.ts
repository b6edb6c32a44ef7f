// A network as graphs: forward, loss and backward. solvers.ts builds the training programs from these.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { activationOf, traitsOf } from "../../grammar/schema/vocabulary.js";
import { differentiate } from "../graph/autodiff.js";
import { GraphBuilder } from "../graph/builder.js";
import type { Graph, Node } from "../graph/graph.js";
import { countElements } from "../graph/view.js";
import { parameterNode, type AbsorbedPool, type Context, type LayerInstance, type Parameter } from "../layers/layer.js";
import { definitionOf } from "../layers/registry.js";
import type { Kernel, ProgramName } from "../plan/plan.js";
import { buildProbabilities, LOSSES } from "./losses.js";
import { findLink } from "./output.js";
import type { Network } from "./shapes.js";

export interface ProgramGraph {
  readonly name: ProgramName;
  readonly rows: number;
  readonly graph: Graph;
  /** The only kernel of a program that is not a tensor graph. `graph` is then empty. */
  readonly kernel?: Kernel;
}

/** The states that the runtime reads, beside the parameters. */
export const RESULTS = {
  /** A running total, to which every call adds its rows' losses. */
  loss: "loss",
  /** One score per output: before a last softmax or sigmoid of a classifier, else the output itself. */
  raw: "raw",
  /** One per class, if the model gives probabilities. */
  probabilities: "probabilities",
  /** A running total of the `dot` program's results, and of the penalty in L-BFGS's `update`. */
  total: "total",
} as const;

/** The states of a program that imputes and scales its own inputs. */
export const SCALING = { fill: "features:fill", center: "features:center", factor: "features:factor" } as const;

function buildScaling(g: GraphBuilder, x: Node): Node {
  const [fill, center, factor] = Object.values(SCALING).map((name) => g.state(name, [1, x.shape[1]]));
  // A missing value is NaN, which differs from itself.
  return g.within("scaling", () => g.mul(g.sub(g.ifEqual(x, x, x, fill), center), factor));
}

/** The network's output before and after its last activation. */
interface Forward {
  readonly raw: Node;
  readonly output: Node;
}

interface ForwardOptions {
  /** The program imputes and scales its own inputs. */
  readonly scales?: boolean;
  /** If false, a layer computes the max pool that follows it only where the scores could depend on that. */
  readonly absorbsPools?: boolean;
}

/** `next`, if it is a max pool that `instance` can compute. */
function findAbsorbedPool({ layer }: LayerInstance, next: LayerInstance | undefined): AbsorbedPool | undefined {
  const size = next && definitionOf(next.layer).maxPoolTile?.(next.layer);
  return next && size && definitionOf(layer).absorbsMaxPool?.(layer, size) ? { name: next.name, size } : undefined;
}

/** The layer up to its activation. Without `x`, the layer reads the data set's sparse rows. */
function buildLayer(context: Context, instance: LayerInstance, x: Node | undefined, pool?: AbsorbedPool): Node {
  const definition = definitionOf(instance.layer);
  if (x) return definition.build(context, instance, x, pool);
  return definition.buildSparse?.(context, instance) ?? bug(`${instance.name} cannot read sparse rows`);
}

function buildActivation(g: GraphBuilder, { layer, name }: LayerInstance, x: Node): Node {
  const activation = activationOf(layer);
  return g.within(`${name} ${activation}`, () => ACTIVATIONS[activation].apply(x, g));
}

function forward(
  context: Context,
  { layers, inputs, sparse }: Network,
  { scales = false, absorbsPools = true }: ForwardOptions = {},
): Forward {
  const { g, rows } = context;
  let output = sparse ? undefined : g.within("gather", () => g.gather("features", [rows, inputs]));
  if (output && scales) output = buildScaling(g, output);
  let raw = output;
  const lastWeighted = layers.findLastIndex(({ parameters }) => parameters.length > 0);
  for (let i = 0; i < layers.length; i++) {
    const instance = layers[i];
    // After the last weights, absorbing a pool decides whether `raw` is taken before or after the activation.
    const pool = absorbsPools || i >= lastWeighted ? findAbsorbedPool(instance, layers.at(i + 1)) : undefined;
    if (pool) i++;
    const before = buildLayer(context, instance, output, pool);
    const after = buildActivation(g, instance, before);
    // A layer that changes no value, such as dropout in prediction, leaves the last activation where it was.
    if (traitsOf(instance.layer).onlyReshapes) raw &&= g.reshape(raw, after.shape);
    else if (after !== output) raw = before;
    output = after;
  }
  return raw && output ? { raw, output } : bug("a network has no layers");
}

/** Each real row's loss, and 0 for the rows that only fill up a short batch. Adds their sum to the running total. */
function buildLoss({ g, rows }: Context, { task, loss, outputs, weighted }: Network, { raw, output }: Forward): Node {
  const losses = g.within(loss, () => {
    const target = g.gather("targets", [rows, 1]);
    const expected = task === "regression" || outputs === 1 ? target : g.ifEqual(g.column(outputs), target, 1, 0);
    const count = g.scalar("count");
    const row = g.row(rows);
    const plain = LOSSES[loss].of(g, { raw, output, expected });
    return g.ifGreater(count, row, weighted ? g.mul(plain, g.gather("weights", [rows, 1])) : plain, 0);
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

/** Builds the forward pass, the loss and the gradients, and hands each parameter's gradient to `use`. */
export function backward(
  context: Context,
  network: Network,
  use: (parameter: Parameter, gradient: Node) => void,
): void {
  const { g } = context;
  const losses = buildLoss(context, network, forward(context, network));
  const states = network.parameters.map((parameter) => parameterNode(g, parameter));
  differentiate(g, losses, g.scalar("weight"), states).forEach((gradient, i) => use(network.parameters[i], gradient));
}

/** Enough rows in a call to pay for packing the weights. */
const MAX_SCORING_ROWS = 256;
/** The values of one layer in a call: about what one or two second-level caches hold. */
const MAX_SCORING_VALUES = 2 ** 20;

/** How many rows a program that scores takes in one call. */
export function scoringRows({ layers, inputs, sparse }: Network, maxRows = Infinity): number {
  const widest = Math.max(sparse ? 1 : inputs, ...layers.map(({ output }) => countElements(output)));
  return Math.max(1, Math.min(maxRows, MAX_SCORING_ROWS, Math.floor(MAX_SCORING_VALUES / widest)));
}

export function predictionProgram(network: Network, rows: number, scales = false): ProgramGraph {
  return program("predict", rows, false, (context) =>
    storeScores(context, network, forward(context, network, { scales })),
  );
}

/**
 * The prediction program's graph, for exporters. It takes dense, scaled rows, and a hidden layer's pool stays behind the
 * activation, which is the order that other runtimes fuse.
 */
export function exportGraph(network: Network, rows: number): Graph {
  return program("predict", rows, false, (context) =>
    storeScores(context, network, forward(context, { ...network, sparse: false }, { absorbsPools: false })),
  ).graph;
}

/** Scores rows, and adds up their losses. */
export function evaluationProgram(network: Network, rows: number): ProgramGraph {
  return program("evaluate", rows, false, (context) => {
    const result = forward(context, network);
    storeScores(context, network, result);
    buildLoss(context, network, result);
  });
}
