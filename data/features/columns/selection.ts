// Which columns of the training data are the label, the row weights, the groups or times, and the inputs.
import type { Column } from "../../../compiler/network/profile.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { checkFormatSettings } from "../../../grammar/check/settings.js";
import { diagnose, fail, failOnErrors, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../../grammar/diagnostics/wording.js";
import { keysOf } from "../../../grammar/schema/declare.js";
import { isTable, LABEL, type Batch } from "../../batch.js";
import { ColumnIndex } from "./names.js";
import { findSavedIndexes } from "./saved-index.js";
import { findSplitSetting, type SplitSetting } from "./split-column.js";

/** The settings of `features` that say what columns hold, and what each makes of a column. */
const KINDS = { numeric: "a number", category: "a category", date: "a date", text: "text" } as const;

export type DeclaredKind = keyof typeof KINDS;

export interface Input {
  readonly name: string;
  readonly isVector: boolean;
  readonly declared?: DeclaredKind;
  /** The header gives the column no name. If it has no values either, it is dropped. */
  readonly isUnnamed: boolean;
}

export interface Selection {
  readonly label: string;
  /** The column of row weights. */
  readonly weight?: string;
  /** The column of groups or times, by the name that the data gives it. */
  readonly split?: SplitSetting;
  readonly inputs: readonly Input[];
  /** The saved indexes that are left out though the spec does not say so. */
  readonly indexes: readonly string[];
}

/** `earlier` are the input columns of the plan that is trained, or of the model that a warm start begins from. */
export function selectColumns(located: LocatedSpec, batch: Batch, earlier: readonly Column[]): Selection {
  const { spec, at } = located;
  const index = new ColumnIndex(batch);
  const { file } = batch.place(0);
  failOnErrors(isTable(batch) ? [] : checkFormatSettings(located, batch.format));
  const errors: Diagnostic[] = [];
  if (spec.data.label === undefined && index.matches(LABEL).length === 0) {
    if (!isTable(batch)) {
      const help =
        batch.format === "arrays"
          ? "give { features, labels }"
          : `name both files, as in \`${batch.format}(...)\` with \`labels:\``;
      fail("label", "this data has no labels", { file }, help);
    }
    fail(
      "label",
      `${file} has no column named \`label\``,
      at(["data", "label"]),
      `set \`data.label\` to one of ${formatList(index.names, "or")}`,
    );
  }

  const find = (name: string, ...path: (string | number)[]): number[] => {
    const found = index.find(name, at(path));
    if (typeof found !== "number") errors.push(found);
    return typeof found === "number" ? [found] : [];
  };
  const [label] = find(spec.data.label ?? LABEL, "data", "label");
  const findListed = (key: "columns" | DeclaredKind): number[] | undefined =>
    spec.features[key]?.flatMap((name, i) => find(name, "features", key, i));
  const columns = findListed("columns");
  const lists = keysOf(KINDS).map((kind) => [kind, findListed(kind) ?? []] as const);
  const ignored = new Set(
    spec.features.ignore?.flatMap((name, i) =>
      index.matches(name).length > 1 ? index.matches(name) : find(name, "features", "ignore", i),
    ),
  );
  const isVector = (position: number): boolean => position >= batch.names.length;
  if (isVector(label))
    errors.push(
      diagnose(
        "label",
        `the label ${quote(index.names[label])} is a list, but must be one value`,
        at(["data", "label"]),
      ),
    );
  if (columns?.includes(label))
    errors.push(
      diagnose(
        "conflict",
        `${quote(index.names[label])} is the label, so it cannot be an input`,
        at(["features", "columns"]),
      ),
    );
  const weight = spec.data.weight === undefined ? undefined : find(spec.data.weight, "data", "weight").at(0);
  if (weight !== undefined) {
    const name = quote(index.names[weight]);
    const place = at(["data", "weight"]);
    if (isVector(weight)) errors.push(diagnose("column", `the weight ${name} is a list, but must be one value`, place));
    if (weight === label) errors.push(diagnose("conflict", `${name} is the label, so it cannot be the weight`, place));
    for (const [key, listed] of [["columns", columns] as const, ...lists]) {
      if (listed?.includes(weight))
        errors.push(diagnose("conflict", `${name} is the weight, so it cannot be an input`, at(["features", key])));
    }
  }
  const setting = findSplitSetting(spec);
  const split = setting && find(setting.name, "data", setting.by).at(0);
  if (setting && split !== undefined) {
    const { by } = setting;
    const name = quote(index.names[split]);
    const place = at(["data", by]);
    if (isVector(split)) errors.push(diagnose("column", `the ${by} ${name} is a list, but must be one value`, place));
    if (split === label) errors.push(diagnose("conflict", `${name} is the label, so it cannot be the ${by}`, place));
    if (by === "group" && !columns) ignored.add(split);
  }
  const kinds = new Map<number, DeclaredKind>();
  for (const [kind, listed] of lists) {
    for (const position of listed) {
      const name = quote(index.names[position]);
      const place = at(["features", kind]);
      const other = kinds.get(position) ?? kind;
      if (kind !== "numeric" && isVector(position))
        errors.push(diagnose("column", `${name} is a list, and cannot be ${KINDS[kind]}`, place));
      // The spec's own check compares spellings, and so misses `Day` beside `day`.
      if (other !== kind && (kind === "date" || kind === "text"))
        errors.push(diagnose("conflict", `${name} is also in ${quote(other)}`, place, "list it once"));
      kinds.set(position, kind);
    }
  }

  const candidates = (columns ?? [...index.names.keys()]).filter(
    (position) => position !== label && position !== weight && !ignored.has(position),
  );
  const asked = new Set([columns, [...kinds.keys()], earlier.flatMap(({ name }) => index.matches(name))].flat());
  const saved = new Set(findSavedIndexes(batch));
  const isLeftOut = (position: number): boolean => saved.has(index.names[position]) && !asked.has(position);
  const chosen = candidates.filter((position) => !isLeftOut(position));
  // Two inputs may not share a name: a later file could not say which is which.
  for (const name of new Set(chosen.map((position) => index.names[position]))) {
    const found = index.find(name);
    if (typeof found !== "number") errors.push(found);
  }
  failOnErrors(errors);
  const inputs = chosen.map((position): Input => ({
    name: index.names[position],
    isVector: isVector(position),
    declared: kinds.get(position),
    isUnnamed: !batch.isNamed || batch.names[position] === "",
  }));
  return {
    label: index.names[label],
    weight: weight === undefined ? undefined : index.names[weight],
    split: setting && split !== undefined ? { ...setting, name: index.names[split] } : undefined,
    inputs,
    indexes: candidates.filter(isLeftOut).map((position) => index.names[position]),
  };
}
