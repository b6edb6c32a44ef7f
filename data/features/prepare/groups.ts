// Numbers the groups of some rows, and deals whole groups into parts of given shares with the classes in balance.
import { shuffle, uniform } from "../../random.js";
import { cutRuns, type Share } from "./runs.js";

/** Where each class lies in a few groups, the classes alone would be best served by a part that is far too small. */
const SIZE_WEIGHT = 16;
/** That a class has no training row outweighs any imbalance. */
const ABSENCE_COST = 2 ** 32;
/** Less than this is rounding. */
const MIN_GAIN = 1e-4;
/**
 * The search visits this many of the groups' class counts, and some more for each group, up to about 0.2 s. That tries
 * most exchanges among a few groups; many are nearly in balance by chance.
 */
const SEARCH = { least: 50_000, perGroup: 16, most: 2_000_000 };

/** Numbers keys in the order that they are added. A Map holds at most 2^24, at several times the memory. */
export class GroupNumbers {
  size = 0;
  /** Open addressing: 1 more than a key's number, or 0. */
  private slots = new Uint32Array(1024);
  private keys = new Float64Array(512);

  /** A key is a hash already. */
  private findSlot(key: number): number {
    const { slots, keys } = this;
    let slot = key & (slots.length - 1);
    while (slots[slot] > 0 && keys[slots[slot] - 1] !== key) slot = (slot + 1) & (slots.length - 1);
    return slot;
  }

  has(key: number): boolean {
    return this.slots[this.findSlot(key)] > 0;
  }

  add(key: number): number {
    if (this.size === this.keys.length) {
      const { keys } = this;
      this.slots = new Uint32Array(4 * keys.length);
      (this.keys = new Float64Array(2 * keys.length)).set(keys);
      for (let i = 0; i < keys.length; i++) this.slots[this.findSlot(keys[i])] = i + 1;
    }
    const slot = this.findSlot(key);
    if (this.slots[slot] === 0) {
      this.keys[this.size] = key;
      this.slots[slot] = ++this.size;
    }
    return this.slots[slot] - 1;
  }
}

export interface Groups {
  readonly groupOf: Uint32Array;
  readonly sizes: Uint32Array;
  /** Group g has `rows[i]` rows of class `classes[i]`, for i from `starts[g]` up to `starts[g + 1]`. */
  readonly starts: Uint32Array;
  readonly classes: Uint16Array;
  readonly rows: Uint32Array;
  readonly classCount: number;
}

/** Without `classOf`, all rows are of one class. */
export function findGroups(keys: Float64Array, classOf?: ArrayLike<number>): Groups {
  const numbers = new GroupNumbers();
  const groupOf = new Uint32Array(keys.length);
  for (let row = 0; row < keys.length; row++) groupOf[row] = numbers.add(keys[row]);
  const sizes = new Uint32Array(numbers.size);
  for (let row = 0; row < keys.length; row++) sizes[groupOf[row]]++;

  // The rows' classes are sorted by group, and each group's are then counted in place.
  const starts = new Uint32Array(sizes.length + 1);
  for (let group = 1; group < sizes.length; group++) starts[group + 1] = starts[group] + sizes[group - 1];
  const classes = new Uint16Array(keys.length);
  for (let row = 0; row < keys.length; row++) classes[starts[groupOf[row] + 1]++] = classOf ? classOf[row] : 0;
  const classCount = classes.reduce((a, b) => Math.max(a, b)) + 1;
  const rows = new Uint32Array(keys.length);
  const entryOf = new Float64Array(classCount).fill(-1);
  for (let group = 0, from = 0, entries = 0; group < sizes.length; group++) {
    for (const end = from + sizes[group]; from < end; from++) {
      const c = classes[from];
      if (entryOf[c] < starts[group]) classes[(entryOf[c] = entries++)] = c;
      rows[entryOf[c]]++;
    }
    starts[group + 1] = entries;
  }
  return { groupOf, sizes, starts, classes, rows, classCount };
}

/** How far some parts are from their shares: a chi-square of each class's rows, and of all rows. */
class Imbalance {
  /** By part and class, with all rows as one more class: the rows held, and those that the share asks for. */
  private readonly held: Float64Array;
  private readonly wanted: Float64Array;
  private readonly width: number;

  constructor(
    private readonly groups: Groups,
    members: readonly Uint32Array[],
    parts: readonly Share[],
    private readonly isFirstTraining: boolean,
  ) {
    const width = (this.width = groups.classCount + 1);
    const held = (this.held = new Float64Array(parts.length * width));
    this.wanted = new Float64Array(held.length);
    // Only `held` matters here, and the shares follow from it.
    members.forEach((own, part) => own.forEach((group) => this.change(group, part, 1)));
    const totals = new Float64Array(width);
    held.forEach((rows, at) => (totals[at % width] += rows));
    this.wanted = held.map((_, at) => parts[Math.floor(at / width)].share * totals[at % width]);
  }

  /** Adds rows, and returns the rise of their term. */
  private add(at: number, rows: number): number {
    const excess = this.held[at] - this.wanted[at];
    this.held[at] += rows;
    return (rows * (2 * excess + rows)) / this.wanted[at];
  }

  /** Puts a group into a part, or with a `sign` of -1 takes it out. Returns the rise in the imbalance. */
  change(group: number, part: number, sign: 1 | -1): number {
    const { sizes, starts, classes, rows, classCount } = this.groups;
    const first = part * this.width;
    let rise = SIZE_WEIGHT * this.add(first + classCount, sign * sizes[group]);
    for (let i = starts[group]; i < starts[group + 1]; i++) {
      const at = first + classes[i];
      const wasAbsent = this.held[at] === 0;
      rise += this.add(at, sign * rows[i]);
      if (part === 0 && this.isFirstTraining && wasAbsent !== (this.held[at] === 0)) rise -= sign * ABSENCE_COST;
    }
    return rise;
  }

  move(group: number, from: number, to: number): number {
    return this.change(group, from, -1) + this.change(group, to, 1);
  }
}

/** Shuffles `order`, and cuts it into the parts. */
export function cutGroups({ sizes }: Groups, order: Uint32Array, parts: readonly Share[], key: number): Uint32Array[] {
  shuffle(order, key);
  const starts = new Uint32Array(order.length + 1);
  for (let i = 0; i < order.length; i++) starts[i + 1] = starts[i] + sizes[order[i]];
  const cuts = cutRuns(starts, parts);
  return parts.map((_, part) => order.subarray(cuts[part], cuts[part + 1]));
}

/**
 * Divides the groups in `order` among the parts. A random cut favours no kind of group; moves and exchanges then mend
 * its balance. With `isFirstTraining`, the first part keeps a row of every class if it can.
 */
export function dealGroups(
  groups: Groups,
  order: Uint32Array,
  parts: readonly Share[],
  key: number,
  isFirstTraining = false,
): Uint32Array[] {
  const cut = cutGroups(groups, order, parts, key);
  const imbalance = new Imbalance(groups, cut, parts, isFirstTraining);
  const counts = cut.map(({ length }) => length);
  const partAt = new Uint8Array(order.length);
  for (let part = 0, first = 0; part < parts.length; part++) partAt.fill(part, first, (first += counts[part]));
  let draws = order.length;
  const draw = (among: number): number => Math.floor(uniform(key, draws++) * among);
  const countEntries = (i: number): number => groups.starts[order[i] + 1] - groups.starts[order[i]];
  for (let work = Math.min(SEARCH.most, SEARCH.least + SEARCH.perGroup * order.length); work > 0;) {
    const i = draw(order.length);
    const j = draw(order.length);
    work -= countEntries(i) + countEntries(j);
    const from = partAt[i];
    const isExchange = partAt[j] !== from && draw(2) === 0;
    if (!isExchange && counts[from] <= parts[from].least) continue;
    const to = isExchange ? partAt[j] : (from + 1 + draw(parts.length - 1)) % parts.length;
    const rise = imbalance.move(order[i], from, to) + (isExchange ? imbalance.move(order[j], to, from) : 0);
    if (rise > -MIN_GAIN) {
      imbalance.move(order[i], to, from);
      if (isExchange) imbalance.move(order[j], from, to);
      continue;
    }
    partAt[i] = to;
    if (isExchange) partAt[j] = from;
    else {
      counts[from]--;
      counts[to]++;
    }
  }
  const dealt = counts.map((length) => new Uint32Array(length));
  for (let i = 0; i < order.length; i++) dealt[partAt[i]][--counts[partAt[i]]] = order[i];
  return dealt;
}
