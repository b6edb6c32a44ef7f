// Turns rows as the readers write them into rows as the network takes them.
import type { Profile } from "../../../compiler/network/profile.js";
import { layOutRow } from "../../../compiler/network/row-layout.js";
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import type { Floats } from "../../floats.js";
import type { TextModel } from "../fitted/fitted-column.js";
import { Vectorizer } from "../fitted/tf-idf.js";
import { applyRowPlan, planRows, skipOneHot, type RowPlan } from "./row-plan.js";
import type { Scaling } from "./scaling.js";

export interface IndexedColumn {
  readonly input: number;
  readonly maxLevel: number;
  /** Its target means and count: `outputs` of them for each level, which go to `first` and on. */
  readonly table: Float32Array;
  readonly first: number;
  readonly outputs: number;
}

export interface TextColumn {
  readonly column: number;
  readonly first: number;
  readonly model: TextModel;
  /** Made on first use, since a scaler is also made where no text is ever scored. */
  vectorizer?: Vectorizer;
}

/** Gives a row's cell in a column of free text, by the column's position in the profile. */
type TextOf = (row: number, column: number) => string;

/** Writes the levels of whole rows, and what is fitted to each level. */
export function writeLevels(from: Float64Array, to: Floats, width: number, indexed: readonly IndexedColumn[]): void {
  for (let i = 0; i < indexed.length; i++) {
    const { input, maxLevel, table, first, outputs } = indexed[i];
    for (let start = 0; start < from.length; start += width) {
      const given = from[start + input];
      // The kernels use a level as an index, so anything but a level counts as unknown.
      const level = Number.isInteger(given) && given > 0 && given <= maxLevel ? given : 0;
      to[start + input] = level;
      for (let j = 0; j < outputs; j++) to[start + first + j] = table[level * outputs + j];
    }
  }
}

export function writeTextScores(
  rows: number,
  to: Floats,
  width: number,
  texts: readonly TextColumn[],
  textOf?: TextOf,
): void {
  for (let i = 0; i < texts.length; i++) {
    const { column, first, model } = texts[i];
    const vectorizer = (texts[i].vectorizer ??= new Vectorizer(model));
    for (let row = 0; row < rows; row++) {
      vectorizer.read(textOf?.(row, column) ?? "");
      for (let j = 0; j < model.center.length; j++) to[row * width + first + j] = vectorizer.score(model, j);
    }
  }
}

export class RowScaler {
  readonly plan: RowPlan;
  readonly indexed: IndexedColumn[] = [];
  readonly texts: TextColumn[] = [];

  /** With `skipsOneHot`, the caller writes the one-hot inputs itself if the plan then has `inputs`. */
  constructor(
    readonly profile: Profile,
    scaling: Scaling,
    { skipsOneHot = false } = {},
  ) {
    const layout = layOutRow(profile.columns);
    const plan = planRows(layout, scaling);
    this.plan = skipsOneHot ? skipOneHot(plan, layout, profile.columns) : plan;
    let next = 0;
    profile.columns.forEach(({ indexed, categories = [] }, column) => {
      const { fitted, levels } = layout.columns[column];
      const fit = fitted.count > 0 ? (scaling.fitted?.[next++] ?? bug("a column has no fit")) : undefined;
      if (fit?.kind === "text") this.texts.push({ column, first: fitted.first, model: fit });
      else if (indexed) {
        const table = fit?.table ?? new Float32Array();
        this.indexed.push({
          input: levels.first,
          maxLevel: categories.length,
          table,
          first: fitted.first,
          outputs: fitted.count,
        });
      }
    });
  }

  /** Whether `fill`, `center` and `spread` are all there is to apply. */
  get isAffine(): boolean {
    return this.plan.isAffine;
  }

  /**
   * `from` has whole rows with their `values` and `levels`. Without `textOf`, texts are missing. Every input of the plan
   * is written.
   */
  scale(from: Float64Array, to: Floats, textOf?: TextOf): void {
    const { width } = this.plan;
    applyRowPlan(from, to, this.plan);
    writeLevels(from, to, width, this.indexed);
    writeTextScores(from.length / width, to, width, this.texts, textOf);
  }
}
