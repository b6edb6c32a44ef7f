// A worker is a process that holds partitions, or trains members. These are the scans, queries and rounds that it can be asked by name.
import type { InputSchema } from "../../../data/features/encode/encoder.js";
import { validateData, type ValidateOptions } from "../../../data/features/encode/validate.js";
import { LEVEL_SUMS } from "../../../data/features/fitted/level-sums.js";
import { TRAINING_TOTALS } from "../../../data/features/fitted/targets.js";
import { TEXT_SAMPLE } from "../../../data/features/fitted/text-sample.js";
import { WRITE_FITTED } from "../../../data/features/fitted/write.js";
import { ROW_WEIGHT_TOTALS } from "../../../data/features/prepare/row-weighting.js";
import { SCALE } from "../../../data/features/scaling/fit.js";
import { BYTE_COUNTS } from "../../../data/features/scaling/median.js";
import { WINDOW_VALUES } from "../../../data/features/scaling/median-windows.js";
import { SAMPLE_VALUES } from "../../../data/features/scaling/quantiles.js";
import { ONE_HOT_SUMS } from "../../../data/features/scaling/packed.js";
import { MOMENTS, SQUARES } from "../../../data/features/scaling/statistics.js";
import type { Floats } from "../../../data/floats.js";
import { addInto, askLocally, type Query } from "../../../data/query.js";
import { deriveKey } from "../../../data/random.js";
import { bug, CODES, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { FittedModel } from "../../inference/model.js";
import type { SampledTally, SampleRequest } from "../../inference/sample.js";
import { openMembers } from "../../members/pool.js";
import type { RunOptions } from "../../options.js";
import type { Engine, WorkerState } from "../../solvers/engine.js";
import { MEASURE, SCALE_TARGETS, VALIDATION_LOSS } from "../../solvers/measure.js";
import { openRun, type OpenRunOptions, type RunConfig } from "../../solvers/open.js";
import { READ_PARTITION_STATE, RESTORE_PARTITION_STATE } from "../../solvers/partition-state.js";
import { WRITE_ROW_WEIGHTS } from "../../solvers/row-weights.js";
import type { Run } from "../../solvers/solver.js";
import type { Fitted } from "../../storage/model.js";
import { HELD_OUT_SAMPLE } from "../held-rows.js";
import { BACKEND_USED, DIGESTS } from "../queries.js";
import { TRAINED_INPUTS } from "../../weights/transfer.js";
import { DIVIDE_ROWS_HELP } from "./capacity.js";
import { SHAPES } from "./frame-shapes.js";
import { MemberHost } from "./member-host.js";
import type { Piece } from "./pieces.js";
import { scanPiece, type PieceJob, type Scan, type Scanned } from "./scan.js";
import { HEADING, SURVEY, USED_CODES } from "./survey.js";

export const VALIDATE: Scan<{ schema: InputSchema } & ValidateOptions, Awaited<ReturnType<typeof validateData>>> = {
  name: "validate",
  run: ({ data, warn }, { schema, ...options }) => validateData(data, schema, warn, options),
};

/** The pieces that a worker reads for one job share its model, which is then compiled once. */
const models = new WeakMap<Fitted, FittedModel>();

function modelOf(fitted: Fitted): FittedModel {
  const model = models.get(fitted) ?? new FittedModel(fitted);
  models.set(fitted, model);
  return model;
}

export const TEST: Scan<
  { fitted: Fitted; sampling?: SampleRequest } & Pick<RunOptions, "backend" | "target">,
  SampledTally
> = {
  name: "test",
  run: ({ data, key }, { fitted, sampling, ...options }) =>
    modelOf(fitted).tally(
      data,
      { ...options, threads: 1 },
      sampling && { ...sampling, part: deriveKey(...key.split(".").map(Number)) },
    ),
};

const byName = <T extends { name: string }>(items: readonly T[]): ReadonlyMap<string, T> =>
  new Map(items.map((item) => [item.name, item]));

const SCANS = byName<Scan<unknown, unknown>>([SHAPES, HEADING, SURVEY, USED_CODES, VALIDATE, TEST]);
const QUERIES = byName<Query<WorkerState, unknown, unknown>>([
  MOMENTS,
  SQUARES,
  ONE_HOT_SUMS,
  BYTE_COUNTS,
  SAMPLE_VALUES,
  WINDOW_VALUES,
  SCALE,
  TRAINING_TOTALS,
  LEVEL_SUMS,
  TEXT_SAMPLE,
  WRITE_FITTED,
  SCALE_TARGETS,
  ROW_WEIGHT_TOTALS,
  WRITE_ROW_WEIGHTS,
  TRAINED_INPUTS,
  MEASURE,
  VALIDATION_LOSS,
  READ_PARTITION_STATE,
  RESTORE_PARTITION_STATE,
  BACKEND_USED,
  DIGESTS,
  HELD_OUT_SAMPLE,
]);

export const runScan = (job: PieceJob, piece: Piece): Promise<Scanned> =>
  scanPiece(SCANS.get(job.name) ?? bug(`no scan ${job.name}`), job, piece);

/** Merges two workers' replies. A name that is not a query's is a round's, whose scalars add up. A silent worker's is undefined. */
export function mergeReplies(name: string, first: unknown, second: unknown): unknown {
  if (second === undefined) return first;
  return (
    QUERIES.get(name)?.merge(first, second) ??
    (Array.isArray(first) ? addInto(first as number[], second as number[]) : null)
  );
}

/**
 * A round or a query, as an engine sees it. The engine sends `state` to the workers, and collects `sum` and the reply.
 */
export interface Operation {
  readonly state: Floats;
  readonly sum: Floats;
  readonly changes?: true;
  run(request: unknown): Promise<unknown>;
}

export function findOperation(run: Run, name: string): Operation {
  const query = QUERIES.get(name);
  if (!query) return run.solver.rounds.find((round) => round.name === name) ?? bug(`no round ${name}`);
  const none = run.parameters.subarray(0, 0);
  return {
    state: query.readsWeights ? run.parameters : none,
    sum: none,
    changes: query.changes,
    run: (request) => askLocally(run)(query, request),
  };
}

/**
 * Makes an Engine of `perform`, which must run an operation on all workers and leave their total in the driver's `sum`.
 */
export const createEngine = (perform: (name: string, request: unknown) => Promise<unknown>): Engine => ({
  round: ({ name }, request) => perform(name, request) as Promise<number[]>,
  ask: <Request, Reply>({ name }: Query<WorkerState, Request, Reply>, request: Request) =>
    perform(name, request) as Promise<Reply>,
});

/** A process with its share of a run. */
export interface Worker {
  readonly run: Run;
  /** Set with members. */
  readonly host?: MemberHost;
  find(name: string): Operation;
  close(): Promise<void>;
}

export interface WorkerOptions extends Omit<OpenRunOptions, "here"> {
  /** This worker's number, and how many there are. */
  readonly index: number;
  readonly workers: number;
}

function addWayOut(error: unknown): never {
  if (!(error instanceof MlspecError) || error.diagnostics[0].code !== CODES.tooLarge) throw error;
  const [first] = error.diagnostics;
  throw new MlspecError([
    { ...first, message: `${first.message}; with members every worker holds all rows`, help: DIVIDE_ROWS_HELP },
  ]);
}

/**
 * With members the workers are copies of each other. So only the first replies to a query, and the others follow those
 * that change their rows.
 */
function silence(operation: Operation): Operation {
  return { ...operation, run: async (request) => void (operation.changes && (await operation.run(request))) };
}

export async function openWorker(config: RunConfig, { index, workers, ...options }: WorkerOptions): Promise<Worker> {
  const here = [...config.sizes.keys()].filter((partition) => partition % workers === index);
  const { run, members } = config.variants
    ? await openMembers(config, config.variants, options).catch(addWayOut)
    : { run: await openRun(config, { ...options, here }) };
  const host = members && new MemberHost(members);
  const stopThreads = await run.instance.startThreads();
  return {
    run,
    host,
    find: (name) => (host && index > 0 ? silence(findOperation(run, name)) : findOperation(run, name)),
    async close() {
      await host?.close();
      await stopThreads();
    },
  };
}
