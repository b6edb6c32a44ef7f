import { countElements } from "../graph/view.js";
import type { LayerDefinition, LayerOf } from "./layer.js";

export const flatten: LayerDefinition<LayerOf<"flatten">> = {
  outputShape: (_, input) => [countElements(input)],

  build: ({ g, rows }, { name, output }, [x]) => g.within(name, () => g.reshape(x, [rows, output[0]])),
};
