import { checkImage } from "./images.js";
import { byPixels, countPixels, type LayerDefinition, type LayerOf } from "./layer.js";

export const global_avgpool: LayerDefinition<LayerOf<"global_avgpool">> = {
  takesImages: true,

  outputShape(_, input) {
    const mismatch = checkImage(input);
    return mismatch ? { ...mismatch, assumedOutput: input } : [input[2]];
  },

  build(context, { name, input }, [x]) {
    const { g } = context;
    const pixels = countPixels(input);
    return g.within(name, () => g.mul(g.pool("sum", byPixels(context, x, pixels), pixels), 1 / pixels));
  },
};
