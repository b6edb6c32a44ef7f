// Reads the training data once, and keeps its values compactly until each column's encoding is known.
import type { Column } from "../../../compiler/network/profile.js";
import { bytesPerElement } from "../../../compiler/plan/plan.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { diagnose, fail, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { byteSize, quote } from "../../../grammar/diagnostics/wording.js";
import type { DataFormat } from "../../../grammar/schema/data-formats.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import { foldName, type Batch, type CopiedCells, type ReadOptions, type Vectors } from "../../batch.js";
import type { Floats } from "../../floats.js";
import { availableMemory } from "../../io/memory.js";
import { dataName, readBatches, type Data } from "../../read.js";
import { CellColumn, copyCells, type CellSurvey, type Codes } from "../columns/cell-column.js";
import { DateColumn, type DateSurvey, type StoredDates } from "../columns/date-column.js";
import { LabelColumn, type LabelSurvey } from "../columns/label-column.js";
import { Markers } from "../columns/markers.js";
import { ColumnIndex } from "../columns/names.js";
import { bufferRows } from "../columns/row-buffer.js";
import { readRowWeight } from "../columns/row-weights.js";
import { isStoredIndex } from "../columns/saved-index.js";
import { selectColumns, type Input } from "../columns/selection.js";
import { SplitColumn, startsWithDate } from "../columns/split-column.js";
import type { TextCells } from "../columns/text-cells.js";
import { TextColumn, type TextSurvey } from "../columns/text-column.js";
import { VectorColumn, type VectorSurvey } from "../columns/vector-column.js";

export type SourceColumn = CellColumn | VectorColumn | DateColumn | TextColumn;

/** One batch's rows. Each function can be called only once, since it releases its data. */
export interface Block {
  readonly rows: number;
  /** Row after row, `width` numbers; NaN where one is missing. */
  readonly numbers: () => Floats;
  readonly width: number;
  /** For each column of cells: its codes; or its place in a row of `numbers`, and what to add to the values there. */
  readonly cells: readonly (Codes | { readonly at: number; readonly offset: number })[];
  readonly vectors: readonly (() => Vectors)[];
  readonly dates: readonly (() => StoredDates)[];
  readonly texts: readonly (() => TextCells)[];
  readonly rowWeights?: () => Float64Array;
}

/** The counts of a `Collection` without its rows, as plain data that a worker sends to the driver. */
export interface Survey {
  readonly label: LabelSurvey;
  readonly cells: readonly CellSurvey[];
  readonly vectors: readonly VectorSurvey[];
  readonly dates: readonly DateSurvey[];
  readonly texts: readonly TextSurvey[];
}

/** Where a batch has each column that is read. */
type Positions = Readonly<Record<"cells" | "vectors" | "dates" | "texts", readonly number[]>> & {
  readonly key: string;
  readonly label: number;
  readonly weight?: number;
  readonly split?: number;
};

/** Is called for each index into `cells`, with that column's position in the batch and the rows that have a label. */
export type CellVisitor = (column: number, position: number, rows: Uint32Array) => void;

/** Whether a scaling subtracts a centre, and so can undo a shift. */
export const isCentring = (method: Spec["features"]["scale"]): boolean =>
  method?.kind === "standard" || method?.kind === "robust" || method?.kind === "minmax";

const NO_ROWS = new Uint8Array();

/** The training rows that one process has read, and the counts of each column. */
export class Collection {
  readonly format: DataFormat;
  readonly header: readonly string[];
  readonly label: LabelColumn;
  /** The name of the column of row weights. */
  readonly weight?: string;
  /** With `data.group` or `data.time`. A reader that knows the split already takes it away. */
  splitColumn?: SplitColumn;
  /** In the order of the inputs. */
  readonly columns: readonly SourceColumn[];
  readonly cells: readonly CellColumn[];
  readonly vectors: readonly VectorColumn[];
  readonly dates: readonly DateColumn[];
  readonly texts: readonly TextColumn[];
  readonly unnamed: ReadonlySet<string>;
  /** The saved indexes that are left out though the spec does not say so. */
  readonly indexes: readonly string[];
  readonly blocks: Block[] = [];
  readonly markers: Markers;
  private scratch: Floats = new Float32Array();
  private readonly seenNames: Set<string>;
  private layout?: Positions;

  /**
   * `earlier` are the input columns of the plan that is trained, or of the model that a warm start begins from. Those
   * that were numbers, dates, text or indexed categories stay so, unless the spec lists them as something else. With
   * `isTimeDated`, the column of `data.time` is read as dates though `features.date` does not list it.
   */
  constructor(
    private readonly located: LocatedSpec,
    first: Batch,
    private readonly warn: ReadOptions["warn"],
    earlier: readonly Column[] = [],
    isTimeDated = startsWithDate(located.spec, first),
  ) {
    const { data, features, train } = located.spec;
    const { label, weight, split, inputs, indexes } = selectColumns(located, first, earlier);
    const quantities = new Set(earlier.filter(({ categories }) => !categories).map(({ name }) => foldName(name)));
    const known = new Map(earlier.map((column) => [column.name, column]));
    const folded = new Map(earlier.map((column) => [foldName(column.name), column]));
    this.indexes = indexes;
    this.weight = weight;
    this.markers = new Markers(data.missing);
    this.splitColumn = split && new SplitColumn(split, this.markers, features.date_order);
    this.format = first.format;
    const { names } = new ColumnIndex(first);
    this.header = names.slice(0, first.names.length).filter((name) => !isStoredIndex(name));
    this.seenNames = new Set(names.map(foldName));
    this.label = new LabelColumn(label, this.markers);
    const createColumn = ({ name, isVector, declared }: Input): SourceColumn => {
      if (isVector) return new VectorColumn(name, train.precision !== "f64" && !isCentring(features.scale));
      const { date, text, indexed } = known.get(name) ?? folded.get(foldName(name)) ?? {};
      const isDated = date ?? (isTimeDated && name === split?.name);
      const kind = declared ?? (isDated ? "date" : text ? "text" : indexed ? "category" : undefined);
      if (kind === "date") return new DateColumn(name, this.markers, features.date_order ?? date?.order);
      if (kind === "text") return new TextColumn(name, this.markers);
      const mayBeIndexed = indexed ?? features.max_one_hot !== undefined;
      return new CellColumn(name, kind, this.markers, quantities.has(foldName(name)), mayBeIndexed);
    };
    this.columns = inputs.map(createColumn);
    this.cells = this.columns.filter((column) => column instanceof CellColumn);
    this.vectors = this.columns.filter((column) => column instanceof VectorColumn);
    this.dates = this.columns.filter((column) => column instanceof DateColumn);
    this.texts = this.columns.filter((column) => column instanceof TextColumn);
    this.unnamed = new Set(inputs.filter(({ isUnnamed }) => isUnnamed).map(({ name }) => name));
  }

  /** A lower bound on what the rows will take in the kernels' memory. */
  get minBytes(): number {
    const perRow = this.columns.length - this.vectors.length + 2;
    const values = this.vectors.reduce((sum, { entries }) => sum + entries, this.label.rows * perRow);
    return this.texts.reduce(
      (sum, { bytes }) => sum + bytes,
      values * bytesPerElement(this.located.spec.train.precision),
    );
  }

  survey(): Survey {
    return {
      label: this.label.survey(),
      cells: this.cells.map((column) => column.survey()),
      vectors: this.vectors.map((column) => column.survey()),
      dates: this.dates.map((column) => column.survey()),
      texts: this.texts.map((column) => column.survey()),
    };
  }

  /**
   * Merges the survey of the rows that come next. Returns the positions in `cells` of the columns that must be surveyed
   * again.
   */
  absorb({ label, cells, vectors, dates, texts }: Survey, file: string): number[] {
    this.label.absorb(label);
    this.vectors.forEach((column, i) => column.absorb(vectors[i], file));
    this.dates.forEach((column, i) => column.absorb(dates[i]));
    this.texts.forEach((column, i) => column.absorb(texts[i]));
    return this.cells.flatMap((column, i) => (column.absorb(cells[i]) ? [] : i));
  }

  /** Another part of a folder may have its columns in another order. */
  private findPositions(batch: Batch): Positions {
    const key = JSON.stringify([batch.names, batch.vectors.map(({ name }) => name)]);
    if (this.layout?.key === key) return this.layout;
    const index = new ColumnIndex(batch);
    const { seenNames } = this;
    const { columns, ignore = [] } = this.located.spec.features;
    for (const name of columns
      ? []
      : index.names.filter(
          (each) => !seenNames.has(foldName(each)) && !ignore.includes(each) && !isStoredIndex(each),
        )) {
      seenNames.add(foldName(name));
      this.warn(
        diagnose(
          "ignoredData",
          `${quote(name)} is not in the first rows, and is not used`,
          { file: batch.place(0).file },
          "give it in the first row too",
        ),
      );
    }
    const find = ({ name }: { name: string }, isVector: boolean): number => {
      const found = index.find(name);
      if (typeof found !== "number") throw new MlspecError([found]);
      if (isVector !== found >= batch.names.length) {
        fail(
          "badData",
          `${quote(name)} holds ${isVector ? "single values here, but lists" : "lists here, but single values"} before`,
          batch.place(0),
        );
      }
      return isVector ? found - batch.names.length : found;
    };
    const cells = this.cells.map((column) => find(column, false));
    const vectors = this.vectors.map((column) => find(column, true));
    const dates = this.dates.map((column) => find(column, false));
    const texts = this.texts.map((column) => find(column, false));
    const weight = this.weight === undefined ? undefined : find({ name: this.weight }, false);
    const split = this.splitColumn && find(this.splitColumn.setting, false);
    return (this.layout = { key, label: find(this.label, false), weight, split, cells, vectors, dates, texts });
  }

  private copy(batch: Batch, rows: Uint32Array, columns: readonly number[]): CopiedCells {
    const isSingle = this.located.spec.train.precision !== "f64";
    if (batch.narrowed && isSingle && rows.length === batch.rows) return batch.narrowed(columns);
    const length = rows.length * columns.length;
    if (this.scratch.length < length)
      this.scratch = new (isSingle ? Float32Array : Float64Array)(Math.ceil(1.25 * length));
    return copyCells(batch, rows, new Int32Array(columns), this.scratch.subarray(0, length));
  }

  private bufferRowWeights(batch: Batch, rows: Uint32Array, column?: number): Block["rowWeights"] {
    const { weight, markers } = this;
    if (weight === undefined || column === undefined) return undefined;
    const values = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) values[i] = readRowWeight(batch, rows[i], column, weight, markers);
    return bufferRows(values);
  }

  /** The row weights of `blocks`, which releases them. Undefined without `data.weight`. */
  takeRowWeights(): Float64Array | undefined {
    if (this.weight === undefined) return undefined;
    const all = new Float64Array(this.blocks.reduce((sum, { rows }) => sum + rows, 0));
    let first = 0;
    for (const { rows, rowWeights } of this.blocks) {
      all.set(rowWeights?.() ?? [], first);
      first += rows;
    }
    return all;
  }

  /** Returns how many of the batch's rows have a label. */
  add(batch: Batch, visit?: CellVisitor): number {
    const positions = this.findPositions(batch);
    this.markers.blank(batch);
    const rows = this.label.take(batch, positions.label);
    const rowWeights = this.bufferRowWeights(batch, rows, positions.weight);
    if (positions.split !== undefined) this.splitColumn?.take(batch, positions.split, rows);
    const copied = this.copy(
      batch,
      rows,
      positions.cells.filter((_, i) => !this.cells[i].hasWords),
    );
    let width = 0;
    const cells = this.cells.map((column, i) => {
      if (column.hasWords) return column.takeCodes(batch, positions.cells[i], rows);
      const taken = column.take(batch, positions.cells[i], rows, copied, width++);
      return typeof taken === "number" ? { at: width - 1, offset: taken } : taken;
    });
    const vectors = this.vectors.map((column, i) =>
      column.take(batch, batch.vectors[positions.vectors[i]].read(), rows),
    );
    const dates = this.dates.map((column, i) => column.take(batch, positions.dates[i], rows));
    const texts = this.texts.map((column, i) => column.take(batch, positions.texts[i], rows));
    if (visit) positions.cells.forEach((position, i) => visit(i, position, rows));
    const numbers = bufferRows(copied.into);
    this.blocks.push({ rows: rows.length, numbers, width, cells, vectors, dates, texts, rowWeights });
    return rows.length;
  }

  /** Forgets the inputs of the rows so far. Their counts and labels stay. */
  dropRows(): void {
    this.blocks.length = 0;
    for (const column of this.cells) column.codesIn(NO_ROWS);
  }
}

export async function collect(
  located: LocatedSpec,
  data: Data,
  options: ReadOptions,
  earlier?: readonly Column[],
  onAdded?: (batch: Batch, collection: Collection) => void,
): Promise<Collection> {
  const memory = availableMemory();
  let collection: Collection | undefined;
  for await (const batch of readBatches(data, options)) {
    if (batch.rows > 0) (collection ??= new Collection(located, batch, options.warn, earlier)).add(batch);
    if (collection && collection.minBytes > memory)
      fail(
        "tooLarge",
        `the rows up to here take more than this machine's ${byteSize(memory)}`,
        batch.place(0),
        "train on a cluster, or on fewer rows or columns",
      );
    if (collection) onAdded?.(batch, collection);
  }
  return collection ?? failWithoutRows(dataName(data));
}

export const failWithoutRows = (file: string): never => fail("badData", "there are no rows to train on", { file });
