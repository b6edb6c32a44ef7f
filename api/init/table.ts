// Writes a spec for a table, from one pass over its rows.
import type { Column } from "../../compiler/network/profile.js";
import { layOutRow } from "../../compiler/network/row-layout.js";
import { WIDTH } from "../../grammar/format/lines.js";
import { describeAmbiguity, ORDER_NAMES } from "../../data/features/columns/date-checks.js";
import type { Classes } from "../../data/features/columns/label-column.js";
import { describeSavedIndex } from "../../data/features/columns/saved-index.js";
import { guessDateOrder } from "../../data/features/detect/date-order.js";
import { judgeColumn, MAX_ONE_HOT, type Verdict } from "../../data/features/detect/kinds.js";
import { surveyTable, type ColumnReadings, type TableSurvey } from "../../data/features/detect/survey.js";
import {
  checkColumns,
  failWithoutInputs,
  isPhantomColumn,
  trainingOptions,
} from "../../data/features/prepare/prepare.js";
import { countFitted } from "../../data/features/prepare/sections.js";
import { dataName } from "../../data/read.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../grammar/diagnostics/wording.js";
import { toComment } from "../../runtime/training/recipe.js";
import { recommendTableModel, type TableFacts } from "../../runtime/training/table-recipe.js";
import { layOut, type Setting } from "./layout.js";
import { describeGoal, guessTask, HOLDOUT, parseLines, quoteList, writeHead, type Request } from "./request.js";
import { countPossibleFolds, writeHints } from "./split.js";

type Choice = Verdict & { readonly name: string; readonly readings: ColumnReadings };

/** The DSL cannot write a name with a line end. */
const isWritable = (name: string): boolean => !/[\r\n]/.test(name);

const namesOf = (columns: readonly { readonly name: string }[]): string[] => columns.map(({ name }) => name);

function chooseKinds({ collection, columns }: TableSurvey, file: string): Choice[] {
  return columns
    .filter(({ cells }) => !isPhantomColumn(collection, cells))
    .map((readings) => {
      const { name } = readings.cells;
      const verdict = judgeColumn(readings, file);
      const canBeSaid = verdict.kind === "plain" || verdict.kind === "ignore" || isWritable(name);
      const reason = `${quote(name)} needs a name of one line to be listed in \`${verdict.kind}\``;
      return { name, readings, ...(canBeSaid ? verdict : { kind: "ignore", reason }) };
    });
}

function warnOfDates({ name, kind, warning }: Choice, warn: Request["warn"]): void {
  if (!warning) return;
  const outcome = kind === "ignore" ? "left out" : "taken as a category";
  warn(diagnose("guessed", `${warning.message}; ${quote(name)} is ${outcome}`, warning.place, warning.help));
}

/** Lists the columns to leave out; or those to keep, where that is shorter or the only way. */
function selectInputs(choices: readonly Choice[], indexes: readonly string[]): Setting[] {
  const ignored = choices.filter((choice) => choice.kind === "ignore");
  const left = [...indexes, ...namesOf(ignored)];
  if (left.length === 0) return [];
  const kept = namesOf(choices.filter(({ kind }) => kind !== "ignore"));
  const reasons = [...indexes.map(describeSavedIndex), ...ignored.map(({ reason }) => reason)];
  const isShorter = quoteList(left).length > Math.max(WIDTH, quoteList(kept).length) && kept.every(isWritable);
  return isShorter || !left.every(isWritable)
    ? [{ key: "columns", value: kept, comment: "the others are IDs, empty or unreadable", reasons }]
    : [{ key: "ignore", value: left, comment: "IDs, empty or unreadable", reasons }];
}

function chooseDateOrder(choices: readonly Choice[], warn: Request["warn"]): Setting[] {
  const columns = choices.filter(({ kind }) => kind === "date").map(({ readings }) => readings.dates);
  const open = columns.find(({ first, shownOrder }) => first.either && !shownOrder);
  if (!open?.first.either) return [];
  const order = guessDateOrder(open, columns);
  const other = order === "dmy" ? "mdy" : "dmy";
  const message = `${describeAmbiguity(open.name, open.first.either)}, and is taken to have ${ORDER_NAMES[order]}`;
  warn(diagnose("guessed", message, open.first.either.place, `if not, change \`features.date_order\` to \`${other}\``));
  return [
    { key: "date_order", value: order, comment: `a guess: ${ORDER_NAMES[order]}; \`${other}\` is the other way` },
  ];
}

/** The column as training will have it, but for the names of its levels. */
function foreseeColumn(choice: Choice, labels: Classes): Column {
  const { name, kind, readings } = choice;
  const { cells, dates } = readings;
  if (kind === "text") return { name, text: true, fitted: countFitted({ name, text: true }, labels) };
  if (kind === "date") return { name, date: dates.encoding, ranked: true, ...(dates.missing > 0 && { flagged: true }) };
  if (kind !== "category" && !cells.isCategory) return { name, ranked: true, ...(cells.gaps > 0 && { flagged: true }) };
  const categories = Array<string>(kind === "category" ? choice.levels : cells.dictionary.countLevels());
  const isIndexed = categories.length > MAX_ONE_HOT;
  return { name, categories, ...(isIndexed && { indexed: true, fitted: countFitted({ name }, labels) }) };
}

function gatherFacts(columns: readonly Column[], { task, classes }: Classes, rows: number): TableFacts {
  const { ranks, levels } = layOutRow(columns);
  return {
    task,
    classes: classes.length,
    rows: Math.max(1, rows - Math.round(rows * HOLDOUT)),
    numbers: ranks.count,
    indexed: levels.count,
  };
}

function listKind(choices: readonly Choice[], key: Verdict["kind"], comment: string): Setting[] {
  const value = namesOf(choices.filter(({ kind }) => kind === key));
  return value.length > 0 ? [{ key, value, comment }] : [];
}

function chooseEncodings(columns: readonly Column[]): Setting[] {
  const flags = { key: "flag_missing", value: "true", comment: "a further input says where a value is missing" };
  const indexes = [
    { key: "max_one_hot", value: `${MAX_ONE_HOT}`, comment: "a category with more levels gets an embedding" },
    { key: "target_means", value: "true", comment: "and each level's mean label, fitted out of fold" },
  ];
  return [
    { key: "scale", value: "robust", comment: "by median and quartiles, so that a wild value does no harm" },
    ...(columns.some(({ flagged }) => flagged) ? [flags] : []),
    ...(columns.some(({ indexed }) => indexed) ? indexes : []),
  ];
}

function describeColumns(columns: readonly Column[]): string[] {
  const numeric = columns.filter(({ categories, date, text }) => !(categories ?? date ?? text));
  const category = columns.filter(({ categories }) => categories);
  return Object.entries({ numeric, category }).flatMap(([kind, found]) =>
    found.length > 0 ? toComment(`${kind}: ${formatList(namesOf(found))}`) : [],
  );
}

/** Undefined if the data has a column of vectors. */
export async function writeTableSpec(request: Request): Promise<string | undefined> {
  const { data, file, settings, warn } = request;
  const name = dataName(data);
  const open = `features { max_one_hot = ${MAX_ONE_HOT}; target_means = true }`;
  const bare = await parseLines([open, "network { dense(1) }"], file, settings);
  // Data with vectors is read again, and must not warn twice.
  const readerWarnings: Diagnostic[] = [];
  const options = trainingOptions(bare.spec, (warning) => readerWarnings.push(warning));
  const survey = await surveyTable({ ...bare, at: () => ({ file: name }) }, data, options);
  if (!survey) return undefined;
  readerWarnings.forEach(warn);

  const { label, indexes, unnamed, splitColumn } = survey.collection;
  splitColumn?.checkKeys();
  const choices = chooseKinds(survey, name);
  for (const choice of choices) warnOfDates(choice, warn);
  const task = bare.spec.data.task ?? guessTask(label);
  const hints = writeHints(splitColumn ? [] : choices, file);
  const head = writeHead(request, task, hints.lines);
  const probe = await parseLines([...head, "network { dense(outputs) }"], file);
  const cells = choices.filter(({ kind }) => kind === "plain").map(({ readings }) => readings.cells);
  const labels = checkColumns(probe, { label, indexes: [], unnamed, cells, dates: [], texts: [] }, name, warn, {});
  const columns = choices.filter(({ kind }) => kind !== "ignore").map((choice) => foreseeColumn(choice, labels));
  if (columns.length === 0) failWithoutInputs(name);
  const features = [
    ...selectInputs(choices, indexes),
    ...listKind(choices, "category", "their values repeat"),
    ...listKind(choices, "date", "as calendar parts and the time itself"),
    ...chooseDateOrder(choices, warn),
    ...listKind(choices, "text", "as the scores of a linear model of n-grams"),
    ...chooseEncodings(columns),
  ];
  const goal = describeGoal(label.name, labels, label.rows);
  const maxFolds = countPossibleFolds(probe, splitColumn, name);
  const recipe = recommendTableModel({ ...gatherFacts(columns, labels, label.rows), maxFolds });
  const shortHead = writeHead(request, task, [], hints.brief);
  return layOut({ goal, notes: describeColumns(columns), head, shortHead, features, recipe }, file);
}
