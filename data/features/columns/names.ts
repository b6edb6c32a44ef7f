// Finding columns by name: exactly, or else ignoring case and surrounding spaces where that is unambiguous.
import { diagnose, type Diagnostic, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList, quote, suggest } from "../../../grammar/diagnostics/wording.js";
import { foldName, type Batch } from "../../batch.js";

export class ColumnIndex {
  /**
   * The names of the columns of cells, and then of the vectors. An unnamed column is called by its position, as `c3`.
   */
  readonly names: readonly string[];
  private readonly exact = new Map<string, number[]>();
  private readonly loose = new Map<string, number[]>();

  constructor(
    private readonly batch: Batch,
    cellNames = batch.names,
  ) {
    this.names = [...cellNames.map((name, i) => name || `c${i + 1}`), ...batch.vectors.map(({ name }) => name)];
    for (const [i, name] of this.names.entries()) {
      this.exact.set(name, [...(this.exact.get(name) ?? []), i]);
      this.loose.set(foldName(name), [...(this.loose.get(foldName(name)) ?? []), i]);
    }
  }

  matches(name: string): readonly number[] {
    return this.exact.get(name) ?? this.loose.get(foldName(name)) ?? [];
  }

  /** The column's position; or a diagnostic, if no column or several have that name. */
  find(name: string, mention?: Place): number | Diagnostic {
    const found = this.matches(name);
    if (found.length === 1) return found[0];
    const { file } = this.batch.place(0);
    const place = mention ?? { file };
    const data = mention ? file : "this data";
    if (found.length > 1) {
      const positions = formatList(found.map((i) => String(i + 1)));
      return diagnose(
        "column",
        `${data} has more than one column named ${quote(name)}: numbers ${positions}`,
        place,
        "give them different names",
      );
    }
    const first = this.batch.isNamed ? "data, set `data.header = false`" : "a header, set `data.header = true`";
    const isDoubtful = ["csv", "xlsx"].includes(this.batch.format) && this.batch.isNamed === /^c\d+$/.test(name);
    const help = suggest(name, this.names, "its columns are") + (isDoubtful ? `; if its first row is ${first}` : "");
    return diagnose("column", `${data} has no column ${quote(name)}`, place, help);
  }
}
