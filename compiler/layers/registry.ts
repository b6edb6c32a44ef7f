// Every layer's definition. The type checker requires one for each layer that the vocabulary declares.
import type { Layer } from "../../grammar/schema/vocabulary.js";
import { activation } from "./activation.js";
import { avgpool } from "./avgpool.js";
import { conv2d } from "./conv2d.js";
import { dense } from "./dense.js";
import { dropout } from "./dropout.js";
import { flatten } from "./flatten.js";
import type { LayerDefinition, LayerOf } from "./layer.js";
import { maxpool } from "./maxpool.js";

const DEFINITIONS: { readonly [Kind in Layer["kind"]]: LayerDefinition<LayerOf<Kind>> } = {
  activation,
  avgpool,
  conv2d,
  dense,
  dropout,
  flatten,
  maxpool,
};

/** The definition's methods must be given this same layer: their types no longer say which kind they take. */
export const definitionOf = (layer: Layer): LayerDefinition<Layer> => DEFINITIONS[layer.kind];

export const acceptsSparseRows = (layer: Layer): boolean => definitionOf(layer).buildSparse !== undefined;

export const keepsShape = (layer: Layer): boolean => definitionOf(layer).outputShape === undefined;
