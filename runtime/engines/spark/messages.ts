// The messages between the driver's Node process and the executors'. The bridge passes them on as bytes.
import { deserialize } from "node:v8";
import type { Floats } from "../../../data/floats.js";
import { addInto } from "../../../data/query.js";
import type { Lack } from "../../backends/choose.js";
import type { PredictOptions } from "../../inference/model.js";
import type { OutputOptions } from "../../inference/output.js";
import type { RunConfig } from "../../solvers/open.js";
import type { WorkerStatus } from "../cluster/member-messages.js";
import { mergeReplies } from "../cluster/worker.js";
import type { KeptRows } from "./kept-rows.js";

/** A round or a query. */
export interface Step {
  readonly name: string;
  readonly request: unknown;
  readonly state: Floats;
}

/** What one job does on every worker. */
export interface OperationMessage {
  readonly steps: readonly Step[];
  readonly serial: number;
  /** The serial number of the last earlier operation that changed the workers' state. */
  readonly after: number;
}

/** All that a new process needs, beside its rows, to reach the state of the other workers. */
export interface ReplayLog {
  readonly config: RunConfig;
  readonly workers: number;
  /** Set with members, as in `Routing`. */
  readonly tableBytes?: number;
  /** Set if the workers get pieces, and not shuffle blocks. */
  readonly kept?: KeptRows;
  readonly operations: readonly Step[];
  /** The serial number of the last complete operation that changed the workers' state. */
  readonly after: number;
  /** The serial number of the operation that is under way. */
  readonly serial: number;
  /** Set if the driver sends operations without jobs, to workers that connect to it. */
  readonly direct?: DirectAddress;
}

export interface DirectAddress {
  readonly host: string;
  readonly port: number;
  readonly key: Buffer;
}

export interface StepResult {
  readonly name: string;
  readonly reply: unknown;
  readonly sum: Floats;
}

/** A host whose workers run WebAssembly where native code would repay its compilation. */
export interface Fallback extends Lack {
  readonly host: string;
}

/** One worker's result of an operation, or the merged result of several. */
export interface Contribution {
  readonly results: readonly StepResult[];
  readonly fallbacks: readonly Fallback[];
}

/** The operation that polls the workers for their members. Its request and its reply are maps, keyed by worker. */
export const POLL = "poll members";

const mergePolls = (first: unknown, second: unknown): unknown =>
  new Map([...(first as Map<number, WorkerStatus>), ...(second as Map<number, WorkerStatus>)]);

/** The reply of a worker that has lost its partitions, and of any merge that includes such a reply. */
export const LOST = Buffer.alloc(0);

const mergeResults = (a: StepResult, b: StepResult): StepResult => ({
  name: a.name,
  reply: a.name === POLL ? mergePolls(a.reply, b.reply) : mergeReplies(a.name, a.reply, b.reply),
  sum: addInto(a.sum, b.sum),
});

export function mergeContributions(parts: readonly Uint8Array[]): Contribution | undefined {
  if (parts.some(({ length }) => length === 0)) return undefined;
  return parts
    .map((bytes) => deserialize(bytes) as Contribution)
    .reduce((a, b) => ({
      results: a.results.map((result, i) => mergeResults(result, b.results[i])),
      fallbacks: [...a.fallbacks, ...b.fallbacks],
    }));
}

/** What an executor needs, beside the model, to write predictions. */
export interface PredictRequest extends OutputOptions, Pick<PredictOptions, "backend" | "target" | "set"> {
  readonly header: readonly string[];
}
