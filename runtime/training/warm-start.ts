// Checks that a spec can go on training a saved model: the same parameters, with the same meaning.
import { isDeepStrictEqual } from "node:util";
import { INPUT, showDimensions, type LayerInstance, type Parameter } from "../../compiler/layers/layer.js";
import { listVariants, memberPrefix, type MemberId } from "../../compiler/network/members.js";
import { inferNetwork } from "../../compiler/pipeline.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../grammar/diagnostics/wording.js";
import { lookUp } from "../../grammar/schema/declare.js";
import { allNodes } from "../../grammar/schema/expressions.js";
import { nameOf, showCall } from "../../grammar/schema/functions.js";
import { activationOf, hasMembers, variantsOf, type Spec } from "../../grammar/schema/vocabulary.js";
import { allLayers } from "../../grammar/schema/wiring.js";
import type { FittedModel } from "../inference/model.js";
import type { Fitted } from "../storage/model.js";
import type { Weights } from "../weights/transfer.js";

/** What each layer with parameters, and each container, takes: other such layers, or columns of the input. */
function describeWiring(layers: readonly LayerInstance[]): string {
  const nearest = (source: number): unknown => {
    if (source === INPUT) return "input";
    const { name, layer, sources, parameters } = layers[source];
    if ("columns" in layer) return layer.columns;
    return parameters.length > 0 || sources.length > 1 ? name : nearest(sources[0]);
  };
  const joints = layers.filter(({ sources, parameters }) => parameters.length > 0 || sources.length > 1);
  return JSON.stringify(joints.map(({ name, sources }) => [name, sources.map(nearest)]));
}

/** The weights that a member starts from: those of the model's member of its variant and fold, or of a plain model. */
export function findBaseWeights({ members, weights }: Fitted, { variant, fold }: MemberId): Weights | undefined {
  if (!members) return weights;
  const alike = [...members.keys()].filter((i) => members[i].variant === variant);
  if (alike.length === 0) return undefined;
  const prefix = memberPrefix(alike[fold % alike.length]);
  return new Map(
    [...weights].flatMap(([name, values]) => (name.startsWith(prefix) ? [[name.slice(prefix.length), values]] : [])),
  );
}

/** Even on the model's own folds, its target means and text scores were fitted to all of its rows. */
function warnOfSeenRows({ spec, at }: LocatedSpec, base: Fitted, warn: (warning: Diagnostic) => void): void {
  const { folds, seed } = spec.train;
  // In time, a model's members were trained on all folds.
  const isSplitAlike =
    spec.data.group === base.spec.data.group && (spec.data.time ?? base.spec.data.time) === undefined;
  const isAlike = folds === base.spec.train.folds && seed === base.spec.train.seed && isSplitAlike;
  if (!folds || (isAlike && !base.profile.columns.some(({ fitted }) => fitted))) return;
  const cause = isAlike
    ? "the model's target means and text scores are kept"
    : "the model was not trained on these folds";
  const message = `${cause}, so out-of-fold metrics flatter on rows that it has seen`;
  warn(diagnose("suspicious", message, at(["train", "folds"]), "judge the result by rows that are new to it"));
}

export function checkWarmStart(
  located: LocatedSpec,
  { fitted }: FittedModel,
  warn: (warning: Diagnostic) => void,
): void {
  const variants = listVariants(located);
  const saved = variantsOf(fitted.spec);
  if (fitted.members && !hasMembers(located.spec)) {
    const message = `the model is a blend of ${count(fitted.members.length, "member")}, and this spec trains one network`;
    const help = `a warm start from it needs ${saved.length > 1 ? "its `each`, and " : ""}\`train.folds\``;
    fail("mismatch", message, located.at(["train"], "key"), help);
  }
  if (fitted.members && variants.length !== saved.length) {
    const message = `the model has ${count(saved.length, "variant")}, and this spec has ${variants.length}`;
    fail("mismatch", message, located.at(["network"], "key"), "a warm start needs the model's `each`");
  }
  warnOfSeenRows(located, fitted, warn);
  const said = new Set<string>();
  const warnOnce = (warning: Diagnostic): void => void (said.size < said.add(warning.message).size && warn(warning));
  for (const [variant, own] of variants.entries()) {
    const weights = findBaseWeights(fitted, { variant, fold: 0 });
    if (weights) checkVariant(own, { ...fitted, spec: saved[fitted.members ? variant : 0], weights }, warnOnce);
  }
}

function checkVariant(located: LocatedSpec, base: Fitted, warn: (warning: Diagnostic) => void): void {
  const { spec, at } = located;
  if (spec.train.optimizer.kind === "cocoa") {
    const message = "cocoa cannot start from a model: it works on dual variables, which a model does not hold";
    fail("conflict", message, at(["train", "optimizer"]), "train from the start, or go on with sgd and `loss = hinge`");
  }
  const { layers } = inferNetwork(located, base.profile);
  const { layers: saved, functions, parameters: stored } = inferNetwork({ ...located, spec: base.spec }, base.profile);
  const unmatched = new Map(stored.map(({ name, dimensions }) => [name, { shape: dimensions }]));
  const fits = ({ name, dimensions }: Parameter): boolean => unmatched.get(name)?.shape.join() === dimensions.join();
  const help = "a warm start needs the layers that the model has";
  for (const { path, parameters } of layers) {
    const mismatched = parameters.find((parameter) => !fits(parameter));
    const theirs = mismatched && unmatched.get(mismatched.name);
    if (mismatched) {
      const message = `${quote(mismatched.name)} is ${showDimensions(mismatched.dimensions)} here, but ${theirs ? showDimensions(theirs.shape) : "absent"} in the model`;
      fail("mismatch", message, at(path), help);
    }
    parameters.forEach(({ name }) => unmatched.delete(name));
  }
  for (const name of unmatched.keys())
    fail("mismatch", `the model has ${quote(name)}, which this network lacks`, at(["network"], "key"), help);

  const activations = ({ network }: Spec): string =>
    allLayers(network)
      .map(({ layer }) => showCall(activationOf(layer)))
      .filter((name) => name !== "linear")
      .join(", ") || "none";
  if (activations(spec) !== activations(base.spec)) {
    warn(
      diagnose(
        "suspicious",
        `the model's activations are ${activations(base.spec)}, and this network's ${activations(spec)}`,
        at(["network"], "key"),
      ),
    );
  }
  const reached = new Set(layers.map(({ layer }) => nameOf(activationOf(layer))));
  // The loop also visits the names that it adds.
  for (const name of reached) {
    const before = lookUp(functions, name);
    const now = lookUp(spec.functions ?? {}, name);
    if (!before || !now) continue;
    if (!isDeepStrictEqual(before, now)) {
      const message = `${quote(name)} is not the function that the model has under that name`;
      warn(diagnose("suspicious", message, at(["functions", name], "key")));
      break;
    }
    for (const node of allNodes(now.body)) if (node.op === "call") reached.add(node.name);
  }
  if (describeWiring(layers) !== describeWiring(saved))
    warn(
      diagnose(
        "suspicious",
        "the model's layers are connected in another way than this network's",
        at(["network"], "key"),
      ),
    );
  for (const key of ["scale", "impute"] as const) {
    if (
      located.has(["features", key]) &&
      JSON.stringify(spec.features[key]) !== JSON.stringify(base.spec.features[key])
    ) {
      warn(
        diagnose(
          "suspicious",
          `a warm start keeps the model's \`${key}\`, and this one is not used`,
          at(["features", key]),
        ),
      );
    }
  }
}
