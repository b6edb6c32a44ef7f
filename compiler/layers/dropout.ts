import type { LayerDefinition, LayerOf } from "./layer.js";

export const dropout: LayerDefinition<LayerOf<"dropout">> = {
  build({ g, training }, { layer: { rate }, name, index }, x) {
    if (!training || rate === 0) return x;
    // The layer's index is its random stream, so that no two layers share a mask.
    return g.within(name, () => g.mul(x, g.ifGreater(rate, g.random(index, x.shape), 0, 1 / (1 - rate))));
  },
};
