import {
  byPixels,
  countPixels,
  parameterNode,
  scaleAndShift,
  showDimensions,
  type LayerDefinition,
  type LayerOf,
} from "./layer.js";

export const layernorm: LayerDefinition<LayerOf<"layernorm">> = {
  checkInput(_, input) {
    if (input.at(-1) !== 1) return undefined;
    return {
      message: `gets ${showDimensions(input)}, and one value less its own mean is always 0`,
      help:
        input.length > 1
          ? "put it after a `conv2d`, or use `batchnorm`"
          : "put it after a wider layer, or use `batchnorm`",
    };
  },

  parameters: ({ name, input }) => scaleAndShift(name, input),

  build(context, { layer, name, input, parameters }, [given]) {
    const { g } = context;
    const [scale, shift] = parameters.map((parameter) => parameterNode(g, parameter));
    return g.within(name, () => {
      const x = byPixels(context, given, countPixels(input));
      const share = 1 / x.shape[1];
      const deviation = g.sub(x, g.mul(g.sumOfRow(x), share));
      const variance = g.mul(g.sumOfRow(g.mul(deviation, deviation)), share);
      const standard = g.mul(deviation, g.div(1, g.sqrt(g.add(variance, layer.epsilon))));
      return g.add(g.mul(standard, scale), shift);
    });
  },
};
