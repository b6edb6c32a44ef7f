// Sets a run up: reserves memory, loads the code, moves the data in, and writes the first weights.
import type { Network } from "../../compiler/network/shapes.js";
import { bytesOf, type Plan } from "../../compiler/plan/plan.js";
import type { Diagnostic } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import type { Optimizer } from "../../grammar/vocabulary.js";
import type { Backend } from "../backends/backend.js";
import { Machine, Reservations, type Floats } from "../backends/machine.js";
import { labelScaling, loadInputs, loadTargets } from "../features/load.js";
import type { Prepared } from "../features/prepare.js";
import { loadSparse } from "../features/sparse.js";
import type { Fitted } from "../files/model.js";
import { reserveStaging, Scorer } from "../scoring/scores.js";
import { cocoa } from "./cocoa.js";
import { descent } from "./descent.js";
import { initialize } from "./init.js";
import { lbfgs } from "./lbfgs.js";
import { minibatch } from "./minibatch.js";
import { sessionOf, type RowList, type Session } from "./session.js";
import type { Solver, SolverFactory } from "./solver.js";

const SOLVERS: Readonly<Record<Optimizer["kind"], SolverFactory>> = {
  sgd: minibatch,
  adam: minibatch,
  adamw: minibatch,
  gd: descent,
  lbfgs,
  cocoa,
};

export interface Ingredients {
  readonly located: LocatedSpec;
  readonly plan: Plan;
  readonly network: Network;
  readonly prepared: Prepared;
  /** The model that a warm start goes on from. */
  readonly base?: Fitted;
  readonly backend: Backend;
  readonly threads: number;
  readonly warn: (warning: Diagnostic) => void;
  readonly signal?: AbortSignal;
}

export interface Run {
  readonly session: Session;
  readonly solver: Solver;
  /** The model as it stands. */
  fitted(): Fitted;
}

/** Row i goes to partition i modulo their number, so a file sorted by label gives each a fair share. */
function deal(rows: Uint32Array, partitions: number): Uint32Array[] {
  if (partitions === 1) return [rows];
  return Array.from({ length: partitions }, (_, p) =>
    new Uint32Array(Math.ceil((rows.length - p) / partitions)).map((_, i) => rows[p + i * partitions]),
  );
}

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

export async function openRun({
  located,
  plan,
  network,
  prepared,
  base,
  backend,
  threads,
  warn,
  signal,
}: Ingredients): Promise<Run> {
  const { spec } = located;
  const { sparse } = prepared;
  const [rows, width, elementBytes] = [prepared.labels.targets.length, network.inputs, bytesOf(plan.precision)];
  const shares = deal(prepared.train, spec.distribute.partitions);
  const sizes = shares.map(({ length }) => length);
  const lists = [prepared.train, prepared.validation, prepared.test, ...shares];

  const memory = new Reservations();
  const entries = sparse?.entries ?? rows * width;
  const offsets = [
    entries * elementBytes,
    rows * elementBytes,
    sparse ? 4 * (rows + 1) : 0,
    sparse ? 4 * entries : 0,
  ].map((bytes) => memory.reserve(bytes));
  const slack = Math.max(...plan.programs.map((program) => program.rows));
  const orders = lists.map((list) => memory.reserve((list.length + slack) * 4));
  const staging = reserveStaging(
    memory,
    plan.programs.find(({ name }) => name === "evaluate")?.rows ?? 0,
    network,
    elementBytes,
  );
  const makeSolver = SOLVERS[spec.train.optimizer.kind](
    { plan, inputs: width, outputs: network.outputs, rows, partitions: sizes },
    memory,
  );
  const machine = await Machine.open(plan, backend, threads, memory.bytes);

  const [features, targets, starts, indices] = offsets.map((offset) => machine.data + offset);
  const span = (first: number, count: number): Floats =>
    machine.floats(features + first * width * elementBytes, count * width);
  const csr = sparse && {
    starts: machine.words(starts, rows + 1),
    indices: machine.words(indices, entries),
    values: machine.floats(features, entries),
  };
  const fit =
    sparse && csr
      ? loadSparse(located, prepared, sparse, csr, base?.scaling)
      : loadInputs(located, prepared, { rows, width, span }, warn, base?.scaling);
  const scaling = { ...fit, label: base?.scaling.label ?? labelScaling(spec, prepared), indexBase: prepared.indexBase };
  loadTargets(prepared, scaling.label, machine.floats(targets, rows));
  const [train, validation, holdout, ...placed] = lists.map((list, i): RowList => {
    const address = machine.data + orders[i];
    const order = machine.words(address, list.length);
    order.set(list);
    return { rows: list, order, address };
  });

  const [first] = network.parameters;
  if (base) {
    for (const [name, values] of base.weights) {
      if (sparse && name === first.name) moveRows(values, machine.state(name), sparse.active, false);
      else machine.state(name).set(values);
    }
  } else if (spec.train.optimizer.kind !== "cocoa") {
    initialize(spec.train, network, (name) => machine.state(name));
    if (csr) clearUntrained(machine.state(first.name), width, csr, prepared.train);
  }

  const session = sessionOf({
    located,
    network,
    prepared,
    machine,
    scorer: new Scorer(machine, "evaluate", network, { spec, scaling }, staging),
    data: { features, targets, starts, indices },
    train,
    validation,
    holdout,
    partitions: placed.map((list, index) => ({ ...list, index })),
    sizes,
    signal,
  });

  function fitted(): Fitted {
    const weights = session.weights();
    const { active, ...profile } = prepared.profile;
    if (sparse) {
      const compact = machine.state(first.name);
      const full = new (elementBytes === 4 ? Float32Array : Float64Array)((profile.shape[0] * compact.length) / width);
      full.set(base?.weights.get(first.name) ?? []);
      moveRows(full, compact, sparse.active, true);
      weights.set(first.name, full);
    }
    return { spec, profile, scaling, weights };
  }
  return { session, solver: makeSolver(session), fitted };
}

/** An input that only held-out rows have would keep its random weights, and add noise to their scores. */
function clearUntrained(
  weights: Floats,
  inputs: number,
  { starts, indices }: { starts: Uint32Array; indices: Uint32Array },
  rows: Uint32Array,
): void {
  const isTrained = new Uint8Array(inputs);
  for (const row of rows) for (let entry = starts[row]; entry < starts[row + 1]; entry++) isTrained[indices[entry]] = 1;
  const units = weights.length / inputs;
  isTrained.forEach((trained, input) => trained || weights.fill(0, input * units, (input + 1) * units));
}
