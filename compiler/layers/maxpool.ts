import { poolingView } from "../graph/windows.js";
import { inferPoolShape, poolWindow } from "./images.js";
import type { LayerDefinition, LayerOf } from "./layer.js";

export const maxpool: LayerDefinition<LayerOf<"maxpool">> = {
  takesImages: true,

  outputShape: inferPoolShape,

  maxPoolTile: (layer) => (poolWindow(layer).stride === layer.size ? layer.size : undefined),

  build: ({ g, rows }, { layer, name, input }, x) =>
    g.within(name, () => {
      const windows = g.view(x, poolingView(rows, input, poolWindow(layer)));
      return g.pool("max", windows, layer.size * layer.size);
    }),
};
