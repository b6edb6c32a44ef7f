// A process that holds partitions, and all that it can be asked by name.
import { bug, MlspecError, type Diagnostic } from "../../grammar/diagnostic.js";
import type { Floats } from "../backends/machine.js";
import type { Known } from "../features/encoder.js";
import { SCALE } from "../features/fit.js";
import { BYTES } from "../features/median.js";
import { rehearse, type Rehearsal } from "../features/rehearse.js";
import { MOMENTS, SQUARES } from "../features/statistics.js";
import type { Fitted } from "../files/model.js";
import { Model } from "../model.js";
import type { RunOptions } from "../options.js";
import { addInto, askHere, type Query } from "../query.js";
import type { Tally } from "../scoring/metrics.js";
import { DIGESTS } from "../training/checkpoint.js";
import type { Engine } from "../training/engine.js";
import { KEPT, RESTORE } from "../training/kept.js";
import { MEASURE, TARGETS_SCALED } from "../training/measure.js";
import { RAN, type Brief, type Run } from "../training/open.js";
import { TRAINED } from "../training/weights.js";
import type { Piece } from "./pieces.js";
import { scanPiece, type PieceJob, type Scan, type Scanned } from "./scan.js";
import { HEADING, SURVEY, USED } from "./survey.js";

export const REHEARSE: Scan<{ known: Known } & Rehearsal, Awaited<ReturnType<typeof rehearse>>> = {
  name: "rehearse",
  run: ({ data, warn }, { known, ...rehearsal }) => rehearse(data, known, warn, rehearsal),
};

export const TEST: Scan<{ fitted: Fitted } & Pick<RunOptions, "backend" | "target">, Tally> = {
  name: "test",
  run: async ({ data }, { fitted, ...options }) =>
    (await new Model(fitted).tally(data, { ...options, threads: 1 })).tally,
};

const byName = <T extends { name: string }>(items: readonly T[]): ReadonlyMap<string, T> =>
  new Map(items.map((item) => [item.name, item]));

const SCANS = byName<Scan<unknown, unknown>>([HEADING, SURVEY, USED, REHEARSE, TEST]);
const QUERIES = byName<Query<Run, unknown, unknown>>([
  MOMENTS,
  SQUARES,
  BYTES,
  SCALE,
  TARGETS_SCALED,
  TRAINED,
  MEASURE,
  KEPT,
  RESTORE,
  RAN,
  DIGESTS,
]);

export const runScan = (job: PieceJob, piece: Piece): Promise<Scanned> =>
  scanPiece(SCANS.get(job.name) ?? bug(`no scan ${job.name}`), job, piece);

/** What is not a query is a solver's round, whose figures add up. */
export const mergeReplies = (name: string, first: unknown, second: unknown): unknown =>
  QUERIES.get(name)?.merge(first, second) ??
  (Array.isArray(first) ? addInto(first as number[], second as number[]) : null);

/** A round or a query, as an engine sees it: it brings `state`, and takes away `sum` and the reply. */
export interface Step {
  readonly state: Floats;
  readonly sum: Floats;
  readonly changes?: true;
  run(request: unknown): Promise<unknown>;
}

export function stepOf(run: Run, name: string): Step {
  const query = QUERIES.get(name);
  if (!query) return run.solver.locals.find((local) => local.name === name) ?? bug(`no round ${name}`);
  const none = run.parameters.subarray(0, 0);
  return {
    state: query.readsWeights ? run.parameters : none,
    sum: none,
    changes: query.changes,
    run: (request) => askHere(run)(query, request),
  };
}

/** Makes an engine of a function that runs a step on all workers, and leaves their sum in the driver's. */
export const engineOf = (perform: (name: string, request: unknown) => Promise<unknown>): Engine => ({
  round: ({ name }, request) => perform(name, request) as Promise<number[]>,
  ask: <Request, Reply>({ name }: Query<Run, Request, Reply>, request: Request) =>
    perform(name, request) as Promise<Reply>,
});

export const heldBy = (worker: number, holders: number, { sizes }: Brief): number[] =>
  [...sizes.keys()].filter((index) => index % holders === worker);

/** A fault as plain data. Anything but an MlspecError is a bug, and keeps its stack. */
export type Failure = readonly Diagnostic[] | string;

export const failureOf = (error: unknown): Failure =>
  error instanceof MlspecError
    ? error.diagnostics
    : error instanceof Error
      ? (error.stack ?? error.message)
      : String(error);

export const errorOf = (failure: Failure): Error =>
  typeof failure === "string" ? new Error(failure) : new MlspecError(failure);
