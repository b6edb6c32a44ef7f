// What the driver's Node says to the executors'. The bridge carries these as bytes.
import { deserialize } from "node:v8";
import type { Floats } from "../../../data/floats.js";
import { addInto } from "../../../data/query.js";
import type { PredictOptions } from "../../inference/model.js";
import type { OutputOptions } from "../../inference/output.js";
import type { RunConfig } from "../../solvers/open.js";
import { mergeReplies } from "../cluster/worker.js";

export interface StepMessage {
  readonly name: string;
  readonly request: unknown;
  readonly state: Floats;
  /** Its own number, and that of the last one before it that changed what workers hold. */
  readonly serial: number;
  readonly after: number;
}

/** All that a new process needs, beside its parcels, to stand where the others do. */
export interface Journal {
  readonly config: RunConfig;
  readonly holders: number;
  readonly steps: readonly StepMessage[];
  /** The last changing step that is complete, and the step that is under way. */
  readonly after: number;
  readonly serial: number;
}

export interface Contribution {
  readonly name: string;
  readonly reply: unknown;
  readonly sum: Floats;
}

/** A worker that has lost its partitions gives no bytes, and so does any sum with it. */
export const LOST = Buffer.alloc(0);

export function mergeContributions(parts: readonly Uint8Array[]): Contribution | undefined {
  if (parts.some(({ length }) => length === 0)) return undefined;
  return parts
    .map((bytes) => deserialize(bytes) as Contribution)
    .reduce((a, b) => ({ name: a.name, reply: mergeReplies(a.name, a.reply, b.reply), sum: addInto(a.sum, b.sum) }));
}

export interface Prediction extends OutputOptions, Pick<PredictOptions, "backend" | "target" | "set"> {
  readonly header: readonly string[];
}
