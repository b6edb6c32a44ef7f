// Finds a model's columns in rows that each name their own fields. Each row is matched alone, so that its prediction
// cannot depend on which fields its neighbours have, or on how they spell them.
import { fail, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../grammar/diagnostics/wording.js";
import { FEATURES, foldName, type Field } from "../batch.js";
import { isList, isRow, isStruct, MAX_FIELD_DEPTH, type Row } from "./values.js";

/** How well a field of a row names a column. Two fields that name it equally well leave it ambiguous. */
const NONE = 0;
const LOOSE = 1;
const EXACT = 2;

interface Match {
  readonly column: number;
  readonly rank: number;
}

/** Rows with ever new field names must not fill the memory. */
const MAX_CACHED_NAMES = 100_000;

/** A table inside an object, as in `{"data": [...]}`, would pass for one row in which everything is missing. */
function refuseWrapper(row: Row, place: () => Place): void {
  const field = Object.entries(row).find(([, value]) => Array.isArray(value) && (isRow(value[0]) || isList(value[0])));
  if (!field) return;
  const message = `this object has none of the model's columns, but a list of rows in ${quote(field[0])}`;
  fail("badData", message, place(), "give the rows themselves, each an object of cells");
}

export class FieldMatcher {
  private readonly byFoldedName = new Map<string, number[]>();
  private readonly cache = new Map<string, readonly Match[]>();
  /** The model's only input, if that is a vector. A row may then give its numbers as separate fields. */
  private readonly vector?: number;
  private vectorOrder?: string;

  constructor(private readonly fields: readonly Field[]) {
    for (const [column, { name }] of fields.entries())
      this.byFoldedName.set(foldName(name), [...(this.byFoldedName.get(foldName(name)) ?? []), column]);
    const inputs = fields.filter(({ role }) => role === "input");
    if (inputs.length === 1 && inputs[0].width) this.vector = fields.indexOf(inputs[0]);
  }

  private matchesOf(name: string): readonly Match[] {
    let matches = this.cache.get(name);
    if (matches) return matches;
    const { fields } = this;
    const all = (this.byFoldedName.get(foldName(name)) ?? []).map((column) => ({
      column,
      rank: fields[column].name.normalize("NFC") === name.normalize("NFC") ? EXACT : LOOSE,
    }));
    // Where a model has both `a` and `A`, neither stands in for the other.
    const isTaken = all.some(({ column, rank }) => rank === EXACT && fields[column].role !== "kept");
    matches = all.filter(({ column, rank }) => rank === EXACT || !isTaken || fields[column].role === "kept");
    if (this.cache.size < MAX_CACHED_NAMES) this.cache.set(name, matches);
    return matches;
  }

  /** A row's other fields as the model's vector, in their order. Undefined if the row only leaves the vector out. */
  private gather(others: readonly [string, unknown][], { name, width }: Field, place: () => Place): unknown {
    if (others.length !== width) {
      if (others.length === 0 || name !== FEATURES) return undefined;
      const message = `this row has ${count(others.length, "field")} of inputs, but the model takes ${width}`;
      fail(
        "mismatch",
        message,
        place(),
        `give a list named ${quote(name)}; if a field is the label, name it with \`data.label\``,
      );
    }
    const order = JSON.stringify(others.map(([field]) => foldName(field)));
    if (order !== (this.vectorOrder ??= order)) {
      const message =
        "this row's fields differ from an earlier row's, but the model knows its inputs only by their order";
      fail("mismatch", message, place(), `give the same fields in the same order, or a list named ${quote(name)}`);
    }
    return others.map(([, value]) => value);
  }

  /** For each of the fields, its value in each row: undefined where the row leaves it out. */
  match(rows: readonly Row[], place: (row: number) => Place): unknown[][] {
    const { fields, vector } = this;
    const columns = fields.map(() => Array<unknown>(rows.length).fill(undefined));
    const ranks = new Uint8Array(fields.length);
    const ambiguous = new Set<number>();
    const others: [string, unknown][] = [];
    const visit = (object: Row, row: number, prefix: string, depth: number): void => {
      for (const key of Object.keys(object)) {
        const value = object[key];
        const matches = this.matchesOf(prefix + key);
        for (const { column, rank } of matches) {
          if (rank === ranks[column]) ambiguous.add(column);
          if (rank <= ranks[column]) continue;
          if (ranks[column] !== NONE) ambiguous.delete(column);
          ranks[column] = rank;
          columns[column][row] = value ?? null;
        }
        if (isStruct(value) && depth < MAX_FIELD_DEPTH) visit(value, row, `${prefix}${key}.`, depth + 1);
        else if (vector !== undefined && matches.length === 0) others.push([prefix + key, value]);
      }
    };
    for (const [row, object] of rows.entries()) {
      ranks.fill(NONE);
      others.length = 0;
      visit(object, row, "", 0);
      if (ranks.every((rank) => rank === NONE)) refuseWrapper(object, () => place(row));
      for (const column of ambiguous)
        fail("column", `this row has more than one field named ${quote(fields[column].name)}`, place(row), "keep one");
      if (vector !== undefined && ranks[vector] === NONE)
        columns[vector][row] = this.gather(others, fields[vector], () => place(row));
    }
    return columns;
  }
}
