// Settles what the training data is without holding it. Workers survey their pieces, and the findings are merged.
import { statedTask } from "../../compiler/network/output.js";
import { bug } from "../../grammar/diagnostic.js";
import { checkTree, type LocatedSpec } from "../../grammar/located.js";
import { specToJson } from "../../grammar/normalize.js";
import { fromJson } from "../../grammar/tree.js";
import type { Spec } from "../../grammar/vocabulary.js";
import type { Batch, ReadOptions } from "../data/batch.js";
import { Collection, failWithoutRows, type Survey } from "../features/collect.js";
import { findAmong } from "../features/matching.js";
import { judge, settle, trainingOptions, type Intake, type Precedent } from "../features/prepare.js";
import { findSavedIndexes } from "../features/saved-index.js";
import { holdsBack, split } from "../features/split.js";
import { firstBatchOf } from "./pieces.js";
import { Dataset, type PieceContext, type Replies, type Scan } from "./scan.js";

/** A batch's columns without its rows. */
interface Heading extends Pick<Batch, "format" | "names" | "isNamed" | "indexNames">, Pick<Precedent, "earlier"> {
  readonly file: string;
  readonly vectors: readonly string[];
}

const headingOf = (batch: Batch): Heading => {
  const { format, names, isNamed, vectors } = batch;
  const indexNames = findSavedIndexes(batch);
  return { format, names, isNamed, indexNames, file: batch.place(0).file, vectors: vectors.map(({ name }) => name) };
};

function collectionOf(
  located: LocatedSpec,
  { file, vectors, earlier, ...heading }: Heading,
  warn: PieceContext["warn"],
): Collection {
  const absent = (): never => bug("a heading has no rows");
  const first = { ...heading, rows: 0, numbers: new Float64Array(), text: absent, place: () => ({ file }) };
  return new Collection(located, { ...first, vectors: vectors.map((name) => ({ name, read: absent })) }, warn, earlier);
}

/** A spec that has come from the driver, which has checked it. */
export const relocated = (spec: Spec): LocatedSpec => ({
  ...checkTree(fromJson(specToJson(spec), "<spec>")),
  spec,
  diagnostics: [],
});

export const HEADING: Scan<Spec, Heading | undefined> = {
  name: "heading",
  async run({ data }, spec) {
    for await (const batch of data.batches(trainingOptions(spec, () => {})))
      if (batch.rows > 0) return headingOf(batch);
    return undefined;
  },
};

/** What a worker needs to read a piece as part of the whole. */
export interface Surveyed {
  readonly spec: Spec;
  readonly heading: Heading;
  readonly survey: Survey;
  /** Absent if all are for training. */
  readonly roles?: Uint8Array;
  /** For each piece, how many rows come before it. */
  readonly firstRows: ReadonlyMap<string, number>;
}

/** Adds a piece's rows to a collection that knows the whole. Yields it with the roles of each batch that it has taken. */
export async function* collectAgain(
  { data, key }: PieceContext,
  { spec, heading, survey, roles, firstRows }: Surveyed,
): AsyncGenerator<[Collection, Uint8Array]> {
  const collection = collectionOf(relocated(spec), heading, () => {});
  collection.absorb(survey, data.name);
  let first = firstRows.get(key) ?? bug("a piece was not surveyed");
  for await (const batch of data.batches(trainingOptions(spec, () => {}))) {
    if (batch.rows === 0) continue;
    const rows = collection.add(batch);
    yield [collection, roles?.subarray(first, first + rows) ?? new Uint8Array(rows)];
    first += rows;
  }
}

const NO_ROWS = new Uint8Array();

interface Findings {
  readonly survey: Survey;
  /** Each row's label, as its place in the survey's. */
  readonly codes?: Int16Array | Float64Array;
}

/** `coded` are the columns of cells that are known to have words. */
export const SURVEY: Scan<{ spec: Spec; heading: Heading; coded: readonly number[] }, Findings> = {
  name: "survey",
  async run({ data, warn }, { spec, heading, coded }) {
    const collection = collectionOf(relocated(spec), heading, warn);
    for (const column of coded) collection.cells[column].followsWords = true;
    for await (const batch of data.batches(trainingOptions(spec, warn))) {
      if (batch.rows > 0) collection.add(batch);
      collection.blocks.length = 0;
      for (const column of collection.cells) column.codesIn(NO_ROWS);
    }
    const survey = collection.survey();
    const { overflows, spellings: classes, rows } = survey.label;
    // A stratified holdout needs each row's class.
    const isWanted = holdsBack(spec) && !overflows && statedTask(spec) !== "regression";
    return {
      survey,
      codes: isWanted ? collection.label.targets({ task: "classification", classes }, rows) : undefined,
    };
  },
};

/** For each column of cells, the codes that training rows have. */
export const USED: Scan<Surveyed, Set<number>[]> = {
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
  const first = lead && (await firstBatchOf(files[0].name, lead, options, {}));
  return first?.rows ? headingOf(first) : (await dataset.scan(HEADING, spec)).find(({ reply }) => reply)?.reply;
}

export async function survey(
  dataset: Dataset,
  located: LocatedSpec,
  name: string,
  options: ReadOptions,
  precedent: Precedent,
): Promise<{ intake: Intake; surveyed: Surveyed }> {
  const { spec } = located;
  const { warn } = options;
  const heading = {
    ...((await firstHeading(dataset, spec, options)) ?? failWithoutRows(name)),
    earlier: precedent.earlier,
  };
  const merged = async (coded: readonly number[]): Promise<{ collection: Collection; pieces: Replies<Findings> }> => {
    const collection = collectionOf(located, heading, warn);
    const pieces = await dataset.scan(SURVEY, { spec, heading, coded });
    const lost = pieces.flatMap(({ name: file, reply }) => collection.absorb(reply.survey, file));
    return lost.length > 0 ? merged([...coded, ...lost]) : { collection, pieces };
  };
  const { collection, pieces } = await merged([]);
  const labels = judge(located, collection, name, warn, precedent);

  const { rows } = collection.label;
  const classOf = holdsBack(spec) && labels.task === "classification" ? new Int16Array(rows) : undefined;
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
  const { roles, counts } = holdsBack(spec)
    ? split(located, rows, classOf, warn)
    : { roles: undefined, counts: { train: rows, validation: 0, test: 0 } };
  const surveyed = { spec, heading, survey: collection.survey(), roles, firstRows };

  const found =
    roles && collection.cells.some(({ isCategory }) => isCategory) ? await dataset.scan(USED, surveyed) : undefined;
  const used = collection.cells.map(
    ({ dictionary }, i) => new Set(found ? found.flatMap(({ reply }) => [...reply[i]]) : dictionary.spellings.keys()),
  );
  return { intake: settle(located, { name, collection, labels, counts, used }, warn, precedent), surveyed };
}
