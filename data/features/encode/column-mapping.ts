// Maps the columns of test or prediction data to a model's inputs.
import { widthOf, type Column, type Profile } from "../../../compiler/network/profile.js";
import { diagnose, fail, MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../../grammar/diagnostics/wording.js";
import { isTable, type Batch } from "../../batch.js";
import { ColumnIndex } from "../columns/names.js";
import { findSavedIndexes } from "../columns/saved-index.js";

/** One of the model's input columns, and the position in a batch of the column that supplies it. */
export interface ColumnBinding {
  readonly column: Column;
  readonly position: number;
}

interface BoundColumns {
  readonly key: string;
  readonly index: ColumnIndex;
  readonly bindings: readonly ColumnBinding[];
}

/** The columns that a model reads beside its inputs. */
export interface OtherColumns {
  readonly label: string;
  /** The column of row weights, which the data need not have. */
  readonly weight?: string;
  /** Set for prediction: the columns that are only copied to the output, as `--keep` asks. */
  readonly kept?: readonly string[];
}

export class ColumnMapping {
  private latest?: BoundColumns;
  private latestBatch?: Batch;

  constructor(
    private readonly profile: Profile,
    private readonly others: OtherColumns,
    private readonly warn: (warning: Diagnostic) => void,
  ) {}

  of(batch: Batch): readonly ColumnBinding[] {
    return this.bind(batch).bindings;
  }

  /** The positions of the columns named as the row weights are, but for an input or label that differs only in case. */
  private findWeightAmong(index: ColumnIndex): readonly number[] {
    const { weight, label } = this.others;
    if (weight === undefined) return [];
    const isTaken = (name: string): boolean =>
      name !== weight && (name === label || this.profile.columns.some((column) => column.name === name));
    return index.matches(weight).filter((position) => !isTaken(index.names[position]));
  }

  /**
   * A table without a header is taken to have the training table's columns, with or without the label and the row
   * weights.
   */
  private inferNames(batch: Batch): readonly string[] {
    const { header, label, columns } = this.profile;
    if (batch.isNamed || !isTable(batch)) return batch.names;
    const inputs = new Set(columns.map(({ name }) => name));
    if (columns.some(({ width }) => width)) return batch.names;
    const [weightAt] = this.findWeightAmong(new ColumnIndex(batch, header));
    const named: string | undefined = header[weightAt];
    const weight = inputs.has(named) ? undefined : named;
    const without = (...left: (string | undefined)[]): string[] => header.filter((name) => !left.includes(name));
    const isPredicting = this.others.kept !== undefined;
    // Of two layouts that are equally wide, the first is taken, and an evaluation needs the one with the label.
    const layouts = [
      header,
      ...(isPredicting ? [without(label), without(weight)] : [without(weight), without(label)]),
      without(label, weight),
      header.filter((name) => inputs.has(name)),
    ];
    // Empty last columns may be missing values, or only what a separator at each row's end leaves.
    const filled =
      batch.names.findLastIndex((_, column) =>
        Array.from({ length: batch.rows }).some((__, row) => batch.text(row, column) !== ""),
      ) + 1;
    const fitting = layouts.filter(({ length }) => length >= filled && length <= batch.names.length);
    const [names] = fitting;
    const place = { file: batch.place(0).file };
    const help = `give it a header that names ${formatList([...inputs])}`;
    if (fitting.length === 0) {
      fail(
        "mismatch",
        `this table has no header and ${count(batch.names.length, "column")}, but the training table had ${header.length}`,
        place,
        help,
      );
    }
    // Prediction reads neither the label nor the row weights, so it need not tell them apart.
    const blur = (name: string): string => (isPredicting && name === weight ? label : name);
    const rivals = fitting.filter((other) => other.some((name, i) => blur(name) !== blur(names[i])));
    if (rivals.some((other) => other.length !== names.length)) {
      fail(
        "mismatch",
        "this table has no header and an empty last column, so it is not clear whether it has the label",
        place,
        help,
      );
    }
    if (isPredicting && rivals.length > 0) {
      const message = "this table has no header and one column too few, which may be the label or the weight";
      fail("mismatch", message, place, help);
    }
    if (header.some((name, i) => name !== `c${i + 1}`)) {
      this.warn(
        diagnose("guessed", `this table has no header, so its columns are taken to be ${formatList(names)}`, place),
      );
    }
    return batch.names.map((_, i) => names[i] ?? "");
  }

  /** For data that has column names where the model has only positions, or the other way round. */
  private bindByPosition(batch: Batch, index: ColumnIndex): ColumnBinding[] | undefined {
    const { columns } = this.profile;
    const inputs = columns.reduce((sum, column) => sum + widthOf(column), 0);
    if (columns.some(({ categories, date, text }) => categories ?? date ?? text)) return undefined;
    if (batch.vectors.length === 1 && !batch.isNamed) {
      return [{ column: { name: batch.vectors[0].name, width: inputs }, position: batch.names.length }];
    }
    if (columns.length > 1 || !columns[0].width || batch.vectors.length > 0) return undefined;
    const { label, weight = [], kept = [] } = this.others;
    const others = new Set([label, weight, kept].flat().flatMap((name) => index.matches(name)));
    const indexes = new Set(findSavedIndexes(batch));
    const positions = [...batch.names.keys()].filter(
      (position) => !others.has(position) && !indexes.has(index.names[position]),
    );
    if (positions.length === inputs)
      return positions.map((position) => ({ column: { name: index.names[position] }, position }));
    const message = `this table has ${count(positions.length, "column")} of inputs, but the model takes ${inputs}`;
    return fail("mismatch", message, { file: batch.place(0).file }, "if one is the label, name it with `data.label`");
  }

  private bind(batch: Batch): BoundColumns {
    if (this.latest && this.latestBatch === batch) return this.latest;
    const key = JSON.stringify([batch.names, batch.vectors.map(({ name }) => name)]);
    if (this.latest?.key !== key) this.latest = this.bindAnew(batch, key);
    this.latestBatch = batch;
    return this.latest;
  }

  private bindAnew(batch: Batch, key: string): BoundColumns {
    const index = new ColumnIndex(batch, this.inferNames(batch));
    const errors: Diagnostic[] = [];
    // Where a model has both `a` and `A`, neither stands in for the other.
    const inputs = new Set(this.profile.columns.map(({ name }) => name));
    const named = this.profile.columns.flatMap((column): ColumnBinding | [] => {
      const position = index.find(column.name);
      if (typeof position !== "number") errors.push(position);
      else if (index.names[position] !== column.name && inputs.has(index.names[position]))
        errors.push(
          diagnose(
            "column",
            `this data has no column ${quote(column.name)}`,
            { file: batch.place(0).file },
            `${quote(index.names[position])} is another input`,
          ),
        );
      else if (position >= batch.names.length !== Boolean(column.width)) {
        errors.push(
          diagnose(
            "mismatch",
            `${quote(column.name)} must hold ${column.width ? `lists of ${column.width} numbers` : "single values"}`,
            batch.place(0),
          ),
        );
      } else return { column, position };
      return [];
    });
    const bindings = errors.length === 0 ? named : this.bindByPosition(batch, index);
    if (!bindings) throw new MlspecError(errors.slice(0, 10));
    return { key, index, bindings };
  }

  /** The position of the column of row weights, if the batch has it. */
  findWeight(batch: Batch): number | undefined {
    const { weight } = this.others;
    if (weight === undefined || !isTable(batch) || batch.absent?.includes(weight)) return undefined;
    return this.findWeightAmong(this.bind(batch).index).length > 0 ? this.find(batch, weight) : undefined;
  }

  /** The position of a column of cells, if the batch has exactly one of that name. */
  findOptional(batch: Batch, name: string): number | undefined {
    const found = isTable(batch) && !batch.absent?.includes(name) ? this.bind(batch).index.matches(name) : [];
    return found.length === 1 && found[0] < batch.names.length ? found[0] : undefined;
  }

  /** The position of a column of cells. */
  find(batch: Batch, name: string): number {
    const found = this.bind(batch).index.find(name);
    if (typeof found !== "number") throw new MlspecError([found]);
    return found < batch.names.length
      ? found
      : fail("column", `${quote(name)} holds lists, not single values`, { file: batch.place(0).file });
  }
}
