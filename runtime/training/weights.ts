// The weights at a run's start and end. A run on sparse rows has weights only for the inputs that occur.
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import type { Floats } from "../../data/floats.js";
import type { Ask } from "../../data/query.js";
import { TRAINED_INPUTS } from "../engines/queries.js";
import type { Session } from "../solvers/session.js";
import type { Fitted } from "../storage/model.js";
import { initialize } from "./initial-weights.js";

/** Moves the rows of a first layer's weights between a model, which has all inputs, and a run on the active ones. */
function moveRows(full: Floats, compact: Floats, active: Uint32Array, toFull: boolean): void {
  const units = compact.length / active.length;
  for (let slot = 0; slot < active.length; slot++) {
    for (let unit = 0; unit < units; unit++) {
      if (toFull) full[active[slot] * units + unit] = compact[slot * units + unit];
      else compact[slot * units + unit] = full[active[slot] * units + unit];
    }
  }
}

/** `base` is the model that a warm start goes on from. */
export async function startWeights(
  { located, network, instance: machine }: Session,
  ask: Ask<Session>,
  { sparse }: PreparedData,
  base?: Fitted,
): Promise<void> {
  const [{ name: first }] = network.parameters;
  for (const [name, values] of base?.weights ?? []) {
    if (sparse && name === first) moveRows(values, machine.state(name), sparse.active, false);
    else machine.write(name, values);
  }
  if (base || located.spec.train.optimizer.kind === "cocoa") return;
  initialize(located.spec.train, network, (name) => machine.state(name));
  // They were written row by row.
  for (const { name } of network.parameters) machine.write(name, machine.state(name).slice());
  if (!sparse) return;
  // An input that only held-out rows have would keep its random weights, and add noise to their scores.
  const weights = machine.state(first);
  const units = weights.length / network.inputs;
  (await ask(TRAINED_INPUTS, null)).forEach(
    (isTrained, input) => isTrained || weights.fill(0, input * units, (input + 1) * units),
  );
}

/** The model as it stands. */
export function collectFitted(
  session: Session,
  { sparse, profile: { active, ...profile } }: PreparedData,
  scaling: Scaling,
  base?: Fitted,
): Fitted {
  const { located, network, instance: machine } = session;
  const weights = session.weights();
  if (sparse) {
    const [{ name }] = network.parameters;
    const compact = machine.state(name);
    const full = new (machine.elementBytes === 4 ? Float32Array : Float64Array)(
      (profile.shape[0] * compact.length) / network.inputs,
    );
    full.set(base?.weights.get(name) ?? []);
    moveRows(full, compact, sparse.active, true);
    weights.set(name, full);
  }
  return { spec: located.spec, profile, scaling, weights };
}
