// Walks over a network, whose layers may hold other layers.
import type { Path } from "../syntax/tree.js";
import { traitsOf, type Layer } from "./vocabulary.js";

export interface PlacedLayer {
  readonly layer: Layer;
  /** For `LocatedSpec.at`. */
  readonly path: Path;
}

const placeLayers = (layers: readonly Layer[], path: Path = ["network"]): PlacedLayer[] =>
  layers.map((layer, i) => ({ layer, path: [...path, i] }));

/** The layers directly inside a container. Any other layer has none. */
const childrenOf = ({ layer, path }: PlacedLayer): PlacedLayer[] =>
  "layers" in layer ? placeLayers(layer.layers, [...path, layer.kind, "layers"]) : [];

/** Every layer, at any depth, in the order in which they are written. */
export function allLayers(network: readonly Layer[]): PlacedLayer[] {
  const visit = (placed: PlacedLayer): PlacedLayer[] => [placed, ...childrenOf(placed).flatMap(visit)];
  return placeLayers(network).flatMap(visit);
}

/** A sequence with its chains and lone branches written out, and without the layers that do nothing. */
function flattenSequence(sequence: readonly PlacedLayer[]): PlacedLayer[] {
  return sequence.flatMap((placed) => {
    const { wiring, isIdentity } = traitsOf(placed.layer);
    const children = childrenOf(placed);
    if (wiring === "sequence" || (wiring === "branches" && children.length === 1)) return flattenSequence(children);
    return isIdentity ? [] : [placed];
  });
}

/** The network's outermost layers, from input to output. */
export const trunkOf = (network: readonly Layer[]): PlacedLayer[] => flattenSequence(placeLayers(network));

/** The sequences whose outputs a container combines. An empty one gives the container's input. */
export function branchesOf(placed: PlacedLayer): PlacedLayer[][] {
  const children = childrenOf(placed);
  if (traitsOf(placed.layer).wiring === "skip") return [[], flattenSequence(children)];
  return children.map((child) => flattenSequence([child]));
}
