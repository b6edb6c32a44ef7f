// Fits the inputs that depend on the labels, target means and text scores, and writes them into the rows. A training
// row's inputs come from a fit without its cell, and no fit that a member sees has the member's fold.
import type { Profile } from "../../../compiler/network/profile.js";
import { layOutRow } from "../../../compiler/network/row-layout.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { Ask } from "../../query.js";
import type { Scaling } from "../scaling/scaling.js";
import type { LocalRows } from "../scaling/statistics.js";
import type { FittedColumn, LevelTable } from "./fitted-column.js";
import { listMembers, planCells, type Cells, type Member } from "./folds.js";
import { LEVEL_SUMS, type LevelSum } from "./level-sums.js";
import { listSources, type Source } from "./sources.js";
import { finalAffine } from "./standardize.js";
import { estimateLevels, measureLevels, standardizeLevels, type LevelTotals } from "./target-means.js";
import { chooseTargets, omitsClasses, TRAINING_TOTALS, type Target, type TrainingTotals } from "./targets.js";
import { fitText } from "./text-scores.js";
import { WRITE_FITTED, type Destination, type LevelWrite, type TextWrite } from "./write.js";

/** Sums and tables are sent in batches of about this many numbers: one batch, unless there are very many levels. */
const BATCH_ELEMENTS = 1 << 23;

/** Gathers writes, so that few queries carry them. */
class WriteQueue {
  private levels: LevelWrite[] = [];
  private texts: TextWrite[] = [];
  private elements = 0;

  constructor(
    private readonly ask: Ask<LocalRows>,
    private readonly cells: Cells,
    private readonly first: number,
  ) {}

  async add(write: LevelWrite | TextWrite, elements: number): Promise<void> {
    if ("table" in write) this.levels.push(write);
    else this.texts.push(write);
    this.elements += elements;
    if (this.elements >= BATCH_ELEMENTS) await this.flush();
  }

  async flush(): Promise<void> {
    const { cells, first, levels, texts } = this;
    this.levels = [];
    this.texts = [];
    this.elements = 0;
    if (levels.length + texts.length > 0) await this.ask(WRITE_FITTED, { cells, first, levels, texts });
  }
}

/** Gives the sums one by one, in order, and asks for them a batch at a time. */
function readSums(ask: Ask<LocalRows>, cells: Cells, wanted: readonly LevelSum[]): () => Promise<Float64Array> {
  const waiting = [...wanted];
  let ready: Float64Array[] = [];
  return async () => {
    if (ready.length === 0) {
      let elements = 0;
      const beyond = waiting.findIndex(({ levels }) => (elements += levels * cells.count) > BATCH_ELEMENTS);
      ready = await ask(LEVEL_SUMS, { cells, sums: waiting.splice(0, beyond < 0 ? Infinity : Math.max(1, beyond)) });
    }
    return ready.splice(0, 1)[0];
  };
}

const destinationOf = ({ fold }: Member): Destination[] => [fold ?? "matrix"];

/** `nextSums` gives the column's rows, its weights, and then the sums of each target. */
async function fitLevels(
  { input, levels, at, count }: Extract<Source, { kind: "levels" }>,
  cells: Cells,
  nextSums: () => Promise<Float64Array>,
  queue: WriteQueue,
): Promise<LevelTable> {
  const rows = await nextSums();
  const weights = await nextSums();
  const levelStride = cells.count + 1;
  const final = new Float32Array(levels * count);
  for (let j = 0; j < count; j++) {
    const totals: LevelTotals = {
      cells: cells.count,
      by: cells.by,
      rows,
      weights,
      sums: j < count - 1 ? await nextSums() : undefined,
    };
    const scalings = [];
    let table: Float32Array = new Float32Array();
    for (const member of listMembers(cells)) {
      const estimates = estimateLevels(totals, member.hidden);
      const scaling = measureLevels(totals, member.hidden, estimates);
      scalings.push(scaling);
      table = standardizeLevels(totals, estimates, scaling);
      const into = destinationOf(member);
      await queue.add({ input, at: at + j, into, table, start: 0, levelStride, cellStride: 1 }, table.length);
    }
    // Without folds, the only member has seen all cells already.
    if (cells.folds) {
      table = standardizeLevels(totals, estimateLevels(totals, 0), finalAffine(cells, scalings));
      const into = ["matrix" as const, cells.folds];
      await queue.add({ input, at: at + j, into, table, start: cells.count, levelStride, cellStride: 0 }, table.length);
    }
    for (let level = 0; level < levels; level++) final[level * count + j] = table[level * levelStride + cells.count];
  }
  return { kind: "levels", table: final };
}

/** Undefined if `fitToLabels` needs none. */
export async function findTotals(ask: Ask<LocalRows>, profile: Profile): Promise<TrainingTotals | undefined> {
  const sources = listSources(profile.columns);
  const isNeeded = sources.some(({ kind, count }) => kind === "text" || omitsClasses(profile, count - 1));
  return isNeeded ? ask(TRAINING_TOTALS, profile.classes.length) : undefined;
}

/** Fills the `fitted` section of the matrix and of the `encodings`. Returns the final fit of each column that has one. */
export async function fitToLabels(
  ask: Ask<LocalRows>,
  spec: Spec,
  profile: Profile,
  trainingRows: number,
  totals: TrainingTotals | undefined,
): Promise<FittedColumn[]> {
  const sources = listSources(profile.columns);
  const cells = planCells(spec);
  const targetsOf = ({ kind, count }: Source): Target[] =>
    chooseTargets(profile, kind === "text" ? count : count - 1, totals);
  const wanted = sources.flatMap((source): LevelSum[] => {
    if (source.kind === "text") return [];
    return (["rows", "weight", ...targetsOf(source)] as const).map((of) => ({
      input: source.input,
      levels: source.levels,
      of,
    }));
  });
  const nextSums = readSums(ask, cells, wanted);
  const queue = new WriteQueue(ask, cells, layOutRow(profile.columns).fitted.first);
  const fitted: FittedColumn[] = [];
  for (const source of sources) {
    if (source.kind === "levels") {
      fitted.push(await fitLevels(source, cells, nextSums, queue));
      continue;
    }
    const { text, at } = source;
    const request = { text, targets: targetsOf(source), trainingRows, bytes: totals?.textBytes[text] ?? 0 };
    const { vocabulary, members, final, model } = await fitText(ask, cells, request);
    const fits = listMembers(cells).map((member, m) => ({ into: destinationOf(member), byCell: members[m] }));
    if (cells.folds) fits.push({ into: ["matrix", cells.folds], byCell: [final] });
    await queue.add({ text, at, vocabulary, fits }, final.weights.length * fits.length * cells.count);
    fitted.push(model);
  }
  await queue.flush();
  return fitted;
}

/**
 * Gives every row of the matrix the inputs that prediction would. After training without folds, this replaces the
 * training rows' out-of-fold inputs. With `folds`, all `encodings` are written too, as a warm start needs.
 */
export async function writeFinalFit(
  ask: Ask<LocalRows>,
  { columns }: Profile,
  { fitted }: Pick<Scaling, "fitted">,
  folds?: number,
): Promise<void> {
  if (!fitted) return;
  const into: Destination[] = ["matrix", ...Array(folds ? folds + 1 : 0).keys()];
  const levels: LevelWrite[] = [];
  const texts: TextWrite[] = [];
  listSources(columns).forEach((source, i) => {
    const { at, count } = source;
    const fit = fitted[i];
    if (source.kind === "text" && fit.kind === "text")
      texts.push({ text: source.text, at, vocabulary: fit, fits: [{ into, byCell: [fit] }] });
    if (source.kind === "levels" && fit.kind === "levels")
      for (let j = 0; j < count; j++)
        levels.push({
          input: source.input,
          at: at + j,
          into,
          table: fit.table,
          start: j,
          levelStride: count,
          cellStride: 0,
        });
  });
  await ask(WRITE_FITTED, { first: layOutRow(columns).fitted.first, levels, texts });
}
