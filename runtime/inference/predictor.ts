// Prediction without the readers: rows of numbers in, scores out, at once and with nothing allocated.
import { predictionProgram, RESULTS, SCALING, scoringRows } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { compileGraphs } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops } from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { keysOf } from "../../grammar/schema/declare.js";
import { chooseBackend, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import { resolveThreads, type RunOptions } from "../options.js";
import type { Fitted } from "../storage/model.js";

export interface PredictorOptions extends Pick<RunOptions, "backend" | "threads" | "target"> {
  /** The most rows that one call will have. Default 1. */
  readonly rows?: number;
}

/** Row after row. The next call writes over both. */
export interface RawScores {
  /** One for each output; for regression, the prediction in the label's units. */
  readonly raw: Floats;
  /** One for each class, if the model has them. */
  readonly probabilities?: Floats;
}

export interface Predictor {
  /** The length of a row: the model's inputs before scaling, with categories one-hot. */
  readonly inputs: number;
  /** Room for its rows in the kernels' own memory. Rows that are written here and then passed to `run` are not copied. */
  readonly features: Floats;
  /** Takes one or more rows, end to end, with NaN for a missing value. */
  run(features: ArrayLike<number>): RawScores;
  /** Ends its threads. */
  close(): Promise<void>;
}

/** Unlike other calls' threads, a predictor's stay between calls, so they repay their start. */
const MANY_CALLS = Infinity;

export async function openPredictor(
  { spec, weights, scaling }: Fitted,
  dense: Network,
  options: PredictorOptions,
): Promise<Predictor> {
  const { rows: most = 1 } = options;
  if (!Number.isInteger(most) || most < 1)
    fail("badOption", `\`rows\` must be a whole number, 1 or more, but is ${most}`);
  const network = { ...dense, sparse: false };
  const { inputs, task } = network;
  const { precision } = spec.train;
  const rows = Math.ceil(most / Math.ceil(most / scoringRows(network)));
  const executable = compileGraphs([predictionProgram(network, rows, true)], precision);
  const backend = await chooseBackend(options.backend ?? "auto", MANY_CALLS, options.target);
  const threads = isWorthThreads(backend, programFlops(executable.programs[0]), MANY_CALLS)
    ? resolveThreads(options)
    : 1;
  const memory = new Reservations();
  const features = memory.reserve((most + rows) * inputs * bytesPerElement(precision));
  const order = memory.reserve(4 * rows);
  const machine = await KernelInstance.open(executable, backend, threads, memory.bytes);

  for (const [name, values] of weights) machine.write(name, values);
  const settings = { fill: scaling.fill, center: scaling.center, factor: scaling.spread.map((spread) => 1 / spread) };
  for (const key of keysOf(SCALING))
    machine.state(SCALING[key]).forEach((_, i, all) => (all[i] = settings[key][i % settings[key].length]));
  machine.words(machine.data + order, rows).forEach((_, row, all) => (all[row] = row));
  const staged = machine.floats(machine.data + features, most * inputs);
  const call = machine.call("predict", { order: machine.data + order });
  const results = [RESULTS.raw, RESULTS.probabilities]
    .filter((name) => machine.has(name))
    .map((name) => {
      const lot = machine.state(name);
      return {
        lot,
        width: lot.length / rows,
        all: new (precision === "f32" ? Float32Array : Float64Array)((lot.length / rows) * (most + rows)),
      };
    });
  const scoresOf = (given: number): RawScores => {
    const [raw, probabilities] = results.map(({ all, width }) => all.subarray(0, given * width));
    return { raw, probabilities };
  };
  const full = scoresOf(most);
  const dismiss = await machine.startThreads();

  function run(values: ArrayLike<number>): RawScores {
    const given = values.length / inputs;
    if (!Number.isInteger(given) || given > most) {
      fail(
        "mismatch",
        `expected up to ${count(most, "row")} of ${count(inputs, "value")}, but got ${count(values.length, "value")}`,
      );
    }
    if (values !== staged) staged.set(values);
    for (let first = 0; first < given; first += rows) {
      machine.push(call.set("features", machine.data + features + first * inputs * machine.elementBytes));
      machine.flush();
      for (const { lot, all, width } of results) all.set(lot, first * width);
    }
    const { center, spread } = scaling.label;
    if (task === "regression") for (let row = 0; row < given; row++) full.raw[row] = full.raw[row] * spread + center;
    return given === most ? full : scoresOf(given);
  }

  let closed: Promise<void> | undefined;
  return { inputs, features: staged, run, close: () => (closed ??= dismiss()) };
}
