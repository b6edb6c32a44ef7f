// Low-latency prediction, without the data readers: rows in, scores out, synchronously. Rows of numbers need no
// allocation.
import { predictionPrograms, RESULTS, SCALING, scoringRows } from "../../compiler/network/programs.js";
import { layOutRow } from "../../compiler/network/row-layout.js";
import type { Network } from "../../compiler/network/shapes.js";
import { compileGraphs } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops } from "../../compiler/plan/plan.js";
import type { Row } from "../../data/cells/values.js";
import { planRows } from "../../data/features/scaling/row-plan.js";
import { needsDoubles, type Floats } from "../../data/floats.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { keysOf } from "../../grammar/schema/declare.js";
import { chooseBackend, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import { resolveThreads, type RunOptions } from "../options.js";
import type { Fitted } from "../storage/model.js";
import { CellRows } from "./cell-rows.js";
import { NumberRows } from "./number-rows.js";

export interface PredictorOptions extends Pick<RunOptions, "backend" | "threads" | "target" | "onWarning"> {
  /** The most rows that one call will have. Default 1. */
  readonly rows?: number;
}

/** Both arrays go row after row, and the next call overwrites them. */
export interface RawScores {
  /** One for each output; for regression, the prediction in the label's units, as doubles if floats would round it. */
  readonly raw: Floats;
  /** One for each class, if the model gives probabilities. */
  readonly probabilities?: Floats;
}

export interface Predictor {
  /** The length of a row of numbers: the columns before scaling, with one number for each one-hot category. */
  readonly inputs: number;
  /** The input buffer. Rows that are written here and then passed to `run` are not copied. */
  readonly features: Floats;
  /**
   * Takes one or more rows, end to end, with NaN for a missing value. A date is its seconds since 1970, and an indexed
   * category its position in `categories`. A model with text needs `runCells`.
   */
  run(features: ArrayLike<number>): RawScores;
  /** Takes a row as an object of cells, or a list of such rows, and reads them as `predict` does. */
  runCells(rows: Row | readonly Row[]): RawScores;
  /** Stops the predictor's threads. */
  close(): Promise<void>;
}

/** A predictor is taken to be called without end, so compiling C and starting threads always repay their cost. */
const MANY_CALLS = Infinity;

/** The kernels scale in their own precision, and can only impute, shift and divide. */
function scalesInKernels({ profile: { columns }, scaling, members }: Fitted): boolean {
  return !members && !columns.some(({ date, text }) => date ?? text) && planRows(layOutRow(columns), scaling).isAffine;
}

type Settings = Readonly<Record<keyof typeof SCALING, ArrayLike<number>>>;

const NO_SCALING: Settings = { fill: [0], center: [0], factor: [1] };

export async function openPredictor(fitted: Fitted, dense: Network, options: PredictorOptions): Promise<Predictor> {
  const { spec, weights, scaling } = fitted;
  const { rows: maxRows = 1 } = options;
  if (!Number.isInteger(maxRows) || maxRows < 1)
    fail("badOption", `\`rows\` must be a whole number, 1 or more, but is ${maxRows}`);
  const network = { ...dense, sparse: false };
  const { task } = network;
  const { precision } = spec.train;
  const rows = Math.ceil(maxRows / Math.ceil(maxRows / scoringRows(network)));
  const numberRows = scalesInKernels(fitted) ? undefined : new NumberRows(fitted, maxRows, rows);
  const inputs = numberRows?.inputs ?? network.inputs;
  const executable = compileGraphs(predictionPrograms(network, rows, !numberRows), precision);
  const backend = await chooseBackend(options.backend ?? "auto", MANY_CALLS, options.target);
  const threads = isWorthThreads(backend, programFlops(executable.programs[0]), MANY_CALLS)
    ? resolveThreads(options)
    : 1;
  const memory = new Reservations();
  const rowBytes = network.inputs * bytesPerElement(precision);
  const unscaledAt = memory.reserve(numberRows ? 0 : (maxRows + rows) * rowBytes);
  const scaledAt = memory.reserve(rows * rowBytes);
  const order = memory.reserve(4 * rows);
  const instance = await KernelInstance.open(executable, backend, threads, memory.bytes);

  instance.load(weights);
  const ownScaling = { ...scaling, factor: scaling.spread.map((spread) => 1 / spread) };
  let settings: Settings | undefined;
  /** Cells come to the kernels scaled already, in doubles, as in `predict`. */
  function setKernelScaling(wanted: Settings): void {
    if (numberRows || settings === wanted) return;
    settings = wanted;
    for (const key of keysOf(SCALING))
      instance.state(SCALING[key]).forEach((_, i, all) => (all[i] = wanted[key][i % wanted[key].length]));
  }
  setKernelScaling(ownScaling);
  instance.words(instance.data + order, rows).forEach((_, row, all) => (all[row] = row));
  const staged = numberRows?.staged ?? instance.floats(instance.data + unscaledAt, maxRows * inputs);
  const scaled = instance.floats(instance.data + scaledAt, rows * network.inputs);
  const call = instance.call("predict", { order: instance.data + order });
  const isSingle = precision !== "f64" && !needsDoubles(scaling.label.center, scaling.label.spread);
  const results = [RESULTS.raw, RESULTS.probabilities]
    .filter((name) => instance.has(name))
    .map((name) => {
      const chunk = instance.state(name);
      return {
        chunk,
        width: chunk.length / rows,
        all: new (isSingle ? Float32Array : Float64Array)((chunk.length / rows) * (maxRows + rows)),
      };
    });
  const firstRows = (given: number): RawScores => {
    const [raw, probabilities] = results.map(({ all, width }) => all.subarray(0, given * width));
    return { raw, probabilities };
  };
  const full = firstRows(maxRows);
  const stopThreads = await instance.startThreads();

  /** Scores one call's rows, which lie at `offset` in the data region, as the rows from `first` on. */
  function score(offset: number, first: number): void {
    instance.push(call.set("features", instance.data + offset));
    instance.flush();
    for (const { chunk, all, width } of results) all.set(chunk, first * width);
  }

  function finish(given: number): RawScores {
    const { center, spread } = scaling.label;
    if (task === "regression") for (let row = 0; row < given; row++) full.raw[row] = full.raw[row] * spread + center;
    return given === maxRows ? full : firstRows(given);
  }

  function run(values: ArrayLike<number>): RawScores {
    numberRows?.checkKind(values);
    const given = values.length / inputs;
    if (!Number.isInteger(given) || given > maxRows) {
      fail(
        "mismatch",
        `expected up to ${count(maxRows, "row")} of ${count(inputs, "value")}, but got ${count(values.length, "value")}`,
      );
    }
    if (values !== staged) staged.set(values);
    setKernelScaling(ownScaling);
    for (let first = 0; first < given; first += rows) {
      numberRows?.scale(first, Math.min(given, first + rows), scaled);
      score(numberRows ? scaledAt : unscaledAt + first * rowBytes, first);
    }
    return finish(given);
  }

  const cellRows = new CellRows(fitted, options.onWarning);

  function runCells(cells: Row | readonly Row[]): RawScores {
    const batch = cellRows.read(cells, maxRows);
    setKernelScaling(NO_SCALING);
    for (let first = 0; first < batch.rows; first += rows) {
      cellRows.scale(batch, first, Math.min(batch.rows, first + rows), scaled);
      score(scaledAt, first);
    }
    cellRows.finish();
    return finish(batch.rows);
  }

  let closed: Promise<void> | undefined;
  return { inputs, features: staged, run, runCells, close: () => (closed ??= stopThreads()) };
}
