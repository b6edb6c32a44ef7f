// Where a run's rows are read and held: in this process, or on a cluster.
import { fail, type Place } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import type { ReadOptions } from "../data/batch.js";
import { isStream, readBatches, type Data } from "../data/read.js";
import { Encoder, type Known } from "../features/encoder.js";
import { warningsOf } from "../features/oddities.js";
import { prepare, type Intake, type Precedent } from "../features/prepare.js";
import { rehearse } from "../features/rehearse.js";
import { Model } from "../model.js";
import type { RunOptions } from "../options.js";
import { meterFor, type Tally } from "../scoring/metrics.js";
import { localEngine, type Engine } from "./engine.js";
import { openRun, type Brief, type Run } from "./open.js";

export interface Opening {
  /** The solver's own. On a cluster it holds some of the rows, or none. */
  readonly run: Run;
  readonly engine: Engine;
}

export interface Reading {
  readonly intake: Intake;
  /** How many processes could hold partitions. */
  readonly workers: number;
  readonly open: (brief: Brief, located: LocatedSpec) => Promise<Opening>;
}

/** A test set of its own is read once before training, so that a fault in it costs nothing, and once after. */
export interface TestSet {
  /** Those with a label. */
  readonly rows: number;
  measure(model: Model, run: Run, options: RunOptions): Promise<Tally>;
}

export interface Venue {
  read(located: LocatedSpec, data: Data, options: ReadOptions, precedent: Precedent): Promise<Reading>;
  rehearse(data: Data, known: Known, warn: ReadOptions["warn"], mention?: Place): Promise<TestSet>;
  close(): Promise<void>;
}

async function rehearseHere(data: Data, known: Known, warn: ReadOptions["warn"], mention?: Place): Promise<TestSet> {
  if (isStream(data)) fail("badOption", "the test data cannot be a stream, because it is read twice");
  const { rows, oddities } = await rehearse(data, known, warn, { mention });
  for (const warning of warningsOf(oddities, known.profile)) warn(warning);
  async function measure(
    model: Model,
    { scorer, machine }: Run,
    { target, threads, signal }: RunOptions,
  ): Promise<Tally> {
    // A sparse run's kernels know only the inputs that its own rows have.
    if (known.profile.sparse || !scorer) {
      const { tally } = await model.tally(data, { backend: machine.backend.name, target, threads, signal });
      model.dispose();
      return tally;
    }
    const [encoder, meter] = [new Encoder(known, () => {}), meterFor(known.profile)];
    for await (const batch of readBatches(data, encoder.readOptions(mention)))
      if (batch.rows > 0) meter.add(scorer.scoreBatch(batch, encoder), encoder.targets(batch));
    return meter.tally;
  }
  return { rows, measure };
}

export function localVenue(signal?: AbortSignal): Venue {
  let dismiss: (() => Promise<void>) | undefined;
  return {
    async read(source, data, options, precedent) {
      const { rows, ...intake } = await prepare(source, data, options, precedent);
      const open: Reading["open"] = async (brief, located) => {
        const run = await openRun(brief, { located, here: [...brief.sizes.keys()], rows, signal });
        dismiss = await run.machine.hire();
        return { run, engine: localEngine(run) };
      };
      return { intake, workers: 1, open };
    },
    rehearse: rehearseHere,
    close: async () => dismiss?.(),
  };
}
