// An activation as a layer of its own. Every layer's activation is applied after `build`, so this one only reshapes.
import { countElements } from "../graph/view.js";
import type { LayerDefinition, LayerOf } from "./layer.js";

export const activation: LayerDefinition<LayerOf<"activation">> = {
  build({ g }, { layer, name, input }, x) {
    if (layer.name === "linear") return x;
    // One row for each pixel, since softmax goes across a pixel's channels.
    const channels = input[input.length - 1];
    return g.within(name, () => g.reshape(x, [countElements(x.shape) / channels, channels]));
  },
};
