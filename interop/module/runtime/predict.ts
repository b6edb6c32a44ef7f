// The `predict` of an exported module. It matches, encodes, scales and decides with the functions that the library's
// `predict` calls, and leaves out only what serves files: readers, headers, threads and caches.
import type { Batch } from "../../../data/batch.js";
import { NO_MEMO } from "../../../data/cells/cell-memo.js";
import { FieldMatcher } from "../../../data/cells/fields.js";
import { listAbsent, typedBatch } from "../../../data/cells/records.js";
import { isList, isRow, isSparkVector, type Row } from "../../../data/cells/values.js";
import type { Locate } from "../../../data/cells/vectors.js";
import { Markers } from "../../../data/features/columns/markers.js";
import {
  clearDataWarnings,
  countAbsent,
  noDataWarnings,
  reportAbsentColumns,
  reportOddCells,
} from "../../../data/features/encode/data-warnings.js";
import { RowWriter } from "../../../data/features/encode/row-writer.js";
import { writeValues } from "../../../data/features/scaling/row-plan.js";
import { diagnose, fail } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import { listScores } from "../../../runtime/inference/score-lists.js";
import { applyDecisionRule } from "../../../runtime/inference/scorer.js";
import { UnscoredRows } from "../../../runtime/inference/unscored.js";
import { loadKernels, type Kernels } from "./kernels.js";
import { logWarning, toMessage, toThrown, type Message } from "./messages.js";
import type { ModuleModel } from "./model.js";
import type * as AllParts from "./parts.js";

export type Parts = Partial<typeof AllParts>;

interface Result {
  readonly predictions: (string | number)[];
  readonly classes?: string[];
  readonly probabilities?: number[][];
  readonly raw: number[][];
  readonly warnings: Message[];
}

type Predict = (rows: unknown, options?: { onWarning?: (warning: Message) => void }) => Promise<Result>;

const file = "<rows>";
/** Up to this many rows are quicker one by one than as a padded batch. */
const FEW_ROWS = 4;

export function createPredict(model: ModuleModel, parts: Parts): Predict {
  const { columns, fields, plan, chunkRows, classes } = model;
  const markers = new Markers(model.missing);
  const dataWarnings = noDataWarnings();
  const settings = { ...model.row, markers, dataWarnings, createMemo: () => NO_MEMO };
  const writer = new RowWriter(settings, {
    lists: parts.createListWriter?.(settings),
    dates: parts.createDateWriter?.(settings),
    categories: parts.createCategoryWriter?.(settings),
  });
  // A batch has the columns of cells first, and then the vectors.
  let nextCell = 0;
  let nextVector = columns.filter(({ width }) => !width).length;
  const bindings = columns.map((column) => ({ column, position: column.width ? nextVector++ : nextCell++ }));
  const reading = { model, bindings, markers, writer };
  const loading: (Promise<Kernels> | undefined)[] = [];
  let matcher = new FieldMatcher(fields);

  function readBatch(rows: readonly unknown[], areLists: boolean, place: Locate): Batch {
    const found = (areLists && parts.splitLists?.(model, rows, place)) || matcher.match(rows as Row[], place);
    const given = columns.map(({ name }, i) => ({ name, values: found[i] }));
    const vectors = columns.flatMap((column, i) => {
      if (column.width && parts.readVectors) return parts.readVectors(column, found[i], place);
      const row = found[i].findIndex((value) => isList(value) || isSparkVector(value));
      return row < 0 ? [] : fail("mismatch", `${quote(column.name)} must hold single values`, place(row));
    });
    const cells = given.filter((_, i) => !columns[i].width);
    const batch = typedBatch("records", cells, vectors, rows.length, place);
    markers.blank(batch);
    countAbsent(dataWarnings, listAbsent(given), file);
    return batch;
  }

  function stageDenseRows(batch: Batch, { features }: Kernels): void {
    writer.encode(batch, bindings, 0, batch.rows, features, plan.inputs, (values) => {
      parts.writeAllRanks?.(values, features, plan);
      writeValues(values, features, plan);
      parts.writeLevels?.(values, features, plan.width, model.indexed);
      parts.scoreTexts?.(reading, batch, features);
    });
  }

  /** It never waits, so calls that overlap cannot disturb each other's rows in the kernels' memory. */
  function predictRows(rows: readonly unknown[], kernels: Kernels): Result {
    const areLists = !!parts.splitLists && isList(rows[0]);
    const stranger = rows.findIndex((row) => !(areLists ? isList(row) : isRow(row)));
    if (stranger >= 0) {
      const message = `this is not ${areLists ? "a list, as the first row is" : "an object with the columns' names"}`;
      fail("badData", message, { file, line: stranger + 1 });
    }
    clearDataWarnings(dataWarnings);
    // A matcher remembers the order in which fields stood for a lone vector, which binds only the rows of one call.
    if (columns.length === 1) matcher = new FieldMatcher(fields);
    const hasProbabilities = model.kernels[0].results.length > 1;
    const result: Result = {
      predictions: [],
      ...(hasProbabilities && { classes: [...classes], probabilities: [] }),
      raw: [],
      warnings: [],
    };
    const unscored = new UnscoredRows();
    for (let start = 0; start < rows.length; start += chunkRows) {
      const place: Locate = (row) => ({ file, line: start + row + 1 });
      const batch = readBatch(rows.slice(start, start + chunkRows), areLists, place);
      const score = (first: number, count: number): void => {
        const [raw, probabilities] = kernels.score(count);
        const scores = { rows: count, raw, probabilities, ...applyDecisionRule(model.rule, raw) };
        unscored.add({ place: (row) => place(first + row) }, scores);
        const lists = listScores(scores, classes, model.givesValues ? (scores.margins ?? raw) : undefined);
        result.predictions.push(...lists.predictions);
        result.probabilities?.push(...(lists.probabilities ?? []));
        result.raw.push(...lists.raw);
      };
      if (parts.stageSparseRows) parts.stageSparseRows(reading, batch, kernels, score);
      else {
        stageDenseRows(batch, kernels);
        score(0, batch.rows);
      }
    }
    const warnings = [
      ...unscored.report({ functions: model.hasFunctions ? {} : undefined }, true),
      ...reportAbsentColumns(dataWarnings, columns),
      ...reportOddCells(dataWarnings),
      ...(rows.length > 0 ? [] : [diagnose("ignoredData", "this data has no rows")]),
    ];
    return { ...result, warnings: warnings.map(toMessage) };
  }

  return async (given, { onWarning = logWarning } = {}) => {
    // A list of numbers, of which the first may be missing, is one row.
    const isMany = Array.isArray(given) && typeof given.find((item) => item !== null) !== "number";
    const rows: unknown[] = isMany ? given : [given];
    const size = rows.length > FEW_ROWS ? model.kernels.length - 1 : 0;
    try {
      const kernels = await (loading[size] ??= loadKernels(model, model.kernels[size]).catch((error: unknown) => {
        loading[size] = undefined;
        throw error;
      }));
      const result = predictRows(rows, kernels);
      for (const warning of result.warnings) onWarning(warning);
      return result;
    } catch (error) {
      throw toThrown(error);
    }
  };
}
