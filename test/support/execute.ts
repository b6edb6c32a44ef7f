// Runs graphs as generated code and on the oracle, from the same inputs.
import { expect } from "vitest";
import { compileGraphs, statesOf } from "../../compiler/compile.js";
import { Machine, Reservations } from "../../runtime/backends/machine.js";
import { keyOf, uniform } from "../../runtime/random.js";
import { interpret } from "./interpreter.js";

/** Between -1 and 1, and exact in f32. */
export const noise = (length, ...seed) => {
  const key = keyOf(...seed);
  return Float64Array.from({ length }, (_, i) => Math.fround(2 * uniform(key, i) - 1));
};

export function noisyStates(programs, seed = 0) {
  return Object.fromEntries(statesOf(programs).map(({ name, elements }, i) => [name, noise(elements, seed, i)]));
}

const NO_DATA = { scalars: {}, features: [], targets: [], order: [], key: 0 };

/** The states after one call of each program, in order. */
export function expected(programs, inputs) {
  return programs.reduce((states, { graph }) => interpret(graph, { ...NO_DATA, ...inputs, states }), inputs.states);
}

export async function execute(programs, inputs, backend, { precision = "f32", threads = 1, fuse = true } = {}) {
  const { states, scalars, features, targets, order, key } = { ...NO_DATA, ...inputs };
  const memory = new Reservations();
  const offsets = [features, targets, order].map(({ length }) => memory.reserve(8 * length));
  const machine = await Machine.open(compileGraphs(programs, precision, { fuse }), backend, threads, memory.bytes);
  const addresses = offsets.map((offset) => machine.data + offset);
  machine.floats(addresses[0], features.length).set(features);
  machine.floats(addresses[1], targets.length).set(targets);
  machine.words(addresses[2], order.length).set(order);
  const call = () => {
    for (const [name, values] of Object.entries(states)) machine.state(name).set(values);
    for (const { name } of programs)
      machine.enqueue(name, { ...scalars, key, features: addresses[0], targets: addresses[1], order: addresses[2] });
    machine.flush();
  };
  const dismiss = await machine.hire();
  // Twice, so that what one call leaves in the arena would spoil the result.
  call();
  call();
  await dismiss();
  return Object.fromEntries(Object.keys(states).map((name) => [name, Float64Array.from(machine.state(name))]));
}

export const EPSILON = { f32: 2 ** -23, f64: 2 ** -52 };

/** Each element must be within `tolerance(name)` of its expected value, relative to that or to 1. */
export function expectClose(actual, wanted, tolerance) {
  expect(Object.keys(actual)).toEqual(Object.keys(wanted));
  for (const [name, values] of Object.entries(wanted)) {
    const limit = tolerance(name);
    const bad = values.findIndex(
      (value, i) => !(Math.abs(actual[name][i] - value) <= limit * Math.max(1, Math.abs(value))),
    );
    if (bad >= 0) expect.unreachable(`${name}[${bad}] is ${actual[name][bad]}, not ${values[bad]} within ${limit}`);
  }
}
