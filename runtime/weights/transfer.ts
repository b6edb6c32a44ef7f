// The weights at a run's start and end. A run on sparse rows has weights only for the inputs that occur.
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import { INPUT } from "../../compiler/layers/layer.js";
import type { Network } from "../../compiler/network/shapes.js";
import type { Floats } from "../../data/floats.js";
import type { Ask, Query } from "../../data/query.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Session } from "../solvers/session.js";
import { drawInitialWeights } from "./initial-weights.js";

export type Weights = ReadonlyMap<string, Floats>;

/** For each active input of sparse data, 1 if it occurs in a training row that has any weight. */
export const TRAINED_INPUTS: Query<Session, null, Uint8Array> = {
  name: "trained inputs",
  answer({ network, csr, lists, instance, data, roles }) {
    const { starts, indices } = csr ?? bug("the rows are not sparse");
    const isTrained = new Uint8Array(network.inputs);
    const rowWeights = network.weighted ? instance.floats(data.weights, roles.length) : undefined;
    for (const row of lists.train.order) {
      if (rowWeights?.[row] === 0) continue;
      for (let entry = starts[row]; entry < starts[row + 1]; entry++) isTrained[indices[entry]] = 1;
    }
    return isTrained;
  },
  merge: (a, b) => a.map((flag, input) => flag | b[input]),
};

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

/** The inputs that a run on sparse rows has weights for, and how many inputs a model has. */
export interface ActiveInputs {
  readonly active: Uint32Array;
  readonly all: number;
}

export const findActiveInputs = ({ sparse, profile }: PreparedData): ActiveInputs | undefined =>
  sparse && { active: sparse.active, all: profile.shape[0] };

/** Writes a model's weights into a run. */
export function writeWeights({ network, instance }: Session, weights: Weights, sparse?: ActiveInputs): void {
  for (const [name, values] of weights) {
    if (sparse && firstWeights(network).includes(name)) copyRows(values, instance.state(name), sparse.active, false);
    else instance.write(name, values);
  }
}

/** `base` has the weights that a warm start begins from. */
export async function initializeWeights(
  session: Session,
  ask: Ask<Session>,
  sparse?: ActiveInputs,
  base?: Weights,
): Promise<void> {
  const { located, network, instance } = session;
  if (base) return writeWeights(session, base, sparse);
  if (located.spec.train.optimizer.kind === "cocoa") return;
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

/** The run's present weights, as a model has them. */
export function collectWeights(session: Session, sparse?: ActiveInputs, base?: Weights): Weights {
  const { network, instance } = session;
  const weights = session.weights();
  if (!sparse) return weights;
  for (const name of firstWeights(network)) {
    const compact = instance.state(name);
    const full = new (instance.elementBytes === 4 ? Float32Array : Float64Array)(
      (sparse.all * compact.length) / network.inputs,
    );
    full.set(base?.get(name) ?? []);
    copyRows(full, compact, sparse.active, true);
    weights.set(name, full);
  }
  return weights;
}
