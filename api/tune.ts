// Searches the values that a spec leaves open, and gives its text with the best put in.
import { openLeniently } from "../runtime/storage/open.js";
import { requireValid, type ParsedSpec } from "../runtime/storage/spec.js";
import { writePoint } from "../runtime/storage/tuned.js";
import type { TuningOptions, TuningResult } from "../runtime/tuning/result.js";
import { runTuning } from "../runtime/tuning/tune.js";

export interface TuneOptions extends TuningOptions {
  /** Where the text will be written. Its name gives the syntax, and relative paths lead from its folder. */
  readonly output?: string;
}

export interface Tuned extends TuningResult {
  /** The spec with the best trial's values put in, and its comments kept. */
  readonly text: string;
}

export async function tune(given: string | ParsedSpec, options: TuneOptions = {}): Promise<Tuned> {
  const source = requireValid((await openLeniently(given, options.set)).source);
  const { point, ...result } = await runTuning(source, options);
  return { text: await writePoint(source, point, options.output), ...result };
}
