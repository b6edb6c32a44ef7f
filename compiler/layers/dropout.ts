import type { LayerDefinition, LayerOf } from "./layer.js";

export const dropout: LayerDefinition<LayerOf<"dropout">> = {
  build({ g, training }, { layer: { rate }, name, stream }, [x]) {
    if (!training || rate === 0) return x;
    return g.within(name, () => g.mul(x, g.ifGreater(rate, g.random(stream, x.shape), 0, 1 / (1 - rate))));
  },
};
