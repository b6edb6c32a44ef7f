// Warns of networks that would train, but not as their author means. These need no data.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import { isDefinedCall, showCall, type FunctionCall, type Functions } from "../../grammar/schema/functions.js";
import { activationOf, type ActivationUse } from "../../grammar/schema/vocabulary.js";
import { differentiate } from "../graph/autodiff.js";
import { GraphBuilder } from "../graph/builder.js";
import { INPUT, type LayerInstance } from "../layers/layer.js";
import { buildCall } from "./functions.js";

/** The activations that make scores into probabilities. */
const LINKS: readonly ActivationUse[] = ["softmax", "sigmoid"];

/** Whether no gradient reaches the function's first input. */
function isFlat(functions: Functions, call: FunctionCall): boolean {
  const g = new GraphBuilder();
  const inputs = functions[call.name].inputs.map((name) => g.state(name, [1, 1]));
  const [gradient] = differentiate(g, buildCall({ g, functions, training: true }, call, inputs), 1, inputs.slice(0, 1));
  return gradient.op === "constant" && gradient.value === 0;
}

function* checkSlopes({ spec, at }: LocatedSpec, layers: readonly LayerInstance[]): Generator<Diagnostic> {
  const {
    functions = {},
    train: { loss },
  } = spec;
  const help = "a choice between constants has none; use a smooth form, such as `sigmoid(10 * x)` for a step";
  const warn = ({ name }: FunctionCall, consequence: string): Diagnostic =>
    diagnose("suspicious", `${quote(name)} has no slope, so ${consequence}`, at(["functions", name], "key"), help);
  // A step on the inputs themselves is harmless.
  const followsParameters: boolean[] = [];
  const uses = new Map<string, FunctionCall>();
  for (const [i, { layer, sources, parameters }] of layers.entries()) {
    followsParameters[i] =
      parameters.length > 0 || sources.some((source) => source !== INPUT && followsParameters[source]);
    const activation = activationOf(layer);
    if (followsParameters[i] && typeof activation === "object") uses.set(showCall(activation), activation);
  }
  for (const call of uses.values())
    if (isFlat(functions, call)) yield warn(call, "the layers before it cannot learn through it");
  if (typeof loss === "object" && isDefinedCall(loss, functions) && isFlat(functions, loss))
    yield warn(loss, "as a loss it cannot train the network");
}

/** A last container's result is taken for scores, so probabilities in its branches would be squashed again. */
function* checkLastBranches({ spec, at }: LocatedSpec, layers: readonly LayerInstance[]): Generator<Diagnostic> {
  const last = layers.at(-1);
  if (!last || last.sources.length < 2 || spec.data.task === "regression") return;
  const activations = last.sources.map((source) => (source === INPUT ? "linear" : activationOf(layers[source].layer)));
  const [link] = activations;
  if (typeof link !== "string" || !activations.every((activation) => LINKS.includes(activation))) return;
  const message = `every branch of ${quote(last.name)} ends in ${link}, but its result is taken for raw scores, not probabilities`;
  yield diagnose(
    "suspicious",
    message,
    at(last.path),
    `leave the branches linear, and put \`activation(${link})\` after it`,
  );
}

export const findPitfalls = (located: LocatedSpec, layers: readonly LayerInstance[]): Diagnostic[] => [
  ...checkSlopes(located, layers),
  ...(located.isSound(["network"]) ? checkLastBranches(located, layers) : []),
];
