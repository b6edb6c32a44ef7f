// Shape inference and the checks that need it. It runs with or without data: what only the data can say stays NaN.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { groupDigits, quote } from "../../grammar/diagnostics/wording.js";
import { MAX_DIMENSION, type Spec } from "../../grammar/schema/vocabulary.js";
import { countElements } from "../graph/view.js";
import { UNKNOWN_IMAGE } from "../layers/images.js";
import { showDimensions, type Dimensions, type LayerInstance, type Parameter } from "../layers/layer.js";
import { acceptsSparseRows, definitionOf, keepsShape } from "../layers/registry.js";
import { checkOutput, checkPrediction, chooseLoss, lastActivation, statedTask, type Output } from "./output.js";
import type { Profile } from "./profile.js";

/** 4 GiB of f32 weights, before any gradient or moment: far past what a CPU trains. */
const MAX_PARAMETERS = 2 ** 30;

export interface Network extends Output {
  readonly layers: readonly LayerInstance[];
  readonly parameters: readonly Parameter[];
  /** The width of a row in the kernels. In training on sparse rows, only the inputs that occur count. */
  readonly inputs: number;
  readonly sparse: boolean;
  readonly outputs: number;
  /** Each row's loss is multiplied by the row's number in the data set's `weights`. */
  readonly weighted: boolean;
}

export const parameterCount = (parameters: readonly Parameter[]): number =>
  parameters.reduce((sum, { dimensions }) => sum + countElements(dimensions), 0);

/** Whether the first layer that cares about its input's shape wants an image. */
export function takesImages({ network }: Spec): boolean {
  const first = network.find((layer) => !keepsShape(layer));
  return first !== undefined && definitionOf(first).takesImages === true;
}

/** The result has a `network` only if there is a profile and no error. */
export function inferShapes(
  located: LocatedSpec,
  profile?: Profile,
): { network?: Network; layers: readonly LayerInstance[]; diagnostics: Diagnostic[] } {
  const { spec, at, isSound } = located;
  const diagnostics: Diagnostic[] = [];
  const task = profile?.task ?? statedTask(spec);
  const outputs = task === "regression" ? 1 : (profile?.classes.length ?? NaN);
  // A shape of two sizes is an error that the grammar reports.
  const stated = spec.features.shape?.length === 2 ? undefined : spec.features.shape;
  let shape: Dimensions = profile?.active
    ? [profile.active]
    : (profile?.shape ?? stated ?? (takesImages(spec) ? UNKNOWN_IMAGE : [NaN]));

  const layers: LayerInstance[] = [];
  let total = 0;
  for (const [index, layer] of spec.network.entries()) {
    const name = `${layer.kind}_${layers.filter((earlier) => earlier.layer.kind === layer.kind).length + 1}`;
    const definition = definitionOf(layer);
    let output = definition.outputShape?.(layer, shape, outputs) ?? shape;
    if ("message" in output) {
      diagnostics.push(diagnose("shape", `${quote(name)} ${output.message}`, at(["network", index]), output.help));
      output = output.assumedOutput;
    }
    // With more than two classes, an SVM gets one output for each class against the rest.
    const units = definition.units?.(layer);
    if (spec.train.optimizer.kind === "cocoa" && (units === 1 || units === "outputs"))
      output = [outputs === 2 ? 1 : outputs];
    const instance = { layer, name, index, input: shape, output };
    const parameters = definition.parameters?.(instance) ?? [];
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
    layers.push({ ...instance, parameters });
    shape = output;
  }
  if (layers.length > 0 && [["network"], ["data", "task"], ["train", "loss"]].every(isSound)) {
    diagnostics.push(...checkOutput(located, layers, task, profile?.classes.length));
  }
  if (layers.length > 0 && isSound(["network"]))
    diagnostics.push(...checkPrediction(located, task, shape[0], profile?.classes.length));
  if (profile?.sparse && !(layers.length > 0 && acceptsSparseRows(layers[0].layer))) {
    diagnostics.push(
      diagnose("shape", "sparse rows can only go into a `dense` layer", at(["network", 0]), "compile the spec again"),
    );
  }
  if (!profile || diagnostics.length > 0 || layers.length === 0) return { layers, diagnostics };
  const network: Network = {
    layers,
    parameters: layers.flatMap(({ parameters }) => parameters),
    inputs: countElements(layers[0].input),
    sparse: profile.sparse ?? false,
    outputs: shape[0],
    weighted: spec.data.weight !== undefined || spec.train.class_weights !== undefined,
    task: profile.task,
    loss: chooseLoss(spec, task, shape[0]),
    lastActivation: lastActivation(spec),
  };
  return { network, layers, diagnostics };
}
