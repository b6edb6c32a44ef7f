// Finds the training data's columns, classes and split without holding its rows. Each worker surveys its pieces, and
// the driver merges the surveys.
import { statedTask } from "../../../compiler/network/output.js";
import type { Batch, ReadOptions } from "../../../data/batch.js";
import { findAmong } from "../../../data/features/columns/matching.js";
import { findSavedIndexes } from "../../../data/features/columns/saved-index.js";
import { startsWithDate, type SplitKeys, type SplitSurvey } from "../../../data/features/columns/split-column.js";
import { Collection, failWithoutRows, type Survey } from "../../../data/features/prepare/collect.js";
import {
  checkColumns,
  planEncoding,
  trainingOptions,
  type PriorInputs,
} from "../../../data/features/prepare/prepare.js";
import type { PreparedData } from "../../../data/features/prepare/prepared-data.js";
import { splitRows, type Split } from "../../../data/features/prepare/split-rows.js";
import { needsSplit } from "../../../data/features/prepare/split.js";
import { checkTree } from "../../../grammar/check/check.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import { specToJson } from "../../../grammar/schema/normalize.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import { fromJson } from "../../../grammar/syntax/tree.js";
import { Dataset, type Replies } from "./dataset.js";
import { readFirstBatch } from "./pieces.js";
import type { PieceContext, Scan } from "./scan.js";

/** A batch's columns without its rows. */
interface Heading extends Pick<Batch, "format" | "names" | "isNamed" | "indexNames">, Pick<PriorInputs, "earlier"> {
  readonly file: string;
  readonly vectors: readonly string[];
  readonly isTimeDated: boolean;
}

const toHeading = (batch: Batch, spec: Spec): Heading => {
  const { format, names, isNamed, vectors } = batch;
  const indexNames = findSavedIndexes(batch);
  const isTimeDated = startsWithDate(spec, batch);
  return {
    format,
    names,
    isNamed,
    indexNames,
    isTimeDated,
    file: batch.place(0).file,
    vectors: vectors.map(({ name }) => name),
  };
};

function createCollection(
  located: LocatedSpec,
  { file, vectors, earlier, isTimeDated, ...heading }: Heading,
  warn: PieceContext["warn"],
): Collection {
  const absent = (): never => bug("a heading has no rows");
  const first = { ...heading, rows: 0, numbers: new Float64Array(), text: absent, place: () => ({ file }) };
  return new Collection(
    located,
    { ...first, vectors: vectors.map((name) => ({ name, read: absent })) },
    warn,
    earlier,
    isTimeDated,
  );
}

/**
 * Gives source positions to a spec that came from the driver as plain data. The driver has reported its diagnostics.
 */
export const relocateSpec = (spec: Spec): LocatedSpec => ({
  ...checkTree(fromJson(specToJson(spec), "<spec>")),
  spec,
  diagnostics: [],
});

export const HEADING: Scan<Spec, Heading | undefined> = {
  name: "heading",
  async run({ data }, spec) {
    for await (const batch of data.batches(trainingOptions(spec, () => {})))
      if (batch.rows > 0) return toHeading(batch, spec);
    return undefined;
  },
};

/** What a worker needs to read a piece as part of the whole. */
export interface Surveyed {
  readonly spec: Spec;
  readonly heading: Heading;
  readonly survey: Survey;
  /** Each row's role. Absent if all rows are for training. */
  readonly roles?: Uint8Array;
  /** Each row's cell, if groups or times decide it. */
  readonly cells?: Uint8Array;
  /** For each piece, how many rows come before it. */
  readonly firstRows: ReadonlyMap<string, number>;
}

/**
 * Reads a piece into a collection that has the whole data set's survey. Yields the collection after each batch, with
 * the roles of that batch's rows.
 */
export async function* collectAgain(
  { data, key }: PieceContext,
  { spec, heading, survey, roles, firstRows }: Surveyed,
): AsyncGenerator<[Collection, Uint8Array]> {
  const collection = createCollection(relocateSpec(spec), heading, () => {});
  collection.absorb(survey, data.name);
  collection.splitColumn = undefined;
  let first = firstRows.get(key) ?? bug("a piece was not surveyed");
  for await (const batch of data.batches(trainingOptions(spec, () => {}))) {
    if (batch.rows === 0) continue;
    const rows = collection.add(batch);
    yield [collection, roles?.subarray(first, first + rows) ?? new Uint8Array(rows)];
    first += rows;
  }
}

interface PieceSurvey {
  readonly survey: Survey;
  /** Each row's label, as an index into the survey's label spellings. */
  readonly codes?: Int16Array | Float64Array;
  readonly split?: SplitSurvey;
}

/** `coded` lists the columns of cells that are already known to hold words. */
export const SURVEY: Scan<{ spec: Spec; heading: Heading; coded: readonly number[] }, PieceSurvey> = {
  name: "survey",
  async run({ data, warn }, { spec, heading, coded }) {
    const collection = createCollection(relocateSpec(spec), heading, warn);
    for (const column of collection.vectors) column.keepsRows = false;
    for (const column of coded) collection.cells[column].followsWords = true;
    for await (const batch of data.batches(trainingOptions(spec, warn))) {
      if (batch.rows > 0) collection.add(batch);
      collection.dropRows();
    }
    const survey = collection.survey();
    const { overflows, spellings: classes, rows } = survey.label;
    // A stratified holdout needs each row's class.
    const isWanted = needsSplit(spec) && !overflows && statedTask(spec) !== "regression";
    return {
      survey,
      split: collection.splitColumn?.survey(),
      codes: isWanted ? collection.label.targets({ task: "classification", classes }, rows) : undefined,
    };
  },
};

/** For each column of cells, the category codes that occur in training rows. */
export const USED_CODES: Scan<Surveyed, Set<number>[]> = {
  name: "used",
  async run(piece, surveyed) {
    const used = surveyed.survey.cells.map(() => new Set<number>());
    for await (const [collection, roles] of collectAgain(piece, surveyed)) {
      collection.blocks.length = 0;
      collection.cells.forEach((column, i) => column.codesIn(roles).forEach((code) => used[i].add(code)));
    }
    return used;
  },
};

async function firstHeading(dataset: Dataset, spec: Spec, options: ReadOptions): Promise<Heading | undefined> {
  const { lead, files } = dataset.layout;
  const first = lead && (await readFirstBatch(files[0].name, lead, options, {}));
  if (first?.rows) return toHeading(first, spec);
  return (
    (await dataset.scanStart(HEADING, spec)) ?? (await dataset.scan(HEADING, spec)).find(({ reply }) => reply)?.reply
  );
}

export async function survey(
  dataset: Dataset,
  located: LocatedSpec,
  name: string,
  options: ReadOptions,
  prior: PriorInputs,
): Promise<{ prepared: PreparedData; surveyed: Surveyed; splitKeys?: SplitKeys }> {
  const { spec } = located;
  const { warn } = options;
  const heading = {
    ...((await firstHeading(dataset, spec, options)) ?? failWithoutRows(name)),
    earlier: prior.earlier,
  };
  const merged = async (
    coded: readonly number[],
  ): Promise<{ collection: Collection; pieces: Replies<PieceSurvey> }> => {
    const collection = createCollection(located, heading, warn);
    const pieces = await dataset.scan(SURVEY, { spec, heading, coded });
    const lost = pieces.flatMap(({ name: file, reply }) => collection.absorb(reply.survey, file));
    return lost.length > 0 ? merged([...coded, ...lost]) : { collection, pieces };
  };
  const { collection, pieces } = await merged([]);
  for (const { reply } of pieces) if (reply.split) collection.splitColumn?.absorb(reply.split);
  const labels = checkColumns(located, collection, name, warn, prior);

  const { rows } = collection.label;
  const classOf = needsSplit(spec) && labels.task === "classification" ? new Int16Array(rows) : undefined;
  const firstRows = new Map<string, number>();
  let first = 0;
  for (const {
    key,
    reply: {
      survey: { label },
      codes,
    },
  } of pieces) {
    const ranks = findAmong(labels.classes, label.spellings);
    if (classOf) codes?.forEach((code, row) => (classOf[first + row] = ranks[code]));
    firstRows.set(key, first);
    first += label.rows;
  }
  const splitKeys = collection.splitColumn?.finish();
  const split: Pick<Split, "counts" | "summary"> & Partial<Split> = needsSplit(spec)
    ? splitRows(located, rows, labels, classOf, splitKeys, warn)
    : { counts: { train: rows, validation: 0, test: 0 }, summary: { by: "random" } };
  const { roles, cells } = split;
  const surveyed = { spec, heading, survey: collection.survey(), roles, cells, firstRows };

  const found =
    roles && collection.cells.some(({ isCategory }) => isCategory)
      ? await dataset.scan(USED_CODES, surveyed)
      : undefined;
  const used = collection.cells.map(
    ({ dictionary }, i) => new Set(found ? found.flatMap(({ reply }) => [...reply[i]]) : dictionary.spellings.keys()),
  );
  const prepared = planEncoding(located, { name, collection, labels, split, used }, warn, prior);
  return { prepared, surveyed, splitKeys };
}
