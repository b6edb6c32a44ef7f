// Finds a model's columns in rows that name their fields, such as JSON objects. Each row is matched alone, so that its
// prediction cannot depend on which fields other rows have, or on how those are spelled.
import { fail, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../grammar/diagnostics/wording.js";
import { FEATURES, foldName, type ExpectedField } from "../batch.js";
import { isList, isRow, isStruct, MAX_FIELD_DEPTH, type Row } from "./values.js";

/** Ranks of how well a field's name matches a column's. Two fields of the same rank make the column ambiguous. */
const RANK = { none: 0, loose: 1, exact: 2 } as const;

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
  /**
   * The position in `fields` of the model's only input, if that is a vector. A row may then give the vector's numbers
   * as separate fields.
   */
  private readonly vector?: number;
  private vectorOrder?: string;

  constructor(private readonly fields: readonly ExpectedField[]) {
    for (const [column, { name }] of fields.entries())
      this.byFoldedName.set(foldName(name), [...(this.byFoldedName.get(foldName(name)) ?? []), column]);
    const inputs = fields.filter(({ role }) => role === "input");
    if (inputs.length === 1 && inputs[0].width) this.vector = fields.indexOf(inputs[0]);
  }

  private findMatches(name: string): readonly Match[] {
    let matches = this.cache.get(name);
    if (matches) return matches;
    const { fields } = this;
    const all = (this.byFoldedName.get(foldName(name)) ?? []).map((column) => ({
      column,
      rank: fields[column].name.normalize("NFC") === name.normalize("NFC") ? RANK.exact : RANK.loose,
    }));
    // Where a model has both `a` and `A`, neither stands in for the other.
    const isTaken = all.some(({ column, rank }) => rank === RANK.exact && fields[column].role !== "kept");
    matches = all.filter(({ column, rank }) => rank === RANK.exact || !isTaken || fields[column].role === "kept");
    if (this.cache.size < MAX_CACHED_NAMES) this.cache.set(name, matches);
    return matches;
  }

  /**
   * A row's unmatched fields, in their order, as the model's vector. Undefined if the row just leaves the vector out.
   */
  private gather(unmatched: readonly [string, unknown][], { name, width }: ExpectedField, place: () => Place): unknown {
    if (unmatched.length !== width) {
      if (unmatched.length === 0 || name !== FEATURES) return undefined;
      const message = `this row has ${count(unmatched.length, "field")} of inputs, but the model takes ${width}`;
      fail(
        "mismatch",
        message,
        place(),
        `give a list named ${quote(name)}; if a field is the label, name it with \`data.label\``,
      );
    }
    const order = JSON.stringify(unmatched.map(([field]) => foldName(field)));
    if (order !== (this.vectorOrder ??= order)) {
      const message =
        "this row's fields differ from an earlier row's, but the model knows its inputs only by their order";
      fail("mismatch", message, place(), `give the same fields in the same order, or a list named ${quote(name)}`);
    }
    return unmatched.map(([, value]) => value);
  }

  /** For each of the fields, its value in each row: undefined where the row leaves it out. */
  match(rows: readonly Row[], place: (row: number) => Place): unknown[][] {
    const { fields, vector } = this;
    const columns = fields.map(() => Array<unknown>(rows.length).fill(undefined));
    const ranks = new Uint8Array(fields.length);
    const ambiguous = new Set<number>();
    const unmatched: [string, unknown][] = [];
    const visit = (object: Row, row: number, prefix: string, depth: number): void => {
      for (const key of Object.keys(object)) {
        const value = object[key];
        const matches = this.findMatches(prefix + key);
        for (const { column, rank } of matches) {
          if (rank === ranks[column]) ambiguous.add(column);
          if (rank <= ranks[column]) continue;
          if (ranks[column] !== RANK.none) ambiguous.delete(column);
          ranks[column] = rank;
          columns[column][row] = value ?? null;
        }
        if (isStruct(value) && depth < MAX_FIELD_DEPTH) visit(value, row, `${prefix}${key}.`, depth + 1);
        else if (vector !== undefined && matches.length === 0) unmatched.push([prefix + key, value]);
      }
    };
    for (const [row, object] of rows.entries()) {
      ranks.fill(RANK.none);
      unmatched.length = 0;
      visit(object, row, "", 0);
      if (ranks.every((rank) => rank === RANK.none)) refuseWrapper(object, () => place(row));
      for (const column of ambiguous)
        fail("column", `this row has more than one field named ${quote(fields[column].name)}`, place(row), "keep one");
      if (vector !== undefined && ranks[vector] === RANK.none)
        columns[vector][row] = this.gather(unmatched, fields[vector], () => place(row));
    }
    return columns;
  }
}
