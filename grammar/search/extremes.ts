// Checks a search space by some of its points: all low, all high, and each value on its own. A value that fails with
// whatever else was tried is an error. A fault that other values avoid is a warning, since such trials only lose.
import { CODES, isError, limitDiagnostics, positionOf, type Diagnostic } from "../diagnostics/diagnostic.js";
import { formatList, quote } from "../diagnostics/wording.js";
import { showValue, type Dimension, type Point, type Verdict } from "./dimension.js";

/** Points beyond the extremes: to find values that a failing one works with, and then the values behind each fault. */
const MAX_EXTRA_POINTS = 256;
/** Of those, for one failing value. Enough for every combination of a few short choices. */
const MAX_RETRIES = 48;

const CODES_OF_COMBINATIONS: readonly string[] = [CODES.shape, CODES.conflict, CODES.overBudget];

export interface Axes {
  readonly dimensions: readonly Dimension[];
  readonly isActive: (point: Point, dimension: number) => boolean;
  /** The point with this value put in, and with the other changes that make the value count. */
  readonly put: (point: Point, dimension: number, value: number) => Point;
}

/** Yields each point to check, and is given its diagnostics. */
export type Checking<Result> = Generator<Point, Result, readonly Diagnostic[]>;

interface Outcome {
  readonly point: Point;
  readonly active: readonly boolean[];
  readonly faults: ReadonlyMap<string, Diagnostic>;
}

/** Tells faults apart, whatever the numbers in their messages. */
export const identifyFault = ({ code, place, message }: Diagnostic): string =>
  `${code} ${positionOf(place)} ${message.replace(/\[[\d?, ]*\]|-?\d[\d.,]*(e[-+]?\d+)?/g, "")}`;

const extremesOf = (dimension: Dimension): number[] =>
  dimension.kind === "choice" ? dimension.values.map((_, i) => i) : [dimension.low, dimension.high];

function middleOf({ low, high, log, whole }: Extract<Dimension, { kind: "range" }>): number {
  const middle = log ? Math.sqrt(low) * Math.sqrt(high) : low + (high - low) / 2;
  return whole ? Math.round(middle) : middle;
}

/** From low to high. A choice of numbers may list them in any order. */
function inOrder(dimension: Dimension): number[] {
  if (dimension.kind === "range" || dimension.values.some((value) => typeof value !== "number"))
    return extremesOf(dimension);
  return extremesOf(dimension).sort((a, b) => Number(dimension.values[a]) - Number(dimension.values[b]));
}

export function listExtremes({ dimensions, put }: Axes): Point[] {
  const ordered = dimensions.map(inOrder);
  const low = ordered.map((values) => values[0]);
  const high = ordered.map((values) => values[values.length - 1]);
  return [low, high, ...ordered.flatMap((values, d) => values.map((value) => put(low, d, value)))];
}

class Examiner {
  private readonly outcomes = new Map<string, Outcome>();
  /** The faults of every extreme, which no value is to blame for. */
  private common = new Set<string>();
  private spare = MAX_EXTRA_POINTS;
  private seed = 1;

  constructor(private readonly axes: Axes) {}

  *examine(): Checking<Verdict> {
    const { dimensions, put } = this.axes;
    for (const point of listExtremes(this.axes)) yield* this.visit(point);
    // Shapes may fit, and a budget may hold, only with several values away from their extremes.
    const mayBeCured = ({ faults }: Outcome): boolean =>
      [...faults.values()].every((fault) => !isError(fault) || CODES_OF_COMBINATIONS.includes(fault.code));
    for (
      let i = 0;
      i < MAX_RETRIES && this.listPassing().length === 0 && [...this.outcomes.values()].some(mayBeCured);
      i++
    )
      yield* this.visit(this.draw());
    const [first, ...others] = this.outcomes.values();
    this.common = new Set([...first.faults.keys()].filter((key) => others.every(({ faults }) => faults.has(key))));
    const failing: [dimension: number, value: number][] = [];
    for (const [d, dimension] of dimensions.entries())
      for (const value of extremesOf(dimension)) if (!(yield* this.findUse(d, value))) failing.push([d, value]);
    const example = this.listPassing().at(0)?.point;
    // Both ends of a range may be even where a block halves the number.
    for (const [d, dimension] of dimensions.entries())
      if (example && dimension.kind === "range" && dimension.whole)
        yield* this.visit(put(example, d, dimension.low + 1));

    const fatal: Outcome[] = example ? [] : [...this.outcomes.values()];
    for (const [d, value] of failing)
      if (example && !this.isUsable(d, value)) fatal.push(yield* this.visit(put(example, d, value)));
    const found = new Map<string, Diagnostic>();
    this.spare = MAX_EXTRA_POINTS;
    for (const outcome of [...fatal, ...this.outcomes.values()]) {
      for (const [key, fault] of outcome.faults) {
        if (found.has(key)) continue;
        // A budget is there to rule out the larger trials.
        const isFatal =
          this.common.has(key) || !example || (fatal.includes(outcome) && fault.code !== CODES.overBudget);
        const blamed = this.common.has(key) ? fault : yield* this.blame(fault, key, outcome.point);
        found.set(key, isFatal || !isError(fault) ? blamed : toWarning(blamed));
      }
    }
    return { diagnostics: limitDiagnostics([...found.values()]), example: example ?? first.point };
  }

  private *visit(point: Point): Checking<Outcome> {
    const key = point.join();
    const known = this.outcomes.get(key);
    if (known) return known;
    const diagnostics = yield point;
    const faults = new Map<string, Diagnostic>();
    for (const fault of diagnostics) {
      // One fault of a block may be reported for several calls.
      let name = identifyFault(fault);
      while (faults.has(name)) name += "+";
      faults.set(name, fault);
    }
    const outcome = { point, active: point.map((_, d) => this.axes.isActive(point, d)), faults };
    this.outcomes.set(key, outcome);
    return outcome;
  }

  private passes({ faults }: Outcome): boolean {
    return [...faults].every(([key, fault]) => !isError(fault) || this.common.has(key));
  }

  private listPassing(): Outcome[] {
    return [...this.outcomes.values()].filter((outcome) => this.passes(outcome));
  }

  private isUsable(d: number, value: number): boolean {
    return this.listPassing().some(({ point, active }) => point[d] === value && active[d]);
  }

  /** Whether the value passes with some values of the others: those of points that pass, and then any. */
  private *findUse(d: number, value: number): Checking<boolean> {
    if (this.isUsable(d, value)) return true;
    const { dimensions, put } = this.axes;
    const passing = this.listPassing().map(({ point }) => point);
    const base = passing.at(0) ?? listExtremes(this.axes)[0];
    // Widths that must agree are often the same number, or have the same place in their lists.
    const own = dimensions[d];
    const number = own.kind === "choice" ? own.values[value] : value;
    const matching = dimensions.map((other, i) => {
      if (other.kind === "range")
        return typeof number === "number" && other.low <= number && number <= other.high ? number : base[i];
      return other.values.includes(number) ? other.values.indexOf(number) : base[i];
    });
    const neighbours = dimensions.flatMap((other, i) =>
      i === d ? [] : extremesOf(other).map((each) => put(base, i, each)),
    );
    const candidates = [base, matching, ...passing.slice(1, 2), ...neighbours.slice(0, MAX_RETRIES / 2)];
    for (let i = 0; i < MAX_RETRIES && (i === 0 || this.spare > 0); i++) {
      const point = put(candidates.at(i) ?? this.draw(), d, value);
      if (!this.outcomes.has(point.join())) this.spare--;
      if (this.passes(yield* this.visit(point))) return true;
    }
    return false;
  }

  /** A random point, by Lehmer's generator. A range is at an end or in the middle, where both ends may be too far out. */
  private draw(): Point {
    return this.axes.dimensions.map((dimension) => {
      const values = [...extremesOf(dimension), ...(dimension.kind === "range" ? [middleOf(dimension)] : [])];
      this.seed = (this.seed * 48271) % 0x7fffffff;
      return values[this.seed % values.length];
    });
  }

  /** Names the values that give a fault: those that cannot be changed to the nearest point's that is free of it. */
  private *blame(fault: Diagnostic, key: string, faulty: Point): Checking<Diagnostic> {
    const { dimensions, isActive } = this.axes;
    const differences = (a: Point, b: Point): number[] => dimensions.flatMap((_, d) => (a[d] === b[d] ? [] : d));
    const { faults: own, active } = yield* this.visit(faulty);
    // An error of its own may be all that hides the fault at another point.
    const isFree = ({ faults }: Outcome): boolean =>
      !faults.has(key) && [...faults].every(([other, each]) => own.has(other) || !isError(each));
    // Changing a hole's own value says more than changing the choice that it stands in.
    const distance = (other: Outcome): number =>
      dimensions.filter((_, d) => other.point[d] !== faulty[d] || other.active[d] !== active[d]).length;
    const sound = [...this.outcomes.values()]
      .filter(isFree)
      .sort((a, b) => distance(a) - distance(b))
      .at(0)?.point;
    if (!sound) return fault;
    let point = faulty;
    for (const d of differences(faulty, sound)) {
      if (this.spare-- <= 0) break;
      const outcome = yield* this.visit(point.with(d, sound[d]));
      if (outcome.faults.get(key)?.message === fault.message) point = outcome.point;
    }
    const culprits = differences(point, sound).filter((d) => isActive(point, d));
    const values = culprits.map((d) => quote(showValue(dimensions[d], point[d])));
    return values.length > 0 ? { ...fault, message: `with ${formatList(values, "and", 6)}, ${fault.message}` } : fault;
  }
}

const toWarning = (fault: Diagnostic): Diagnostic => ({
  ...fault,
  severity: "warning",
  code: CODES.suspicious,
  message: `some trials will lose: ${fault.message}`,
});

export const examineExtremes = (axes: Axes): Checking<Verdict> => new Examiner(axes).examine();
