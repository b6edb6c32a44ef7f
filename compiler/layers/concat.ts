import { byPixels, countPixels, type LayerDefinition, type LayerOf } from "./layer.js";
import { unifyShapes } from "./merges.js";

export const concat: LayerDefinition<LayerOf<"concat">> = {
  merge: {
    shape(a, b) {
      const pixels = unifyShapes(a.slice(0, -1), b.slice(0, -1));
      return pixels && [...pixels, a[a.length - 1] + b[b.length - 1]];
    },
    describe: (a, b) => `put ${a} and ${b} side by side`,
    help: "images must agree in height and width, as `padding: same` keeps them; or end each branch with `flatten`",
  },

  build: (context, { name, output }, branches) =>
    context.g.within(name, () => context.g.concat(branches.map((x) => byPixels(context, x, countPixels(output))))),
};
