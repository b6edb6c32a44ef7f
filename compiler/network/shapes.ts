// Shape inference and the checks that need it. It runs with or without data: what only the data can say stays NaN.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { groupDigits, quote } from "../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION, type Spec } from "../../grammar/schema/vocabulary.js";
import { countElements } from "../graph/view.js";
import {
  declareParameters,
  inferOutputShape,
  isWindowed,
  showDimensions,
  type Dimensions,
  type LayerInstance,
  type Parameter,
} from "../layers/layer.js";
import { checkOutput, checkPrediction, chooseLoss, lastActivation, statedTask, type Output } from "./output.js";
import type { Profile } from "./profile.js";

/** 4 GiB of f32 weights, before any gradient or moment: far past what a CPU trains. */
const MAX_PARAMETERS = 2 ** 30;

export interface Network extends Output {
  readonly layers: readonly LayerInstance[];
  readonly parameters: readonly Parameter[];
  /** Of a row as the kernels have it. */
  readonly inputs: number;
  readonly sparse: boolean;
  readonly outputs: number;
}

export const parameterCount = (parameters: readonly Parameter[]): number =>
  parameters.reduce((sum, { dimensions }) => sum + countElements(dimensions), 0);

/** Whether the first layer that cares about its input's shape wants an image. */
export function takesImages({ network }: Spec): boolean {
  const first = network.find(({ kind }) => kind !== "dropout" && kind !== "activation");
  return first !== undefined && isWindowed(first);
}

/** The network comes back only if there is a profile and no error. */
export function inferShapes(
  located: LocatedSpec,
  profile?: Profile,
): { network?: Network; layers: readonly LayerInstance[]; diagnostics: Diagnostic[] } {
  const { spec, at, isSound } = located;
  const diagnostics: Diagnostic[] = [];
  const task = profile?.task ?? statedTask(spec);
  const outputs = task === "regression" ? 1 : (profile?.classes.length ?? NaN);
  const stated = spec.features.shape?.length === 2 ? undefined : spec.features.shape;
  let shape: Dimensions = profile?.active
    ? [profile.active]
    : (profile?.shape ?? stated ?? (takesImages(spec) ? [NaN, NaN, NaN] : [NaN]));

  const stages: LayerInstance[] = [];
  let total = 0;
  for (const [index, layer] of spec.network.entries()) {
    const name = `${layer.kind}_${stages.filter((stage) => stage.layer.kind === layer.kind).length + 1}`;
    let output = inferOutputShape(layer, shape, outputs);
    if ("message" in output) {
      diagnostics.push(diagnose("shape", `${quote(name)} ${output.message}`, at(["network", index]), output.help));
      // Go on as if the input had fitted, to find the errors further down.
      output = layer.kind === "dense" ? [layer.units === "outputs" ? outputs : layer.units] : [NaN, NaN, NaN];
    }
    // An SVM's one output becomes one for each class against the rest.
    if (spec.train.optimizer.kind === "cocoa" && layer.kind === "dense" && [1, "outputs"].includes(layer.units))
      output = [outputs === 2 ? 1 : outputs];
    const parameters = declareParameters(layer, name, shape, output);
    const before = total;
    total += parameterCount(parameters) || 0;
    if (before <= MAX_PARAMETERS && total > MAX_PARAMETERS) {
      const message = `${quote(name)}, from ${showDimensions(shape)} to ${showDimensions(output)}, brings the network to ${groupDigits(total)} parameters`;
      diagnostics.push(
        diagnose(
          "tooLarge",
          message,
          at(["network", index]),
          `the limit is ${groupDigits(MAX_PARAMETERS)}; use fewer units`,
        ),
      );
    }
    if (countElements(output) > MAX_DIMENSION && !(countElements(shape) > MAX_DIMENSION)) {
      const message = `${quote(name)} gives ${showDimensions(output)}, more than ${groupDigits(MAX_DIMENSION)} values for one row`;
      diagnostics.push(diagnose("tooLarge", message, at(["network", index]), "use fewer filters, or a stride"));
    }
    stages.push({ layer, name, index, input: shape, output, parameters });
    shape = output;
  }
  if (stages.length > 0 && [["network"], ["data", "task"], ["train", "loss"]].every(isSound)) {
    diagnostics.push(...checkOutput(located, stages, task, profile?.classes.length));
  }
  if (stages.length > 0 && isSound(["network"]))
    diagnostics.push(...checkPrediction(located, task, shape[0], profile?.classes.length));
  if (profile?.sparse && stages.at(0)?.layer.kind !== "dense") {
    diagnostics.push(
      diagnose("shape", "sparse rows can only go into a `dense` layer", at(["network", 0]), "compile the spec again"),
    );
  }
  if (!profile || diagnostics.length > 0 || stages.length === 0) return { layers: stages, diagnostics };
  const network: Network = {
    layers: stages,
    parameters: stages.flatMap(({ parameters }) => parameters),
    inputs: countElements(stages[0].input),
    sparse: profile.sparse ?? false,
    outputs: shape[0],
    task: profile.task,
    loss: chooseLoss(spec, task, shape[0]),
    lastActivation: lastActivation(spec),
  };
  return { network, layers: stages, diagnostics };
}
