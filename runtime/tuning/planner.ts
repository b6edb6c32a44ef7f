// Plans the runs of a search. A fault that comes of a trial's values makes that trial lose; any other ends the search.
import { CODES, diagnose, isError, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import type { Point, SearchSpace } from "../../grammar/search/space.js";
import { requireValid, withShapes, type ParsedSpec } from "../storage/spec.js";
import { Datasets, type DatasetOptions } from "./datasets.js";
import { orient, readScore, type Objective } from "./objective.js";
import type { Outcome, PlannedRun } from "./search.js";
import { Semaphore } from "./semaphore.js";
import { explore } from "./tpe.js";
import { compileTrial, planBudget, runTrial, type CompiledTrial } from "./trial.js";

/** The share of the training rows that trials are judged on, if the spec has neither validation rows nor folds. */
const DEFAULT_VALIDATION = 0.2;
/** A search ends with an error when so many trials have failed and none has a score. */
export const MAX_FAILURES = 100;

const FATAL_CODES: readonly string[] = [CODES.backend, CODES.file];

const isTrialFault = (error: unknown): error is MlspecError =>
  error instanceof MlspecError && !FATAL_CODES.includes(error.diagnostics[0].code);

export type SearchedSpec = ParsedSpec & { readonly search: SearchSpace };

export class Planner {
  /** The first fault of a trial. */
  private fault?: MlspecError;
  private readonly datasets: Datasets;
  private readonly threads: Semaphore;

  constructor(
    private readonly source: SearchedSpec,
    private readonly options: DatasetOptions & { readonly signal: AbortSignal },
  ) {
    this.datasets = new Datasets(options);
    this.threads = new Semaphore(options.threads);
  }

  /** A point's spec, on the local engine and with rows to be judged on. */
  private fill(point: Point): ParsedSpec {
    const { search, directory } = this.source;
    const filled = requireValid(withShapes(search.fill(point), directory));
    const { train, distribute, variants } = filled.spec;
    const validation = train.folds ? train.validation : search.validation || DEFAULT_VALIDATION;
    const spec: Spec = {
      ...filled.spec,
      train: { ...train, validation },
      distribute: { ...distribute, engine: "local" },
      ...(variants && { variants: variants.map((each) => ({ ...each, train: { ...each.train, validation } })) }),
    };
    return { ...filled, spec, diagnostics: [] };
  }

  /** The caller takes one from its dataset's `users` when it is done. */
  private async compile(point: Point): Promise<CompiledTrial> {
    const source = this.fill(point);
    const dataset = await this.datasets.acquire(source);
    return compileTrial(source, dataset).catch((error: unknown) => {
      dataset.users--;
      throw error;
    });
  }

  /** The first trial that compiles. It shows what the data and the model are like, and its rows stay loaded. */
  async findExample(): Promise<CompiledTrial> {
    const { search, spec } = this.source;
    for (let trial = 0; ; trial++) {
      try {
        return await this.compile(explore(search, spec.train.seed, trial));
      } catch (error) {
        if (!isTrialFault(error)) throw error;
        this.fault ??= error;
        if (trial === MAX_FAILURES) throw this.fault;
      }
    }
  }

  /** The error for a search all of whose trials have failed. `reason` is the first one's. */
  describeFailure(trials: number, reason: string): MlspecError {
    const [first = diagnose("diverged", reason), ...rest] = this.fault?.diagnostics ?? [];
    const message = `${trials > 1 ? `all ${trials} trials` : "the only trial"} failed: ${first.message}`;
    return new MlspecError([{ ...first, message }, ...rest]);
  }

  private lose(error: unknown, seconds: number): Outcome {
    if (!isTrialFault(error)) throw error;
    this.fault ??= error;
    return { failure: error.diagnostics.find(isError)?.message ?? error.message, seconds };
  }

  async plan(objective: Objective, point: Point, share: number): Promise<PlannedRun> {
    let trial: CompiledTrial;
    try {
      trial = await this.compile(point);
    } catch (error) {
      const outcome = this.lose(error, 0);
      return { shape: "", flops: 0, run: () => Promise.resolve(outcome) };
    }
    const budget = planBudget(trial, share);
    const run = async (spent: number): Promise<Outcome> => {
      let seconds = 0;
      const context = { threads: this.threads, signal: this.options.signal, spent };
      try {
        const measured = await runTrial(trial, budget, { ...context, onWork: (own) => (seconds += own) });
        return { loss: orient(objective, readScore(objective, measured)), share: measured.share, seconds };
      } catch (error) {
        return this.lose(error, seconds);
      } finally {
        trial.dataset.users--;
      }
    };
    return { shape: trial.variants.map(({ shape }) => shape).join(), flops: trial.flops * budget.share, run };
  }

  close(): Promise<void> {
    return this.datasets.close();
  }
}
