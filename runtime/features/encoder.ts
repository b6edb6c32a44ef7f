// Encodes later data (a test set, rows to predict) as the training data was.
import { elementsOf } from "../../compiler/graph/view.js";
import { widthOf, type Profile } from "../../compiler/network/profile.js";
import { fail, MlspecError, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import type { Spec } from "../../grammar/vocabulary.js";
import { count } from "../../grammar/wording.js";
import type { Floats } from "../backends/machine.js";
import { isTable, type Batch, type Dialect, type Field, type ReadOptions, type Vectors } from "../data/batch.js";
import { MISSING, toPlainSpelling, UNKNOWN } from "./dictionary.js";
import { Markers, strayWord, type Sighting } from "./markers.js";
import { Matcher, NO_MATCH } from "./matching.js";
import { noOddities, note } from "./oddities.js";
import { scaleRows, type Scaling } from "./scaling.js";
import { type Csr } from "./sparse.js";
import { baseOf, writeVectors } from "./vectors.js";
import { Wiring, type Wire } from "./wiring.js";

export interface Known {
  readonly spec: Spec;
  readonly profile: Profile;
  readonly scaling: Pick<Scaling, "indexBase">;
}

const NAMED_LABELS = 10;

export const failTooLarge = (value: number, place: Place): never =>
  fail("badData", `${value} is too large for the model's precision`, place);

export class Encoder {
  readonly inputs: number;
  private readonly markers: Markers;
  private readonly classes: Matcher;
  readonly oddities = noOddities();
  readonly wiring: Wiring;
  private staging = new Float64Array();
  private opened?: Batch;

  /** `dialect` is what the user has said of the data; `kept` is set for prediction: the columns to carry along. */
  constructor(
    private readonly known: Known,
    private readonly warn: (warning: Diagnostic) => void,
    private readonly dialect: Dialect & Pick<Partial<Spec["data"]>, "missing" | "label"> = {},
    private readonly kept?: readonly string[],
  ) {
    this.inputs = elementsOf(known.profile.shape);
    this.markers = new Markers([...(known.spec.data.missing ?? []), ...(dialect.missing ?? [])]);
    this.wiring = new Wiring(known.profile, this.label, kept ?? [], warn);
    this.classes = new Matcher(known.profile.classes);
  }

  private get label(): string {
    return this.dialect.label ?? this.known.profile.label;
  }

  readOptions(mention?: Place): ReadOptions {
    const { spec, profile } = this.known;
    const { dialect, label, kept, warn } = this;
    const wanted: Field[] = [
      ...profile.columns.map(({ name, width }): Field => ({ name, width, role: "input" })),
      ...(kept ?? []).map((name): Field => ({ name, role: "kept" })),
      { name: label, role: "label" },
    ];
    const seen = new Set<string>();
    const fields = wanted.filter(({ name }) => seen.size < seen.add(name).size);
    const reading = { dialect, usual: spec.data, missing: this.markers.extra, mention, warn };
    return { ...reading, names: [...seen], fields, keepsEmptyRows: kept !== undefined };
  }

  /** A cell's position among some categories or classes, or MISSING, or UNKNOWN. */
  private lookUp(matcher: Matcher, batch: Batch, row: number, column: number): number {
    const text = batch.text(row, column);
    if (this.markers.isDeclared(text)) return MISSING;
    // Before the usual markers, since a model of typed data may know `NA` as a word.
    const value = batch.numbers[row * batch.names.length + column];
    const found = matcher.find(text, value, toPlainSpelling(batch, text, value));
    return found !== NO_MATCH ? found : this.markers.isAbsent(text) ? MISSING : UNKNOWN;
  }

  /** Once for each batch, before its values are read. */
  private open(batch: Batch): void {
    if (this.opened === batch) return;
    this.opened = batch;
    this.markers.blank(batch);
    if (!batch.absent) return;
    const sighting = (): Sighting => ({ text: "", place: { file: batch.place(0).file } });
    note(this.oddities.batches, "", sighting);
    for (const name of batch.absent)
      if (name !== this.label || !this.kept || this.kept.includes(name)) note(this.oddities.absent, name, sighting);
  }

  /** Rows `from` up to `to` as unscaled inputs, NaN where one is missing. The array is reused. */
  unscaled(batch: Batch, from: number, to: number): Float64Array {
    const { inputs } = this;
    this.open(batch);
    if (this.staging.length < (to - from) * inputs) this.staging = new Float64Array((to - from) * inputs);
    const into = this.staging.subarray(0, (to - from) * inputs).fill(0);
    let start = 0;
    const wires = this.wiring.of(batch);
    for (const { column, position, matcher } of wires) {
      const sighting = (row: number): Sighting => ({
        text: batch.text(row, position),
        place: batch.place(row, position),
      });
      if (column.width) {
        const vectors = batch.vectors[position - batch.names.length].read();
        const base = this.checkVectors(batch, vectors, column.width, from, to);
        const beyond = writeVectors(vectors, from, to, { into, start, stride: inputs, width: column.width }, base);
        this.noteBeyond(batch, column, beyond);
      } else {
        for (let row = from, at = start; row < to; row++, at += inputs) {
          if (matcher) {
            const code = this.lookUp(matcher, batch, row, position);
            if (code >= 0) into[at + code] = 1;
            else if (code === UNKNOWN) note(this.oddities.categories, column.name, () => sighting(row));
          } else if (
            Number.isNaN((into[at] = batch.numbers[row * batch.names.length + position])) &&
            !this.markers.isAbsent(batch.text(row, position))
          ) {
            throw new MlspecError([strayWord(column.name, sighting(row))]);
          }
        }
      }
      start += widthOf(column);
    }
    for (let row = from; row < to && inputs > 1; row++) {
      // A footer or a note, most likely. Its numbers are missing, so the first test settles nearly every row.
      const isAbsent = ({ column, position, matcher }: Wire): boolean =>
        !column.width &&
        Number.isNaN(batch.numbers[row * batch.names.length + position]) &&
        (!matcher || this.lookUp(matcher, batch, row, position) === MISSING);
      if (wires.every(isAbsent)) note(this.oddities.empty, "", () => ({ text: "", place: batch.place(row) }));
    }
    return into;
  }

  /** A batch's unscaled inputs as sparse rows, with every index inside the model's width. */
  sparse(batch: Batch): Csr {
    this.open(batch);
    const [{ column, position }] = this.wiring.of(batch);
    const vectors = column.width === this.inputs ? batch.vectors[position - batch.names.length].read() : undefined;
    const [starts, indices, values]: [Uint32Array, number[], number[]] = [new Uint32Array(batch.rows + 1), [], []];
    const base = vectors ? this.checkVectors(batch, vectors, this.inputs, 0, batch.rows) : 0;
    let beyond = 0;
    for (let row = 0; row < batch.rows; row++) {
      if (vectors?.kind === "sparse") {
        for (let at = vectors.starts[row]; at < vectors.starts[row + 1]; at++) {
          const input = vectors.indices[at] - base;
          if (input >= 0 && input < this.inputs) values[indices.push(input) - 1] = vectors.values[at];
          else beyond++;
        }
      } else
        this.unscaled(batch, row, row + 1).forEach(
          (value, input) => value === 0 || (values[indices.push(input) - 1] = value),
        );
      starts[row + 1] = indices.length;
    }
    this.noteBeyond(batch, column, beyond);
    return { starts, indices: new Uint32Array(indices), values: new Float64Array(values) };
  }

  private noteBeyond(batch: Batch, { width }: Wire["column"], entries: number): void {
    if (entries > 0)
      note(this.oddities.beyond, String(width), () => ({ text: "", place: { file: batch.place(0).file } }), entries);
  }

  /** Returns the index of the first input. */
  private checkVectors(batch: Batch, vectors: Vectors, width: number, from: number, to: number): number {
    const size = vectors.kind === "dense" ? elementsOf(vectors.shape) : vectors.size;
    if (size !== undefined && size !== width)
      fail("mismatch", `a row has ${count(size, "value")}, but the model takes ${width}`, batch.place(from));
    if (vectors.kind === "dense") return 0;
    const base = baseOf(vectors, this.dialect.index_base ?? this.known.scaling.indexBase ?? 1);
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

  /** Writes rows `from` up to `to` as the network takes them. */
  encode(batch: Batch, from: number, to: number, scaling: Scaling, into: Floats): void {
    const values = this.unscaled(batch, from, to);
    scaleRows(values, into, scaling);
    for (let i = 0; i < values.length; i++) {
      if (into[i] - into[i] !== 0) failTooLarge(values[i], batch.place(from + Math.floor(i / this.inputs)));
    }
  }

  /** Each row's class or value. NaN: it has no label. UNKNOWN, for a classifier: a label that training never saw. */
  targets(batch: Batch): Float64Array {
    if (batch.names.length === 0)
      fail("label", "this data has no labels to compare with", { file: batch.place(0).file });
    this.open(batch);
    const column = isTable(batch) ? this.wiring.find(batch, this.label) : 0;
    const sighting = (row: number) => (): Sighting => ({
      text: batch.text(row, column),
      place: batch.place(row, column),
    });
    return new Float64Array(batch.rows).map((_, row) => {
      const value = batch.numbers[row * batch.names.length + column];
      if (this.known.profile.task === "regression" && value === value) return value;
      const code = this.lookUp(this.classes, batch, row, column);
      if (code === MISSING) note(this.oddities.unlabelled, "", sighting(row));
      if (code !== UNKNOWN) return code === MISSING ? NaN : code;
      if (this.known.profile.task === "regression") throw new MlspecError([strayWord(this.label, sighting(row)())]);
      const { labels } = this.oddities;
      note(
        labels,
        labels.size < NAMED_LABELS || labels.has(batch.text(row, column)) ? batch.text(row, column) : "",
        sighting(row),
      );
      return code;
    });
  }
}
