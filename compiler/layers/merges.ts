// What the containers that combine their branches share.
import type { Container } from "../../grammar/schema/vocabulary.js";
import { byPixels, countPixels, type Dimensions, type LayerDefinition, type Merge } from "./layer.js";

/** The one shape that both may be, where a size that only the data can give fits any other. */
export function unifyShapes(a: Dimensions, b: Dimensions): Dimensions | undefined {
  const fits = a.length === b.length && a.every((size, i) => !(size < b[i] || size > b[i]));
  return fits ? a.map((size, i) => (Number.isNaN(size) ? b[i] : size)) : undefined;
}

/** A container whose branches have one shape, and are combined value by value. */
export function elementwiseMerge(op: "add" | "mul", wording: Omit<Merge, "shape">): LayerDefinition<Container> {
  return {
    merge: { ...wording, shape: unifyShapes },

    build: (context, { name, output }, branches) =>
      context.g.within(name, () =>
        branches.map((x) => byPixels(context, x, countPixels(output))).reduce((a, b) => context.g.map(op, a, b)),
      ),
  };
}
