// An activation as a layer of its own. Every layer's activation is applied after `build`, so this one only reshapes.
import { byPixels, countPixels, type LayerDefinition, type LayerOf } from "./layer.js";

export const activation: LayerDefinition<LayerOf<"activation">> = {
  // One row for each pixel, since softmax goes across a pixel's channels.
  build: (context, { layer, name, input }, [x]) =>
    layer.name === "linear" ? x : context.g.within(name, () => byPixels(context, x, countPixels(input))),
};
