import { countElements } from "../graph/view.js";
import { buildAffine, showDimensions, weightAndBias, type LayerDefinition, type LayerOf } from "./layer.js";

export const dense: LayerDefinition<LayerOf<"dense">> = {
  units: ({ units }) => units,

  outputShape({ units }, input, { outputs }) {
    const output = [units === "outputs" ? outputs : units];
    if (input.length === 1) return output;
    return {
      message: `needs a flat input such as ${showDimensions([countElements(input)])}, but gets ${showDimensions(input)}`,
      help: "put `flatten` before it",
      assumedOutput: output,
    };
  },

  parameters: ({ layer, name, input, output }) => weightAndBias(name, [input[input.length - 1], output[0]], layer.bias),

  build: ({ g }, instance, [x]) =>
    buildAffine(g, instance, (weight) => g.within(`${instance.name} product`, () => g.matmul(x, weight))),

  buildSparse: ({ g, rows }, instance) =>
    buildAffine(g, instance, (weight) => g.within(`${instance.name} sparse product`, () => g.sparse(weight, rows))),
};
