import { countElements } from "../graph/view.js";
import { poolingView } from "../graph/windows.js";
import { inferPoolShape, poolWindow, toSides } from "./images.js";
import type { LayerDefinition, LayerOf } from "./layer.js";

export const avgpool: LayerDefinition<LayerOf<"avgpool">> = {
  takesImages: true,

  outputShape: inferPoolShape,

  build: ({ g, rows }, { layer, name, input }, [x]) =>
    g.within(name, () => {
      const windows = g.view(x, poolingView(rows, input, poolWindow(layer)));
      const area = countElements(toSides(layer.size));
      return g.mul(g.pool("sum", windows, area), 1 / area);
    }),
};
