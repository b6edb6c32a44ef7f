import { countElements } from "../graph/view.js";
import { poolingView } from "../graph/windows.js";
import { inferPoolShape, poolWindow, toSides } from "./images.js";
import type { LayerDefinition, LayerOf } from "./layer.js";

export const maxpool: LayerDefinition<LayerOf<"maxpool">> = {
  takesImages: true,

  outputShape: inferPoolShape,

  maxPoolTile: (layer) => {
    const { size, stride } = poolWindow(layer);
    return size.join() === stride.join() ? size : undefined;
  },

  build: ({ g, rows }, { layer, name, input }, [x]) =>
    g.within(name, () => {
      const windows = g.view(x, poolingView(rows, input, poolWindow(layer)));
      return g.pool("max", windows, countElements(toSides(layer.size)));
    }),
};
