// Gathers encoded rows, each perhaps with one feature from another row, into calls of a model's kernels.
import { predictionPrograms, scoringRows } from "../../../compiler/network/programs.js";
import type { Network } from "../../../compiler/network/shapes.js";
import { compileGraphs } from "../../../compiler/pipeline.js";
import { bytesPerElement, programFlops } from "../../../compiler/plan/plan.js";
import type { Floats } from "../../../data/floats.js";
import { chooseBackend, chooseForMembers, isWorthThreads } from "../../backends/choose.js";
import { KernelInstance, Reservations } from "../../backends/kernel-instance.js";
import type { Scores } from "../../metrics/scores.js";
import { resolveThreads, type RunOptions } from "../../options.js";
import type { Fitted } from "../../storage/model.js";
import type { EncodedRow } from "../sample.js";
import { reserveStaging, Scorer } from "../scorer.js";

const NO_INPUTS: readonly number[] = [];

export class RowStage {
  /** How many rows are waiting. */
  count = 0;
  private readonly features: Floats;
  private readonly starts: Uint32Array;
  private readonly indices: Uint32Array;
  /** For dense rows: what each place held last, and which of its inputs were replaced. */
  private readonly held: (EncodedRow | undefined)[] = [];
  private readonly replaced: (readonly number[])[] = [];

  private constructor(
    readonly instance: KernelInstance,
    readonly scorer: Scorer,
    private readonly network: Network,
    readonly close: () => Promise<void>,
  ) {
    const { staged, features, rows } = scorer;
    this.features = features;
    this.starts = instance.words(staged.starts, rows + 1);
    this.indices = instance.words(staged.indices, network.sparse ? features.length : 0);
  }

  /** `flops` is all the work to come. The instance has no weights yet. */
  static async open(fitted: Fitted, network: Network, flops: number, options: RunOptions): Promise<RowStage> {
    const { precision } = fitted.spec.train;
    const choose = network.members ? chooseForMembers : chooseBackend;
    const backend = await choose(options.backend ?? "auto", flops, options.target);
    const rows = scoringRows(network);
    const executable = compileGraphs(predictionPrograms(network, rows), precision);
    const callFlops = programFlops(executable.programs[0]);
    const threads = resolveThreads(options);
    const memory = new Reservations();
    const staging = reserveStaging(memory, rows, network, bytesPerElement(precision));
    const isShared = isWorthThreads(backend, callFlops, flops / callFlops);
    const instance = await KernelInstance.open(executable, backend, isShared ? threads : 1, memory.bytes);
    const scorer = new Scorer(instance, "predict", network, fitted, staging);
    return new RowStage(instance, scorer, network, await instance.startThreads());
  }

  /** Whether the call has room for this row, with one more entry if it is sparse. */
  fits({ indices }: EncodedRow): boolean {
    const { count, starts, features } = this;
    return count < this.scorer.rows && (!indices || starts[count] + indices.length < features.length);
  }

  /** Adds a dense row, with `inputs` taken from `donor`. */
  addDense(row: EncodedRow, inputs = NO_INPUTS, donor = row): void {
    const { features, held, replaced } = this;
    const place = this.count++;
    const start = place * this.network.inputs;
    // A row with many features fills several calls, and so is mostly in its place already.
    if (held[place] === row) for (const input of replaced[place]) features[start + input] = row.values[input];
    else features.set(row.values, start);
    for (const input of inputs) features[start + input] = donor.values[input];
    held[place] = row;
    replaced[place] = inputs;
  }

  /** Adds a sparse row, with `value` at `input`. `at` is where the row has that input, or would have it. */
  addSparse(row: EncodedRow, at = 0, input = 0, value?: number): void {
    const { features, indices, starts } = this;
    const { values, indices: own = [] } = row;
    let end = starts[this.count];
    for (let i = 0; i < at; i++, end++) {
      indices[end] = own[i];
      features[end] = values[i];
    }
    if (value !== undefined && value !== 0) {
      indices[end] = input;
      features[end++] = value;
    }
    for (let i = value !== undefined && own[at] === input ? at + 1 : at; i < values.length; i++, end++) {
      indices[end] = own[i];
      features[end] = values[i];
    }
    starts[++this.count] = end;
  }

  /** Scores the waiting rows, and empties the stage. */
  score(): Scores {
    const { count, scorer, starts } = this;
    // The sparse rows that pad a short call are empty.
    if (this.network.sparse) starts.fill(starts[count], count);
    this.count = 0;
    return scorer.score(count, () => ({ ...scorer.staged, count }));
  }
}

/** Calls `visit` with each call's scores of the unchanged rows, and with those rows. */
export function scoreRows(
  stage: RowStage,
  rows: readonly EncodedRow[],
  visit: (scores: Scores, scored: readonly EncodedRow[]) => void,
): void {
  for (let first = 0, end = 0; first < rows.length; first = end) {
    for (; end < rows.length && stage.fits(rows[end]); end++)
      if (rows[end].indices) stage.addSparse(rows[end]);
      else stage.addDense(rows[end]);
    visit(stage.score(), rows.slice(first, end));
  }
}

/** Rows, with the model that is to score them. */
export interface RowGroup {
  readonly model: { readonly fitted: Fitted; readonly network: Network };
  readonly rows: readonly EncodedRow[];
}

/**
 * Calls `work` with each group, and a stage that has its model. The models differ only in their members and weights,
 * and those that blend alike share their code. `flops` is all the work to come.
 */
export async function eachGroup(
  groups: readonly RowGroup[],
  flops: number,
  options: RunOptions,
  work: (stage: RowStage, group: RowGroup, index: number) => Promise<void> | void,
): Promise<void> {
  let open: { readonly blend?: string; readonly stage: RowStage } | undefined;
  try {
    for (const [i, group] of groups.entries()) {
      options.signal?.throwIfAborted();
      const { fitted, network } = group.model;
      const blend = fitted.members?.map(({ variant, weight }) => [variant, weight]).join();
      if (!open || open.blend !== blend) {
        await open?.stage.close();
        open = undefined;
        open = { blend, stage: await RowStage.open(fitted, network, flops, options) };
      }
      open.stage.instance.load(fitted.weights);
      await work(open.stage, group, i);
    }
  } finally {
    await open?.stage.close();
  }
}
