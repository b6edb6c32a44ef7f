// The label column: what task it makes, and its values as the kernels' targets.
import { lastActivationOf, statedTask } from "../../compiler/network/output.js";
import type { Profile } from "../../compiler/network/profile.js";
import { diagnose, fail, MlspecError, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import type { LocatedSpec } from "../../grammar/located.js";
import type { Task } from "../../grammar/vocabulary.js";
import { count, grouped, listOf, quote } from "../../grammar/wording.js";
import type { Batch } from "../data/batch.js";
import { strayWord, type Markers, type Sighting } from "./cells.js";
import { Dictionary, lookalikes, MISSING, placesAmong, UNKNOWN } from "./dictionary.js";
import { stash } from "./stash.js";

export const MOST_CLASSES = 10_000;

/** Finding a place takes a pass over its batch. */
const PLACED_CLASSES = 32;

export interface Labels {
  readonly task: Task;
  readonly classes: readonly string[];
  /** Each row's class, or its value. */
  readonly targets: Float64Array;
}

/** How many rows each class has. */
export function sizesOf({ classes, targets }: Pick<Labels, "classes" | "targets">): Uint32Array {
  const sizes = new Uint32Array(classes.length);
  if (classes.length > 0) for (let row = 0; row < targets.length; row++) sizes[targets[row] | 0]++;
  return sizes;
}

export class LabelColumn {
  private readonly dictionary: Dictionary;
  private readonly parts: { values: () => Float64Array; codes?: () => Int16Array }[] = [];
  /** Where each of the first classes was first seen. */
  private readonly debuts: Place[] = [];
  private words = 0;
  private firstWord?: Sighting;
  private overflows = false;
  private isWhole = true;
  rows = 0;
  unlabelled = 0;
  firstUnlabelled?: Sighting;

  constructor(
    readonly name: string,
    markers: Markers,
  ) {
    this.dictionary = new Dictionary(markers.isAbsent, MOST_CLASSES);
  }

  /** Returns the rows that have a label. */
  take(batch: Batch, column: number): Uint32Array {
    const [kept, values, codes] = [
      new Uint32Array(batch.rows),
      new Float64Array(batch.rows),
      new Int16Array(batch.rows),
    ];
    const sighting = (row: number): Sighting => ({ text: batch.text(row, column), place: batch.place(row, column) });
    let rows = 0;
    for (let row = 0; row < batch.rows; row++) {
      const value = batch.numbers[row * batch.names.length + column];
      const code = this.overflows && value === value ? UNKNOWN : this.dictionary.codeOf(batch, row, column);
      if (code === MISSING) {
        if (this.unlabelled++ === 0) this.firstUnlabelled = sighting(row);
        continue;
      }
      if (code === this.debuts.length && code < PLACED_CLASSES) this.debuts.push(batch.place(row, column));
      if (code === UNKNOWN) this.overflows = true;
      if (value !== value && this.words++ === 0) this.firstWord = sighting(row);
      if (value === value && !Number.isInteger(value)) this.isWhole = false;
      kept[rows] = row;
      values[rows] = value;
      codes[rows++] = code;
    }
    this.parts.push({
      values: stash(values.subarray(0, rows)),
      codes: this.overflows ? undefined : stash(codes.subarray(0, rows)),
    });
    this.rows += rows;
    return kept.subarray(0, rows);
  }

  private taskOf({ spec, at }: LocatedSpec, warn: (warning: Diagnostic) => void): Task {
    const stated = statedTask(spec);
    if (stated) return stated;
    if (this.words > 0) return "classification";
    if (spec.train.loss === "squared") return "regression";
    const distinct = this.dictionary.spellings.length;
    if (lastActivationOf(spec) === "sigmoid" && (this.isWhole || distinct === 2)) return "classification";
    if (this.isWhole && distinct <= 20 && this.rows > 2 * distinct) {
      const message = `${quote(this.name)} has only ${count(distinct, "different value")}, but is taken as a quantity to predict`;
      const help =
        "for classes, end the network with `dense(outputs, activation: softmax)`; otherwise set `data.task = regression`";
      warn(diagnose("guessed", message, at(["data", "task"]), help));
    }
    return "regression";
  }

  /** A class of one row among many is mostly a typing slip, or a line of the file that is no row. */
  private warnOfSlips(classes: readonly string[], targets: Float64Array, warn: (warning: Diagnostic) => void): void {
    const sizes = sizesOf({ classes, targets });
    const lone = this.rows >= 10 * classes.length ? classes.filter((_, i) => sizes[i] === 1) : [];
    const place = this.debuts[this.dictionary.spellings.indexOf(lone[0])] ?? { file: this.debuts[0].file };
    const twins = lookalikes(this.name, this.dictionary, place);
    if (twins) warn(twins);
    else if (lone.length > 0) {
      warn(
        diagnose(
          "guessed",
          `only one row has the class ${listOf(lone.map(quote), "or")}`,
          place,
          "if it is a slip, correct or remove the row",
        ),
      );
    }
  }

  /** `base` is the profile of the model that a warm start goes on from. */
  finish(located: LocatedSpec, warn: (warning: Diagnostic) => void, base?: Profile): Labels {
    const { name, firstWord, dictionary, rows } = this;
    const task = base?.task ?? this.taskOf(located, warn);
    const distinct = dictionary.spellings.length;
    const place = located.at(["data", "label"]);
    // A word among numbers is a slip, unless the spec says that these are classes.
    const isStray = this.words <= rows / 2;
    const isQuantity = distinct > 20 && distinct > rows / (this.words === 0 && distinct > 100 ? 20 : 2);
    if (firstWord && (task === "regression" || (isStray && !located.spec.data.task && !base))) {
      throw new MlspecError([strayWord(name, firstWord, "if it is a class, set `data.task = classification`")]);
    }
    if (task === "classification" && (this.overflows || (isQuantity && !located.spec.data.task && !base))) {
      const message = `${quote(name)} has ${this.overflows ? "more than " : ""}${grouped(distinct)} different values in ${count(rows, "row")}, too many to be classes`;
      fail(
        "label",
        message,
        place,
        "to predict a quantity, end the network with `dense(1)` and use `loss = squared`; for up to 10,000 classes, set `data.task`",
      );
    }
    if (task === "classification" && distinct < 2 && !base) {
      fail(
        "label",
        `${quote(name)} is ${quote(dictionary.spellings[0])} in every row`,
        place,
        "classification needs two classes or more",
      );
    }
    const classes =
      base?.classes ?? (task === "classification" ? dictionary.sorted().map((code) => dictionary.spellings[code]) : []);
    const ranks = placesAmong(classes, dictionary.spellings);
    if (task === "classification" && ranks.includes(-1)) {
      const message = `the model has no class ${quote(dictionary.spellings[ranks.indexOf(-1)])}`;
      fail("mismatch", message, place, `a warm start keeps its classes, ${listOf(classes)}`);
    }
    const targets = new Float64Array(rows);
    let row = 0;
    for (const part of this.parts.splice(0)) {
      const [values, codes] = [part.values(), part.codes?.()];
      if (codes && task === "classification") for (let i = 0; i < codes.length; i++) values[i] = ranks[codes[i]];
      targets.set(values, row);
      row += values.length;
    }
    if (task === "classification" && !base) this.warnOfSlips(classes, targets, warn);
    return { task, classes, targets };
  }
}

export function unlabelledWarning(rows: number, first: Sighting): Diagnostic {
  return diagnose(
    "ignoredData",
    `${count(rows, "row")} without a label ${rows === 1 ? "is" : "are"} left out; this is the first`,
    first.place,
  );
}
