// Reads a table once without keeping its rows, and counts what each column would hold as a category and as dates.
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { isTable, type Batch, type ReadOptions } from "../../batch.js";
import { dataName, readBatches, type Data } from "../../read.js";
import { MAX_LEVELS, type CellColumn } from "../columns/cell-column.js";
import { DateColumn } from "../columns/date-column.js";
import { Collection, failWithoutRows } from "../prepare/collect.js";

export const isNamedLikeId = (name: string): boolean => /(^|[\W_])id$/i.test(name) || /[a-z]I[dD]$/.test(name);

const ENTITIES =
  "patient|subject|participant|person|customer|client|user|account|household|student|player|speaker|device|session";
const ENTITY_NAME = new RegExp(`^(${ENTITIES})[\\W_]?(id|nbr|no|nr|num|number|key|code|name)?$`, "i");

/** The name of something that often has many rows. */
export const isNamedLikeGroup = (name: string): boolean => ENTITY_NAME.test(name);

/** One column, read in each of the ways in which a spec could list it. */
export class ColumnReadings {
  /** Stops at the first cell that is no date, so other columns cost nothing. */
  readonly dates: DateColumn;
  /** The different numbers of a column that is named like an ID or a group, while they are whole and could be levels. */
  keys?: Set<number>;

  constructor(
    readonly cells: CellColumn,
    { markers }: Collection,
  ) {
    this.dates = new DateColumn(cells.name, markers);
    if (isNamedLikeId(cells.name) || isNamedLikeGroup(cells.name)) this.keys = new Set();
  }

  add(batch: Batch, position: number, rows: Uint32Array): void {
    if (!this.dates.first.fault) this.dates.take(batch, position, rows);
    for (let i = 0; this.keys && i < rows.length; i++) {
      const value = batch.numbers[rows[i] * batch.names.length + position];
      if (value === value && (!Number.isInteger(value) || this.keys.add(value).size > MAX_LEVELS))
        this.keys = undefined;
    }
  }
}

export interface TableSurvey {
  /** Has the counts and the labels, but no inputs. */
  readonly collection: Collection;
  readonly columns: readonly ColumnReadings[];
}

/** Undefined if the data is no table or has a column of vectors, which its first batch shows. */
export async function surveyTable(
  located: LocatedSpec,
  data: Data,
  options: ReadOptions,
): Promise<TableSurvey | undefined> {
  let survey: TableSurvey | undefined;
  for await (const batch of readBatches(data, options)) {
    if (batch.rows === 0) continue;
    if (!survey) {
      if (!isTable(batch)) return undefined;
      // A column of times is judged like any other, so that the spec says how it is read.
      const collection = new Collection(located, batch, options.warn, [], false);
      if (collection.vectors.length > 0) return undefined;
      survey = { collection, columns: collection.cells.map((cells) => new ColumnReadings(cells, collection)) };
    }
    const { collection, columns } = survey;
    collection.add(batch, (column, position, rows) => columns[column].add(batch, position, rows));
    collection.dropRows();
  }
  return survey ?? failWithoutRows(dataName(data));
}
