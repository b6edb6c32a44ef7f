// Folds, which members validate on, and cells, which keep a row's own label out of its inputs. A fit to the labels leaves
// out some cells, and gives the inputs of the rows in them. Each fold is a whole number of cells. With `data.time`,
// a fit leaves out all later cells too.
import { bug } from "../../../grammar/diagnostics/diagnostic.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import { deriveKey, shuffle, STREAMS, uniform } from "../../random.js";
import { countTrainingRows, ROLE } from "../prepare/split.js";
import type { LocalRows } from "../scaling/statistics.js";

/** The fold of a validation or test row, and with `data.time` of the earliest rows, which every member trains on. */
export const NO_FOLD = 255;
/** A fit without one of five cells still sees most rows, so its inputs are much like the final fit's. */
const MIN_CELLS = 5;
/** A row learns nothing from its own stretch of time, and those of the first nothing at all, so stretches are short. */
const MIN_TIMED_CELLS = 16;

/** Each row's fold. The training rows are sorted by class or label, ties at random, and go to each fold in turn. */
export function assignFolds(targets: ArrayLike<number>, roles: Uint8Array, folds: number, seed: number): Uint8Array {
  const rows = countTrainingRows(roles);
  const order = new Uint32Array(rows);
  for (let row = 0, i = 0; row < roles.length; row++) if (roles[row] === ROLE.train) order[i++] = row;
  shuffle(order, deriveKey(seed, STREAMS.folds));
  const assigned = new Uint8Array(roles.length).fill(NO_FOLD);
  if (targets instanceof Int16Array) {
    // Classes need no sort: a row's place is its class's next one.
    const next = new Uint32Array(2 ** 15 + 1);
    for (let i = 0; i < rows; i++) next[targets[order[i]] + 1]++;
    for (let i = 1; i < next.length; i++) next[i] += next[i - 1];
    for (let i = 0; i < rows; i++) assigned[order[i]] = next[targets[order[i]]]++ % folds;
  } else order.sort((a, b) => targets[a] - targets[b]).forEach((row, i) => (assigned[row] = i % folds));
  return assigned;
}

/** How the training rows are divided. There are at most 30 cells, so that a set of them fits a bit mask. */
export interface Cells {
  readonly count: number;
  readonly folds?: number;
  readonly key: number;
  /** A cell is a random part, a set of whole groups, or a stretch of time that is later than the cell before. */
  readonly by: "random" | "group" | "time";
}

export function planCells({ data, train: { folds, seed } }: Spec): Cells {
  const isTimed = data.time !== undefined;
  const by = isTimed ? "time" : data.group === undefined ? "random" : "group";
  // In time, the rows before the first fold are one more part.
  const parts = isTimed ? (folds ?? 0) + 1 : (folds ?? 1);
  const count = parts * Math.ceil((isTimed ? MIN_TIMED_CELLS : MIN_CELLS) / parts);
  return { count, folds, key: deriveKey(seed, STREAMS.encodings), by };
}

function foldOfCell({ count, folds, by }: Cells, cell: number): number {
  if (!folds || cell >= count) return NO_FOLD;
  const fold = by === "time" ? Math.floor((cell * (folds + 1)) / count) - 1 : cell % folds;
  return fold < 0 ? NO_FOLD : fold;
}

/** Each row's fold, by the spec's groups or times, or else by its label. Undefined without `train.folds`. */
export function findFolds(
  spec: Spec,
  { targets, roles, cells }: Pick<LocalRows, "targets" | "roles" | "cells">,
): Uint8Array | undefined {
  const { folds, seed } = spec.train;
  if (!folds) return undefined;
  const plan = planCells(spec);
  return cells ? cells.map((cell) => foldOfCell(plan, cell)) : assignFolds(targets, roles, folds, seed);
}

/**
 * The rows' roles for the member that is validated on `fold`. It trains on the other folds, or with `data.time` on the
 * earlier ones. Without `folds` or `fold`, these are `roles` themselves.
 */
export function findMemberRoles({ data }: Spec, roles: Uint8Array, folds?: Uint8Array, fold?: number): Uint8Array {
  if (!folds || fold === undefined) return roles;
  const later = data.time === undefined ? ROLE.train : ROLE.unused;
  return roles.map((role, row) => {
    if (folds[row] === NO_FOLD || folds[row] < fold) return role;
    return folds[row] === fold ? ROLE.validation : later;
  });
}

/** The position among all training rows of this process's training row number `index`. */
export const positionOf = ({ sizes, here }: LocalRows, index: number): number =>
  Math.floor(index / here.length) * sizes.length + here[index % here.length];

/** Each row's cell, or `cells.count` if it is no training row. */
export function assignCells(local: LocalRows, { count, folds, key }: Cells): Uint8Array {
  if (local.cells) return local.cells;
  const { roles } = local;
  const foldOfRow = folds ? (local.folds ?? bug("the rows have no folds")) : undefined;
  const stride = folds ?? 1;
  const cells = new Uint8Array(roles.length).fill(count);
  for (let row = 0, index = 0; row < roles.length; row++) {
    if (roles[row] !== ROLE.train) continue;
    const part = Math.floor((uniform(key, positionOf(local, index++)) * count) / stride);
    cells[row] = part * stride + (foldOfRow ? foldOfRow[row] : 0);
  }
  return cells;
}

/** A network that is trained. Sets of cells are bit masks. */
export interface Member {
  /** Undefined for the only member of a run without folds. */
  readonly fold?: number;
  /** The cells whose labels nothing that the member sees may depend on. */
  readonly hidden: number;
}

export function listMembers(cells: Cells): Member[] {
  const { count, folds, by } = cells;
  if (!folds) return [{ hidden: 0 }];
  return Array.from({ length: folds }, (_, fold) => {
    let hidden = 0;
    for (let cell = 0; cell < count; cell++) {
      const own = foldOfCell(cells, cell);
      if (own === fold || (by === "time" && own > fold && own !== NO_FOLD)) hidden |= 1 << cell;
    }
    return { fold, hidden };
  });
}

/** The cells that are left out of the fit that gives a member the inputs of a row in `cell`. */
export function leftOut({ hidden }: Member, cell: number, { count, by }: Cells): number {
  if (cell >= count) return hidden;
  return hidden | (by === "time" ? (1 << count) - (1 << cell) : 1 << cell);
}

export const hasCell = (set: number, cell: number): boolean => ((set >> cell) & 1) === 1;
