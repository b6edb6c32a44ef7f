// The weights at a run's start and end. A run on sparse rows has weights only for the inputs that occur.
import { INPUT } from "../../compiler/layers/layer.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import type { Floats } from "../../data/floats.js";
import type { Ask } from "../../data/query.js";
import { TRAINED_INPUTS } from "../engines/queries.js";
import type { Session } from "../solvers/session.js";
import type { Fitted } from "../storage/model.js";
import { drawInitialWeights } from "./initial-weights.js";

/** The names of the weights that have a row for each input. Precondition: the network takes sparse rows. */
const firstWeights = ({ layers }: Network): string[] =>
  layers.filter(({ sources }) => sources.includes(INPUT)).map(({ parameters }) => parameters[0].name);

/** Copies a first layer's weights between a model (`full`), which has all inputs, and a run on the active inputs. */
function copyRows(full: Floats, compact: Floats, active: Uint32Array, toFull: boolean): void {
  const units = compact.length / active.length;
  for (let slot = 0; slot < active.length; slot++) {
    for (let unit = 0; unit < units; unit++) {
      if (toFull) full[active[slot] * units + unit] = compact[slot * units + unit];
      else compact[slot * units + unit] = full[active[slot] * units + unit];
    }
  }
}

/** `base` is the model that a warm start begins from. */
export async function initializeWeights(
  { located, network, instance }: Session,
  ask: Ask<Session>,
  { sparse }: PreparedData,
  base?: Fitted,
): Promise<void> {
  for (const [name, values] of base?.weights ?? []) {
    if (sparse && firstWeights(network).includes(name)) copyRows(values, instance.state(name), sparse.active, false);
    else instance.write(name, values);
  }
  if (base || located.spec.train.optimizer.kind === "cocoa") return;
  drawInitialWeights(located.spec.train, network, (name) => instance.state(name));
  // `initialize` wrote in row-major order, and `write` rearranges wide weights into panels.
  for (const { name } of network.parameters) instance.write(name, instance.state(name).slice());
  if (!sparse) return;
  // An input that only held-out rows have would keep its random weights, and add noise to their scores.
  const trained = await ask(TRAINED_INPUTS, null);
  for (const weights of firstWeights(network).map((name) => instance.state(name))) {
    const units = weights.length / network.inputs;
    trained.forEach((isTrained, input) => isTrained || weights.fill(0, input * units, (input + 1) * units));
  }
}

/** The model that the run's present weights make. */
export function collectFitted(
  session: Session,
  { sparse, profile: { active, ...profile } }: PreparedData,
  scaling: Scaling,
  base?: Fitted,
): Fitted {
  const { located, network, instance } = session;
  const weights = session.weights();
  if (!sparse) return { spec: located.spec, profile, scaling, weights };
  for (const name of firstWeights(network)) {
    const compact = instance.state(name);
    const full = new (instance.elementBytes === 4 ? Float32Array : Float64Array)(
      (profile.shape[0] * compact.length) / network.inputs,
    );
    full.set(base?.weights.get(name) ?? []);
    copyRows(full, compact, sparse.active, true);
    weights.set(name, full);
  }
  return { spec: located.spec, profile, scaling, weights };
}
