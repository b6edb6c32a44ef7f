// The first weights.
import { matrixShape, type Parameter } from "../../compiler/layers/layer.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Floats } from "../../data/floats.js";
import { deriveKey, STREAMS, uniform } from "../../data/random.js";
import { ACTIVATIONS } from "../../grammar/schema/activations.js";
import { activationOf, type Spec } from "../../grammar/schema/vocabulary.js";
import { sparkRandom } from "./spark-random.js";

/** Weights are uniform between plus and minus this. */
function limitOf(method: "glorot" | "he", { dimensions }: Parameter): number {
  const elements = dimensions.reduce((a, b) => a * b);
  const fanIn = elements / dimensions[dimensions.length - 1];
  const fanOut = elements / dimensions[dimensions.length - 2];
  return Math.sqrt(6 / (method === "he" ? fanIn : fanIn + fanOut));
}

/** Writes over zeros. */
export function initialize(
  { init, seed }: Spec["train"],
  { layers: stages }: Network,
  valuesOf: (name: string) => Floats,
): void {
  if (init === "zeros") return;
  if (init === "spark") {
    const next = sparkRandom(seed);
    for (const { parameters } of stages) {
      for (const { name } of parameters) {
        const values = valuesOf(name);
        const [fanIn] = matrixShape(parameters[0]);
        for (let i = 0; i < values.length; i++) values[i] = (next() * 4.8 - 2.4) / Math.sqrt(fanIn);
      }
    }
    return;
  }
  for (const [layer, { index, parameters }] of stages.filter((stage) => stage.parameters.length > 0).entries()) {
    // The activation may be a layer of its own, further on.
    const next = stages.findIndex((stage) => stage.index > index && stage.parameters.length > 0);
    const activations = stages.slice(index, next < 0 ? undefined : next).map((stage) => activationOf(stage.layer));
    const method = init === "auto" ? ACTIVATIONS[activations.find((name) => name !== "linear") ?? "linear"].init : init;
    const [weight] = parameters;
    const values = valuesOf(weight.name);
    const limit = limitOf(method, weight);
    const key = deriveKey(seed, STREAMS.init, layer);
    for (let i = 0; i < values.length; i++) values[i] = (2 * uniform(key, i) - 1) * limit;
  }
}
