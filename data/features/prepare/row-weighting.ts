// A row's weight in the loss is its `data.weight` times its class's weight. This finds the classes' weights, and the
// mean of that product over the training, validation and test rows, which may lie in many processes.
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import { keysOf } from "../../../grammar/schema/declare.js";
import { addInto, type Ask, type Query } from "../../query.js";
import type { LocalRows } from "../scaling/statistics.js";
import type { PreparedData } from "./prepared-data.js";
import { ROLE } from "./split.js";

type WeightedRows = Pick<LocalRows, "targets" | "roles" | "rowWeights">;

const ROWS_BY_ROLE = { train: "training", validation: "validation", test: "held-out" } as const;

export interface RowWeighting {
  /** For each class, as the spec gives it or `balanced` makes it. */
  readonly classWeights?: readonly number[];
  /** `classWeights` over the greatest of them, so that no product with a row weight overflows. */
  readonly classFactors?: readonly number[];
  /** By `ROLE`: the mean, over the rows with that role, of a row's weight times its class's factor. */
  readonly means: readonly number[];
}

/** By `ROLE`, and then by class: how many rows there are, and the sum of their `data.weight`. */
type Totals = Readonly<Record<"rows" | "sums", readonly Float64Array[]>>;

/** The request is the number of classes. With 0, all rows are summed as one class. */
export const ROW_WEIGHT_TOTALS: Query<WeightedRows, number, Totals> = {
  name: "row weight totals",
  answer({ targets, roles, rowWeights }, classes) {
    const zeros = (): Float64Array[] => keysOf(ROWS_BY_ROLE).map(() => new Float64Array(classes || 1));
    const rows = zeros();
    const sums = zeros();
    for (let row = 0; row < roles.length; row++) {
      const c = classes > 0 ? targets[row] : 0;
      rows[roles[row]][c]++;
      sums[roles[row]][c] += rowWeights ? rowWeights[row] : 1;
    }
    return { rows, sums };
  },
  merge: (a, b) => ({
    rows: a.rows.map((rows, role) => addInto(rows, b.rows[role])),
    sums: a.sums.map((sums, role) => addInto(sums, b.sums[role])),
  }),
};

const total = (values: Float64Array): number => values.reduce((a, b) => a + b, 0);

/** A warm start may have a class that no row has. Its weight is 0. */
function balance(sizes: Float64Array): number[] {
  const rows = total(sizes);
  return Array.from(sizes, (size) => (size > 0 ? rows / (sizes.length * size) : 0));
}

/** Undefined if the spec has no weights. Fails if a loss or a metric would be a mean over no weight at all. */
export async function fitRowWeighting(
  ask: Ask<WeightedRows>,
  { spec, at }: LocatedSpec,
  { name, profile, counts }: PreparedData,
): Promise<RowWeighting | undefined> {
  const column = spec.data.weight;
  const given = spec.train.class_weights;
  if (column === undefined && given === undefined) return undefined;
  const { rows, sums } = await ask(ROW_WEIGHT_TOTALS, given ? profile.classes.length : 0);
  const classWeights = given === "balanced" ? balance(rows[ROLE.train]) : given;
  const greatest = Math.max(...(classWeights ?? []));
  const classFactors = classWeights?.map((weight) => weight / greatest);
  const means = keysOf(ROWS_BY_ROLE).map((role) => {
    if (counts[role] === 0) return 0;
    const byClass = sums[ROLE[role]];
    const orSplit = role === "train" ? "" : ", or hold out more rows";
    if (total(byClass) === 0) {
      const message = `every ${ROWS_BY_ROLE[role]} row has the weight 0 in ${quote(column ?? "")}`;
      fail("badData", message, { file: name }, `give some rows a weight above 0${orSplit}`);
    }
    const sum = total(byClass.map((weight, c) => weight * (classFactors?.[c] ?? 1)));
    // Held-out rows have only metrics, which take no class weights.
    if (!(sum > 0) && role !== "test") {
      const message = `with these class weights, every ${ROWS_BY_ROLE[role]} row has the weight 0`;
      fail("conflict", message, at(["train", "class_weights"]), `give their classes a weight above 0${orSplit}`);
    }
    return sum / counts[role];
  });
  return { classWeights, classFactors, means };
}
