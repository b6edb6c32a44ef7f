// Encodes later data (a test set, rows to predict) as the training data was.
import { elementsOf } from "../../compiler/graph/view.js";
import { widthOf, type Column, type Profile } from "../../compiler/network/profile.js";
import { diagnose, fail, MlspecError, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import type { Spec } from "../../grammar/vocabulary.js";
import { count, listOf, quote } from "../../grammar/wording.js";
import type { Floats } from "../backends/machine.js";
import type { Batch, Dialect, ReadOptions, Vectors } from "../data/batch.js";
import { Markers, strayWord, type Sighting } from "./cells.js";
import { Dictionary, MISSING, UNKNOWN } from "./dictionary.js";
import { unlabelledWarning } from "./labels.js";
import { ColumnIndex } from "./names.js";
import { scaleRows, type Scaling } from "./scaling.js";
import { beyondWarning, type Csr } from "./sparse.js";
import { baseOf, writeVectors } from "./vectors.js";

export interface Known {
  readonly spec: Spec;
  readonly profile: Profile;
  readonly scaling: Pick<Scaling, "indexBase">;
}

/** Some inputs, and the position in a batch of the column that gives them. */
interface Wire {
  readonly column: Column;
  readonly position: number;
  readonly dictionary?: Dictionary;
}

interface Wiring {
  readonly key: string;
  readonly index: ColumnIndex;
  readonly wires: readonly Wire[];
}

/** Things to warn of once, with their number and the first of them. */
class Tally {
  readonly entries = new Map<string, { total: number; first: Sighting }>();

  add(key: string, amount: number, first: () => Sighting): void {
    const entry = this.entries.get(key) ?? { total: 0, first: first() };
    this.entries.set(key, { ...entry, total: entry.total + amount });
  }
}

export const failTooLarge = (value: number, place: Place): never =>
  fail("badData", `${value} is too large for the model's precision`, place);

export class Encoder {
  readonly inputs: number;
  private readonly markers: Markers;
  private readonly classes: Dictionary;
  private readonly tallies = {
    categories: new Tally(),

    labels: new Tally(),
    empty: new Tally(),
    unlabelled: new Tally(),
  };
  private beyond?: { entries: number; width: number; file: string };
  private wiring?: Wiring;
  private staging = new Float64Array();

  /** `dialect` is what the user has said of the data; `passengers` are columns that are only carried along. */
  constructor(
    private readonly known: Known,
    private readonly warn: (warning: Diagnostic) => void,
    private readonly dialect: Dialect & Pick<Partial<Spec["data"]>, "missing" | "label"> = {},
    private readonly passengers: readonly string[] = [],
  ) {
    this.inputs = elementsOf(known.profile.shape);
    this.markers = new Markers([...(known.spec.data.missing ?? []), ...(dialect.missing ?? [])]);
    this.classes = new Dictionary(this.markers.isAbsent, 0, known.profile.classes);
  }

  private get label(): string {
    return this.dialect.label ?? this.known.profile.label;
  }

  readOptions(mention?: Place): ReadOptions {
    const { spec, profile } = this.known;
    const names = [this.label, ...profile.columns.map(({ name }) => name), ...this.passengers];
    return { dialect: this.dialect, usual: spec.data, names, missing: this.markers.extra, mention, warn: this.warn };
  }

  /** A table without a header is taken to be laid out as the training table, with its label or without. */
  private namesOf(batch: Batch): readonly string[] {
    const { header, label, columns } = this.known.profile;
    if (batch.isNamed || batch.format !== "csv") return batch.names;
    const inputs = new Set(columns.map(({ name }) => name));
    if (columns.some(({ width }) => width)) return batch.names;
    const layouts = [header, header.filter((name) => name !== label), header.filter((name) => inputs.has(name))];
    // Empty last columns may be missing values, or only what a separator at each row's end leaves.
    const filled =
      batch.names.findLastIndex((_, column) =>
        Array.from({ length: batch.rows }).some((__, row) => batch.text(row, column) !== ""),
      ) + 1;
    const fitting = layouts.filter(({ length }) => length >= filled && length <= batch.names.length);
    const [names] = fitting;
    const place = { file: batch.place(0).file };
    const help = `give it a header that names ${listOf([...inputs])}`;
    if (fitting.length === 0) {
      fail(
        "mismatch",
        `this table has no header and ${count(batch.names.length, "column")}, but the training table had ${header.length}`,
        place,
        help,
      );
    }
    if (fitting.some((other) => other.length !== names.length && other.some((name, i) => name !== names[i]))) {
      fail(
        "mismatch",
        "this table has no header and an empty last column, so it is not clear whether it has the label",
        place,
        help,
      );
    }
    if (header.some((name, i) => name !== `c${i + 1}`)) {
      this.warn(
        diagnose("guessed", `this table has no header, so its columns are taken to be ${listOf(names)}`, place),
      );
    }
    return batch.names.map((_, i) => names[i] ?? "");
  }

  /** Where one side has names and the other only positions. */
  private byPosition(batch: Batch, index: ColumnIndex): Wire[] | undefined {
    const { columns } = this.known.profile;
    if (columns.some(({ categories }) => categories)) return undefined;
    if (batch.vectors.length === 1 && !batch.isNamed) {
      return [{ column: { name: batch.vectors[0].name, width: this.inputs }, position: batch.names.length }];
    }
    if (columns.length > 1 || !columns[0].width || batch.vectors.length > 0) return undefined;
    const others = new Set([this.label, ...this.passengers].flatMap((name) => index.matches(name)));
    const positions = [...batch.names.keys()].filter((position) => !others.has(position));
    if (positions.length === this.inputs)
      return positions.map((position) => ({ column: { name: index.names[position] }, position }));
    const message = `this table has ${count(positions.length, "column")} of inputs, but the model takes ${this.inputs}`;
    return fail("mismatch", message, { file: batch.place(0).file }, "if one is the label, name it with `data.label`");
  }

  private wire(batch: Batch): Wiring {
    const key = JSON.stringify([batch.names, batch.vectors.map(({ name }) => name)]);
    if (this.wiring?.key === key) return this.wiring;
    const index = new ColumnIndex(batch, this.namesOf(batch));
    const errors: Diagnostic[] = [];
    const named = this.known.profile.columns.flatMap((column): Wire | [] => {
      const position = index.find(column.name);
      if (typeof position !== "number") errors.push(position);
      else if (position >= batch.names.length !== Boolean(column.width)) {
        errors.push(
          diagnose(
            "mismatch",
            `${quote(column.name)} must hold ${column.width ? `lists of ${column.width} numbers` : "single values"}`,
            batch.place(0),
          ),
        );
      } else
        return {
          column,
          position,
          dictionary: column.categories && new Dictionary(this.markers.isAbsent, 0, column.categories),
        };
      return [];
    });
    const wires = errors.length === 0 ? named : this.byPosition(batch, index);
    if (!wires) throw new MlspecError(errors.slice(0, 10));
    return (this.wiring = { key, index, wires });
  }

  /** The position of a column of cells. */
  find(batch: Batch, name: string): number {
    const found = this.wire(batch).index.find(name);
    if (typeof found !== "number") throw new MlspecError([found]);
    return found < batch.names.length
      ? found
      : fail("column", `${quote(name)} holds lists, not single values`, { file: batch.place(0).file });
  }

  /** Rows `from` up to `to` as unscaled inputs, NaN where one is missing. The array is reused. */
  unscaled(batch: Batch, from: number, to: number): Float64Array {
    const { inputs } = this;
    if (from === 0) this.markers.blank(batch);
    if (this.staging.length < (to - from) * inputs) this.staging = new Float64Array((to - from) * inputs);
    const into = this.staging.subarray(0, (to - from) * inputs).fill(0);
    let start = 0;
    const { wires } = this.wire(batch);
    for (const { column, position, dictionary } of wires) {
      const sighting = (row: number): Sighting => ({
        text: batch.text(row, position),
        place: batch.place(row, position),
      });
      if (column.width) {
        const vectors = batch.vectors[position - batch.names.length].read();
        const base = this.checkVectors(batch, vectors, column.width, from, to);
        const beyond = writeVectors(vectors, from, to, { into, start, stride: inputs, width: column.width }, base);
        if (beyond > 0) this.noteBeyond(batch, column, beyond);
      } else {
        for (let row = from, at = start; row < to; row++, at += inputs) {
          if (dictionary) {
            const code = dictionary.codeOf(batch, row, position);
            if (code >= 0) into[at + code] = 1;
            else if (code === UNKNOWN) this.tallies.categories.add(column.name, 1, () => sighting(row));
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
      const isAbsent = ({ column, position }: Wire): boolean =>
        !column.width &&
        Number.isNaN(batch.numbers[row * batch.names.length + position]) &&
        this.markers.isAbsent(batch.text(row, position));
      if (wires.every(isAbsent)) this.tallies.empty.add("", 1, () => ({ text: "", place: batch.place(row) }));
    }
    return into;
  }

  /** A batch's unscaled inputs as sparse rows, with every index inside the model's width. */
  sparse(batch: Batch): Csr {
    const [{ column, position }] = this.wire(batch).wires;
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
    if (beyond > 0) this.noteBeyond(batch, column, beyond);
    return { starts, indices: new Uint32Array(indices), values: new Float64Array(values) };
  }

  private noteBeyond(batch: Batch, { width = 0 }: Column, entries: number): void {
    this.beyond = { entries: entries + (this.beyond?.entries ?? 0), width, file: batch.place(0).file };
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
    this.markers.blank(batch);
    const column = batch.isNamed || batch.format === "csv" ? this.find(batch, this.label) : 0;
    const sighting = (row: number) => (): Sighting => ({
      text: batch.text(row, column),
      place: batch.place(row, column),
    });
    return new Float64Array(batch.rows).map((_, row) => {
      const value = batch.numbers[row * batch.names.length + column];
      if (this.known.profile.task === "regression" && value === value) return value;
      const code = this.classes.codeOf(batch, row, column);
      if (code === MISSING) this.tallies.unlabelled.add("", 1, sighting(row));
      if (code !== UNKNOWN) return code === MISSING ? NaN : code;
      if (this.known.profile.task === "regression") throw new MlspecError([strayWord(this.label, sighting(row)())]);
      const { labels } = this.tallies;
      labels.add(
        labels.entries.size < 10 || labels.entries.has(batch.text(row, column)) ? batch.text(row, column) : "",
        1,
        sighting(row),
      );
      return code;
    });
  }

  /** Warns of all that was counted on the way. */
  finish(): void {
    const { categories, labels, unlabelled, empty } = this.tallies;
    const say = (message: string, { place }: Sighting, help?: string): void =>
      this.warn(diagnose("ignoredData", message, place, help));
    for (const [name, { total, first }] of categories.entries) {
      say(
        `${quote(name)} has a value that training never saw in ${count(total, "row")}, first ${quote(first.text)}`,
        first,
        "it is treated as missing",
      );
    }
    for (const [, { total, first }] of empty.entries)
      say(`no input has a value in ${count(total, "row")}; this is the first`, first);
    if (this.beyond) this.warn(beyondWarning(this.beyond.entries, this.beyond.width, this.beyond.file));
    for (const [label, { total, first }] of labels.entries) {
      const what = label ? `the label ${quote(label)}` : "further labels";
      say(
        `training never saw ${what}: ${count(total, "row")} will count as wrong`,
        first,
        `the model's classes are ${listOf(this.known.profile.classes)}`,
      );
    }
    for (const [, { total, first }] of unlabelled.entries) this.warn(unlabelledWarning(total, first));
  }
}
