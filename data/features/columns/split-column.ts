// Reads the column that `data.group` or `data.time` names, as one double for each row: its key.
import { diagnose, failOnErrors, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { Batch } from "../../batch.js";
import { parseDate, secondsIn, type DateOrder } from "../../cells/parse-date.js";
import { mix } from "../../random.js";
import { checkDateColumn, findDateFault, noDayError, notADateError } from "./date-checks.js";
import { DateColumn, type DateSurvey } from "./date-column.js";
import { toPlainSpelling } from "./dictionary.js";
import { findDecimalMark, Markers, type CellExample } from "./markers.js";
import { spellingKey, wholeKey } from "./matching.js";
import { ColumnIndex } from "./names.js";

export interface SplitSetting {
  readonly by: "group" | "time";
  readonly name: string;
}

/** A spec has at most one of the two settings. */
export function findSplitSetting({ data: { group, time } }: Spec): SplitSetting | undefined {
  if (group !== undefined) return { by: "group", name: group };
  return time === undefined ? undefined : { by: "time", name: time };
}

/** Whether the spec's column of times starts with a date, and not with a number. */
export function startsWithDate({ data }: Spec, batch: Batch): boolean {
  const column = data.time === undefined ? undefined : new ColumnIndex(batch).matches(data.time).at(0);
  if (column === undefined || column >= batch.names.length) return false;
  const markers = new Markers(data.missing);
  for (let row = 0; row < batch.rows; row++) {
    const text = batch.text(row, column);
    if (markers.isAbsent(text)) continue;
    return Number.isNaN(batch.numbers[row * batch.names.length + column]) && parseDate(text) !== undefined;
  }
  return false;
}

/**
 * 53 bits of a hash of a group's name, so that no process keeps the names. Names agree as the levels of a category
 * without words do. Two groups with one hash would only stay on the same side.
 */
export function hashGroup(text: string): number {
  const name = text.includes(".") || !/^\w/.test(text) ? wholeKey(spellingKey(text)) : spellingKey(text);
  let low = 0x811c9dc5;
  let high = name.length;
  for (let i = 0; i < name.length; i++) {
    low = Math.imul(low ^ name.charCodeAt(i), 0x01000193);
    high = mix(high + name.charCodeAt(i) + 0x7f4a7c15);
  }
  return (mix(low) >>> 11) * 2 ** 32 + (high >>> 0);
}

/** One batch's keys, NaN where there is none. Dates are in seconds of UTC, with `swaps` as `ParsedDate` has them. */
interface Part {
  readonly keys: Float64Array;
  readonly swaps?: Int16Array;
}

/** A `SplitColumn`'s contents as plain data, which a worker sends to the driver. */
export interface SplitSurvey extends Pick<SplitColumn, "parts" | "first"> {
  readonly dates: DateSurvey;
}

export interface SplitKeys extends SplitSetting {
  /** For each row: its group's hash, or its time. */
  readonly keys: Float64Array;
  /** The times are dates, as seconds since 1970. */
  readonly isDated: boolean;
  readonly order?: DateOrder;
}

export class SplitColumn {
  readonly parts: Part[] = [];
  /** The first cell that gives no key, and the first time that is a number. */
  readonly first: Partial<Record<"keyless" | "number", CellExample>> = {};
  readonly dates: DateColumn;

  constructor(
    readonly setting: SplitSetting,
    private readonly markers: Markers,
    order?: DateOrder,
  ) {
    this.dates = new DateColumn(setting.name, markers, order);
  }

  survey(): SplitSurvey {
    return { parts: this.parts, first: this.first, dates: this.dates.survey() };
  }

  /** Merges the survey of the rows that come next. */
  absorb({ parts, first, dates }: SplitSurvey): void {
    for (const part of parts) this.parts.push(part);
    Object.assign(this.first, { ...first, ...this.first });
    this.dates.absorb(dates);
  }

  private readGroups(batch: Batch, column: number, rows: Uint32Array): Part {
    const { markers } = this;
    const keys = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) {
      const text = batch.text(rows[i], column);
      const isMissing = batch.isText?.(rows[i], column) ? markers.isDeclared(text) : markers.isAbsent(text);
      const value = batch.numbers[rows[i] * batch.names.length + column];
      keys[i] = isMissing ? NaN : hashGroup(/^\d*$/.test(text) ? text : toPlainSpelling(batch, text, value));
    }
    return { keys };
  }

  private readTimes(batch: Batch, column: number, rows: Uint32Array): Part {
    const keys = new Float64Array(rows.length);
    for (let i = 0; i < rows.length; i++) keys[i] = batch.numbers[rows[i] * batch.names.length + column];
    this.note("number", batch, rows, column, keys.findIndex(Number.isFinite));
    const others = rows.filter((_, i) => Number.isNaN(keys[i]));
    if (others.length === 0) return { keys };
    const dates = this.dates.take(batch, column, others)();
    const swaps = new Int16Array(rows.length);
    for (let i = 0, at = 0; i < rows.length; i++) {
      if (!Number.isNaN(keys[i])) continue;
      keys[i] = dates.seconds[at] - 60 * dates.offsets[at];
      swaps[i] = dates.swaps[at++];
    }
    return { keys, swaps };
  }

  private note(kind: "keyless" | "number", batch: Batch, rows: Uint32Array, column: number, i: number): void {
    if (i >= 0) this.first[kind] ??= { text: batch.text(rows[i], column), place: batch.place(rows[i], column) };
  }

  /** Precondition: the markers have blanked the batch. */
  take(batch: Batch, column: number, rows: Uint32Array): void {
    const isGroup = this.setting.by === "group";
    const part = isGroup ? this.readGroups(batch, column, rows) : this.readTimes(batch, column, rows);
    this.note("keyless", batch, rows, column, part.keys.findIndex(Number.isNaN));
    this.parts.push(part);
  }

  private keylessError(cell: CellExample): Diagnostic {
    const { by, name } = this.setting;
    if (by === "group" || this.markers.isAbsent(cell.text)) {
      const orOwn = by === "group" ? "; a row that belongs with no other needs a value of its own" : "";
      const help = `give it one, or remove the row${orOwn}`;
      return diagnose("badData", `this row has no ${by} in ${quote(name)}`, cell.place, help);
    }
    if (parseDate(cell.text)) return { ...notADateError(name, cell), help: "correct it" };
    const mark = findDecimalMark(cell.text);
    const help = mark
      ? `if it is a number, set \`data.decimal = "${mark}"\``
      : "write it like 2024-03-05 or 2024-03-05 14:30, or as a number";
    const message = `the time ${quote(cell.text)} in ${quote(name)} is neither a date nor a number`;
    return diagnose("badData", message, cell.place, help);
  }

  /** Fails unless every row has a key, and all keys are of one kind. */
  checkKeys(): void {
    const { dates, setting } = this;
    const { keyless, number } = this.first;
    const { clock, day } = dates.first;
    if (keyless) failOnErrors([this.keylessError(keyless)]);
    if (clock) failOnErrors([noDayError(setting.name, clock)]);
    if (number && day) {
      const message = `${quote(setting.name)} has both the number ${quote(number.text)} and the date ${quote(day.text)}`;
      const rarer = 2 * dates.dates > this.rows ? number : day;
      failOnErrors([diagnose("badData", message, rarer.place, "write all times as dates, or all as numbers")]);
    }
    const fault = findDateFault(dates);
    if (fault) failOnErrors([fault]);
  }

  /** Fails unless the keys can be put in order. Returns a warning if there is one. */
  check(): readonly Diagnostic[] {
    this.checkKeys();
    const { dates } = this;
    return failOnErrors([checkDateColumn(dates, dates.statedOrder) ?? []].flat());
  }

  private get rows(): number {
    return this.parts.reduce((sum, { keys }) => sum + keys.length, 0);
  }

  /** Releases the parts, so it can be called only once. */
  finish(): SplitKeys {
    const { order, dates } = this.dates;
    const all = new Float64Array(this.rows);
    let row = 0;
    for (const { keys, swaps } of this.parts.splice(0))
      for (let i = 0; i < keys.length; i++)
        all[row++] = swaps?.[i] ? secondsIn(order, { seconds: keys[i], swap: swaps[i] }) : keys[i];
    return { ...this.setting, keys: all, isDated: dates > 0, order };
  }
}
