// Reads the dates of test or prediction data. A cell's meaning never depends on the other rows.
import type { DateEncoding } from "../../../compiler/network/profile.js";
import { diagnose, MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Batch } from "../../batch.js";
import { parseDate, type ParsedDate } from "../../cells/parse-date.js";
import { describeAmbiguity, ISO_HELP, noDayError, notADateError, ORDER_NAMES } from "../columns/date-checks.js";
import { writeDates, type StoredDates } from "../columns/date-column.js";
import type { CellExample, Markers } from "../columns/markers.js";
import type { ColumnWriter, WriterSettings } from "./row-writer.js";

type Refusal = (name: string, cell: CellExample) => Diagnostic;

const ambiguityError: Refusal = (name, cell) =>
  diagnose(
    "badData",
    `${describeAmbiguity(name, cell)}, and the training data did not show which`,
    cell.place,
    ISO_HELP,
  );

/** The error to give for a date that the model cannot take, if it cannot. */
function findRefusal(date: ParsedDate, { order, parts }: DateEncoding): Refusal | undefined {
  if (Number.isNaN(date.seconds)) return notADateError;
  if (!parts.includes("time")) return undefined;
  if (!date.hasDay) return noDayError;
  if (!order) return date.swap === 0 ? undefined : ambiguityError;
  const shown = date.order;
  if (!shown || shown === order) return undefined;
  return (name, { text, place }) => {
    const message = `${quote(text)} has ${ORDER_NAMES[shown]}, but the model reads ${quote(name)} with ${ORDER_NAMES[order]}`;
    return diagnose("badData", message, place, ISO_HELP);
  };
}

/** Rows `from` up to `to` of the batch's column at `position`, which the model calls `name`. */
export function readDates(
  batch: Batch,
  { from, to, position }: Readonly<Record<"from" | "to" | "position", number>>,
  name: string,
  encoding: DateEncoding,
  markers: Markers,
): StoredDates {
  const seconds = new Float64Array(to - from).fill(NaN);
  const offsets = new Int16Array(to - from);
  const swaps = new Int16Array(to - from);
  for (let row = from; row < to; row++) {
    const text = batch.text(row, position);
    if (markers.isAbsent(text)) continue;
    const date = parseDate(text);
    const refusal = date && findRefusal(date, encoding);
    if (!date || refusal)
      throw new MlspecError([(refusal ?? notADateError)(name, { text, place: batch.place(row, position) })]);
    seconds[row - from] = date.seconds;
    offsets[row - from] = date.offset;
    swaps[row - from] = date.swap;
  }
  return { seconds, offsets, swaps };
}

/** Writes a date as its parts. */
export const createDateWriter =
  ({ width, markers, dateOrder }: WriterSettings): ColumnWriter =>
  ({ batch, from, to, values, gaps }, { column, position }, start) => {
    const date = { parts: column.date?.parts ?? [], order: column.date?.order ?? dateOrder };
    const dates = readDates(batch, { from, to, position }, column.name, date, markers);
    writeDates(dates, date, { into: values, start, stride: width });
    for (let i = 0; i < to - from; i++) if (Number.isNaN(dates.seconds[i])) gaps[i]++;
  };
