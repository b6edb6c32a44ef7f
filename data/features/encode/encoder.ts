// Encodes test or prediction data as the training data was encoded.
import { countElements } from "../../../compiler/graph/view.js";
import { widthOf, type Profile } from "../../../compiler/network/profile.js";
import { layOutRow } from "../../../compiler/network/row-layout.js";
import { fail, MlspecError, type Diagnostic, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { count } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import { isTable, type Batch, type Dialect, type ExpectedField, type ReadOptions, type Vectors } from "../../batch.js";
import { CellMemo } from "../../cells/cell-memo.js";
import type { Floats } from "../../floats.js";
import { MISSING } from "../columns/dictionary.js";
import { Markers, notANumberError, type CellExample } from "../columns/markers.js";
import { Matcher } from "../columns/matching.js";
import { readRowWeight } from "../columns/row-weights.js";
import { readText } from "../columns/text-column.js";
import { firstIndex, writeVectors } from "../columns/vector-column.js";
import { RowScaler } from "../scaling/row-scaler.js";
import { scaleBytes, suitsBytes, type Scaling } from "../scaling/scaling.js";
import { CategoryCodes, createCategoryWriter } from "./category-codes.js";
import { ColumnMapping, type ColumnBinding } from "./column-mapping.js";
import { countAbsent, countWarning, noDataWarnings } from "./data-warnings.js";
import { createDateWriter } from "./read-dates.js";
import { RowWriter, type RowRange, type WriterSettings } from "./row-writer.js";
import { gatherNonzeros, type SparseInputs } from "./sparse-rows.js";

/** What a model knows of its inputs. */
export interface InputSchema {
  readonly spec: Spec;
  readonly profile: Profile;
  readonly scaling: Pick<Scaling, "indexBase">;
}

/** The settings that the user gave for the data to encode. */
export type ReadSettings = Dialect & Pick<Partial<Spec["data"]>, "missing" | "label" | "weight">;

/** Each of this many unseen labels gets a warning. Any further ones share one. */
const MAX_NAMED_LABELS = 10;

/** The settings of a model's `RowWriter` that are plain data. */
export type RowSettings = Pick<WriterSettings, "width" | "valueCount" | "firstLevel" | "dateOrder">;

export function describeRows({ spec, profile }: InputSchema): RowSettings {
  const { values, levels } = layOutRow(profile.columns);
  const width = countElements(profile.shape);
  return { width, valueCount: values.count, firstLevel: levels.first, dateOrder: spec.features.date_order };
}

const createMemo: WriterSettings["createMemo"] = (isKept) => new CellMemo(isKept);

/** A server makes an encoder for each request, and they all share their model's scaler. */
const scalers = new WeakMap<Scaling, RowScaler>();

function scalerOf(profile: Profile, scaling: Scaling): RowScaler {
  const cached = scalers.get(scaling);
  const scaler = cached?.profile === profile ? cached : new RowScaler(profile, scaling, { skipsOneHot: true });
  scalers.set(scaling, scaler);
  return scaler;
}

export class Encoder {
  readonly inputs: number;
  private readonly markers: Markers;
  private readonly classes: CategoryCodes;
  private readonly writer: RowWriter;
  readonly dataWarnings = noDataWarnings();
  readonly mapping: ColumnMapping;
  private opened?: Batch;
  private splitField?: string;

  /**
   * `dialect` has the user's settings for this data. `kept` is set for prediction: the columns to copy to the output.
   */
  constructor(
    private readonly schema: InputSchema,
    private readonly warn: (warning: Diagnostic) => void,
    private readonly dialect: ReadSettings = {},
    private readonly kept?: readonly string[],
  ) {
    this.inputs = countElements(schema.profile.shape);
    this.markers = new Markers([...(schema.spec.data.missing ?? []), ...(dialect.missing ?? [])]);
    this.mapping = new ColumnMapping(schema.profile, { label: this.label, weight: this.weight, kept }, warn);
    this.classes = new CategoryCodes(new Matcher(schema.profile.classes), this.markers, createMemo);
    const settings = { ...describeRows(schema), markers: this.markers, dataWarnings: this.dataWarnings, createMemo };
    this.writer = new RowWriter(settings, {
      lists: (range, binding, start) => this.writeLists(range, binding, start),
      dates: createDateWriter(settings),
      categories: createCategoryWriter(settings),
    });
  }

  private get label(): string {
    return this.dialect.label ?? this.schema.profile.label;
  }

  private get weight(): string | undefined {
    return this.dialect.weight ?? this.schema.spec.data.weight;
  }

  /** `split` is the column of groups or times, if it is to be read where the data has it. */
  readOptions(mention?: Place, split?: string): ReadOptions {
    const { spec, profile } = this.schema;
    const { dialect, label, weight, kept, warn } = this;
    const wanted: ExpectedField[] = [
      ...profile.columns.map(({ name, width }): ExpectedField => ({ name, width, role: "input" })),
      ...(kept ?? []).map((name): ExpectedField => ({ name, role: "kept" })),
      { name: label, role: "label" },
      ...(weight === undefined ? [] : [{ name: weight, role: "weight" } as const]),
      ...(split === undefined ? [] : [{ name: split, role: "split" } as const]),
    ];
    const seen = new Set<string>();
    const fields = wanted.filter(({ name }) => seen.size < seen.add(name).size);
    this.splitField = fields.find(({ role }) => role === "split")?.name;
    const reading = { dialect, usual: spec.data, missing: this.markers.extra, mention, warn };
    return { ...reading, names: [...seen], fields, keepsEmptyRows: kept !== undefined };
  }

  /**
   * Blanks a batch's numeric markers and counts its absent fields. Acts once for each batch, before its values are
   * read.
   */
  private open(batch: Batch): void {
    if (this.opened === batch) return;
    this.opened = batch;
    this.markers.blank(batch);
    if (!batch.absent) return;
    const isOptional = (name: string): boolean =>
      this.kept
        ? (name === this.label || name === this.weight) && !this.kept.includes(name)
        : name === this.splitField || (name === this.weight && this.dialect.weight === undefined);
    countAbsent(
      this.dataWarnings,
      batch.absent.filter((name) => !isOptional(name)),
      batch.place(0).file,
    );
  }

  private writeLists({ batch, from, to, values }: RowRange, { column, position }: ColumnBinding, start: number): void {
    const width = widthOf(column);
    const vectors = batch.vectors[position - batch.names.length].read();
    const base = this.checkVectors(batch, vectors, width, from, to);
    const beyond = writeVectors(vectors, from, to, { into: values, start, stride: this.inputs, width }, base);
    this.countBeyondWidth(batch, column, beyond);
    if (!this.mayHoldMarkers(column)) return;
    for (let row = 0; row < to - from; row++) {
      let at = start + row * this.inputs;
      for (const each of this.schema.profile.columns) {
        if (!each.width && this.markers.numbers.includes(values[at])) values[at] = NaN;
        at += widthOf(each);
      }
    }
  }

  /** Numeric markers are for cells. A list has none, unless it stands for a table's row. */
  private mayHoldMarkers(list: ColumnBinding["column"]): boolean {
    const { columns } = this.schema.profile;
    return this.markers.numbers.length > 0 && !columns.includes(list) && columns.some(({ width }) => !width);
  }

  /** Rows `from` up to `to`, as `RowWriter.write` gives them. */
  unscaled(batch: Batch, from: number, to: number): Float64Array {
    this.open(batch);
    return this.writer.write(batch, this.mapping.of(batch), from, to);
  }

  sparse(batch: Batch): SparseInputs {
    this.open(batch);
    const bindings = this.mapping.of(batch);
    const [{ column, position }] = bindings;
    const vectors = column.width === this.inputs ? batch.vectors[position - batch.names.length].read() : undefined;
    const base = vectors ? this.checkVectors(batch, vectors, this.inputs, 0, batch.rows) : 0;
    const { beyond, ...rows } = gatherNonzeros(batch.rows, this.inputs, vectors, base, (row) =>
      this.unscaled(batch, row, row + 1),
    );
    this.countBeyondWidth(batch, column, beyond);
    return { ...rows, batch, bindings };
  }

  private countBeyondWidth(batch: Batch, { width }: ColumnBinding["column"], entries: number): void {
    if (entries > 0)
      countWarning(
        this.dataWarnings.beyond,
        String(width),
        () => ({ text: "", place: { file: batch.place(0).file } }),
        entries,
      );
  }

  /**
   * Checks the vectors' width and indices against the model. Returns the index base: the index that stands for the
   * first input.
   */
  private checkVectors(batch: Batch, vectors: Vectors, width: number, from: number, to: number): number {
    const size = vectors.kind === "dense" ? countElements(vectors.shape) : vectors.size;
    if (size !== undefined && size !== width)
      fail("mismatch", `a row has ${count(size, "value")}, but the model takes ${width}`, batch.place(from));
    if (vectors.kind === "dense") return 0;
    const base = firstIndex(vectors, this.dialect.index_base ?? this.schema.scaling.indexBase ?? 1);
    for (let row = from; row < to; row++) {
      if (vectors.starts[row] < vectors.starts[row + 1] && vectors.indices[vectors.starts[row]] < base) {
        fail(
          "mismatch",
          "this row has the index 0, but the model's indices start at 1",
          batch.place(row),
          "if this file counts from 0, set `data.index_base = 0`",
        );
      }
    }
    return base;
  }

  /** A batch's inputs if they are one vector of bytes a row, as images are. Nothing can be wrong with those. */
  readBytes(batch: Batch): Uint8Array | undefined {
    // Other formats may build their vectors anew each time that they are read.
    if (batch.format !== "idx" && batch.format !== "npy") return undefined;
    this.open(batch);
    const bindings = this.mapping.of(batch);
    if (bindings.length !== 1 || bindings[0].column.width !== this.inputs || this.mayHoldMarkers(bindings[0].column))
      return undefined;
    const { kind, values } = batch.vectors[bindings[0].position - batch.names.length].read();
    const isWhole = kind === "dense" && values.length === batch.rows * this.inputs;
    return isWhole && values instanceof Uint8Array ? values : undefined;
  }

  /** Writes rows `from` up to `to` as the network takes them. */
  encode(batch: Batch, from: number, to: number, scaling: Scaling, into: Floats): void {
    const scaler = scalerOf(this.schema.profile, scaling);
    const { inputs } = scaler.plan;
    const bytes = !inputs && suitsBytes(scaler.plan) && this.readBytes(batch);
    if (bytes) return scaleBytes(bytes.subarray(from * this.inputs, to * this.inputs), into, scaler.plan);
    this.open(batch);
    const bindings = this.mapping.of(batch);
    const textOf = (row: number, column: number): string =>
      readText(batch, from + row, bindings[column].position, this.markers);
    this.writer.encode(batch, bindings, from, to, into, inputs, (values) => scaler.scale(values, into, textOf));
  }

  /** Each row's class or value. NaN: it has no label. UNKNOWN, for a classifier: a label that training never saw. */
  targets(batch: Batch): Float64Array {
    if (batch.names.length === 0)
      fail("label", "this data has no labels to compare with", { file: batch.place(0).file });
    this.open(batch);
    const column = isTable(batch) ? this.mapping.find(batch, this.label) : 0;
    const example = (row: number) => (): CellExample => ({
      text: batch.text(row, column),
      place: batch.place(row, column),
    });
    const targets = new Float64Array(batch.rows);
    const codes = this.schema.profile.task === "regression" ? undefined : this.classes.of(batch, column);
    for (let row = 0; row < batch.rows; row++) {
      const value = codes ? codes[row] : batch.numbers[row * batch.names.length + column];
      targets[row] = value;
      if (codes ? value >= 0 : value === value) continue;
      if ((codes ? value : this.classes.ofCell(batch, row, column)) === MISSING) {
        countWarning(this.dataWarnings.unlabelled, "", example(row));
        targets[row] = NaN;
      } else if (codes) {
        const { labels } = this.dataWarnings;
        const label = batch.text(row, column);
        countWarning(labels, labels.size < MAX_NAMED_LABELS || labels.has(label) ? label : "", example(row));
      } else throw new MlspecError([notANumberError(this.label, example(row)())]);
    }
    return targets;
  }

  /** The weight of each row that has a label in `targets`. Undefined if each row counts once. */
  rowWeights(batch: Batch, targets: Float64Array): Float64Array | undefined {
    const { weight, markers, dataWarnings } = this;
    if (weight === undefined) return undefined;
    const first = targets.findIndex((target) => !Number.isNaN(target));
    if (first < 0) return undefined;
    // A column that the user named for this very data must be there.
    const isRequired = this.dialect.weight !== undefined && !batch.absent?.includes(weight);
    const column = isRequired ? this.mapping.find(batch, weight) : this.mapping.findWeight(batch);
    const tally = column === undefined ? dataWarnings.unweighted : dataWarnings.weighted;
    countWarning(tally, weight, () => ({ text: "", place: batch.place(first) }));
    if (column === undefined) return undefined;
    return targets.map((target, row) =>
      Number.isNaN(target) ? 0 : readRowWeight(batch, row, column, weight, markers),
    );
  }
}
