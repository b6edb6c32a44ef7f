// Tiny tables, and specs that train members on them.
import { vi } from "vitest";
import { parse, train } from "../../api/index.js";
import * as machine from "../../data/io/cores.js";
import { deriveKey, uniform } from "../../data/random.js";
import { file } from "./files.js";

/** A number from 0 to 1 for each row and each purpose. */
export const chance = (row, purpose) => uniform(deriveKey(7, purpose), row);

export const csv = (header, rows, rowAt) =>
  file("table.csv", [header, ...Array.from({ length: rows }, (_, i) => rowAt(i).join()), ""].join("\n"));

const LABELS = {
  quantity: (score) => 100 + 20 * score,
  two: (score) => (score > 1 ? "yes" : "no"),
  three: (score) => (score > 1.5 ? "high" : score > 0.6 ? "middle" : "low"),
};

/** Two numbers, a category of 12 levels and, if `isWeighted`, a weight `w`. `first` gives other rows. */
export function tableOf(label, { rows = 150, first = 0, isWeighted = false } = {}) {
  return csv(`a,b,city,${isWeighted ? "w," : ""}label`, rows, (i) => {
    const [a, b, place, noise] = [1, 2, 3, 4].map((purpose) => chance(first + i, purpose));
    const city = Math.floor(12 * place);
    const score = Math.sin(3 * a) + b * b + (city % 2) / 2 - 0.5 + 0.4 * noise;
    return [a, b, `c${city}`, ...(isWeighted ? [i % 4] : []), LABELS[label](score)];
  });
}

/** The city is indexed, and has target means. */
export const INDEXED = "features { max_one_hot = 4; target_means = true }";

export const trainText = async (text, options) => train(await parse(text), options);

/** All of a result that must not depend on the threads or on a resume. */
export const bitsOf = ({ model, report: { threads, history, members, ...report }, warnings }) => [
  model.fitted.weights,
  model.fitted.members,
  report,
  [...history, ...(members ?? [])].map(({ seconds, ...entry }) => entry),
  warnings.map(({ message }) => message),
];

/** Runs as on a machine with this many cores, since a run takes no more threads than that. */
export async function withCores(cores, work) {
  const spies = ["availableCores", "defaultCores"].map((name) => vi.spyOn(machine, name).mockReturnValue(cores));
  try {
    return await work();
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}
