// The statistics are those of one partition's share of the batch, so a step needs no exchange between partitions.
import { MINIBATCH } from "../../grammar/schema/vocabulary.js";
import type { Node } from "../graph/graph.js";
import { repeatRowsView } from "../graph/view.js";
import {
  byPixels,
  countPixels,
  parameterNode,
  scaleAndShift,
  type Context,
  type LayerDefinition,
  type LayerOf,
} from "./layer.js";

/**
 * The output for the rows that only fill up a short batch. Their gradient is 0 times each later slope, so it must not be
 * a round number, at which a user's function may have an infinite one.
 */
const FILLER = 0.618;

/** A column that is 1 for each pixel of a real row, and 0 for those of the rows that only fill up a short batch. */
function buildMask({ g, rows }: Context, pixels: number): Node {
  const mask = g.ifGreater(g.scalar("count"), g.row(rows), 1, 0);
  return pixels > 1 ? g.view(mask, repeatRowsView(mask.shape, pixels)) : mask;
}

export const batchnorm: LayerDefinition<LayerOf<"batchnorm">> = {
  checkInput(_, input, { spec: { train, distribute } }) {
    // The other solvers refuse the layer whatever the batch.
    const isOneRow = train.batch <= distribute.partitions && MINIBATCH.includes(train.optimizer.kind);
    if (countPixels(input) !== 1 || !isOneRow) return undefined;
    const share = distribute.partitions > 1 ? "each partition's share of a batch" : "a batch";
    return {
      problem: "conflict",
      message: `needs several rows to take statistics from, but ${share} is one row`,
      help: "raise `train.batch`, or use `layernorm`",
    };
  },

  parameters: ({ layer: { momentum }, name, input }) => [
    ...scaleAndShift(name, input),
    { name: `${name}.mean`, dimensions: input.slice(-1), role: "statistic", momentum },
    { name: `${name}.variance`, dimensions: input.slice(-1), role: "statistic", momentum, initial: 1 },
  ],

  build(context, { layer, name, input, parameters }, [given]) {
    const { g, training, statistics } = context;
    const [scale, shift, runningMean, runningVariance] = parameters.map((parameter) => parameterNode(g, parameter));
    const pixels = countPixels(input);
    const x = g.within(name, () => byPixels(context, given, pixels));
    const factorFor = (variance: Node): Node => g.div(scale, g.sqrt(g.add(variance, layer.epsilon)));
    if (!training) return g.within(name, () => g.add(g.mul(g.sub(x, runningMean), factorFor(runningVariance)), shift));

    const mask = g.within(`${name} mask`, () => buildMask(context, pixels));
    const count = g.within(name, () => g.mul(g.scalar("count"), pixels));
    const mean = g.within(`${name} mean`, () => g.div(g.sumOfColumn(g.mul(x, mask)), count));
    // The mean's gradient goes round the full-size tensors, through `offset`, which saves a sum over the batch. The
    // variance does not change with the mean that it is taken about, to first order, so it needs no such path.
    const fixedMean = g.within(name, () => g.detach(mean));
    const deviation = g.within(name, () => g.mul(g.sub(x, fixedMean), mask));
    const squares = g.within(`${name} variance`, () => g.sumOfColumn(g.mul(deviation, deviation)));
    return g.within(name, () => {
      const factor = factorFor(g.div(squares, count));
      const offset = g.sub(shift, g.mul(g.sub(mean, fixedMean), factor));
      statistics.set(parameters[2], mean);
      // Unbiased, as in PyTorch. A last batch of one value says nothing of the variance.
      statistics.set(parameters[3], g.ifGreater(count, 1, g.div(squares, g.sub(count, 1)), runningVariance));
      return g.ifGreater(mask, 0, g.add(g.mul(deviation, factor), offset), FILLER);
    });
  },
};
