// From a tree with `choice` and `range` to its search space, each of whose points is a plain spec.
import { checkTree } from "../check/check.js";
import type { LocatedSpec, SpecSymbol } from "../check/located.js";
import { bug, type Diagnostic } from "../diagnostics/diagnostic.js";
import { fillHoles, findAllHoles, type Hole, type Template } from "../expand/holes.js";
import { Reporter } from "../expand/reporter.js";
import type { Type } from "../schema/declare.js";
import { describeType } from "../schema/describe.js";
import { CHOICE, DEFINITIONS, EACH } from "../schema/written.js";
import { child, placeOf, type Tree } from "../syntax/tree.js";
import type { Dimension, Origin, Point, SearchSpaceOf, Verdict } from "./dimension.js";
import { examineExtremes, listExtremes, type Axes } from "./extremes.js";
import { nameHoles } from "./names.js";
import { describeChoice, readUnknowns, showTree, type Unknown } from "./read.js";
import { listUnusedSettings, withoutSettings, type Setting } from "./unused.js";

export type { Dimension, Point };
export type SearchSpace = SearchSpaceOf<LocatedSpec>;

export class Space implements SearchSpace, Axes {
  readonly dimensions: readonly Dimension[];
  readonly validation: number;
  private readonly indexes: ReadonlyMap<Hole, number>;
  /** For each range, the types of the places that its number has reached. */
  private readonly types: readonly Set<Type>[];

  constructor(
    readonly template: Template,
    readonly unknowns: readonly Unknown[],
    readonly origin: Origin,
    /** Those of the syntax and of the holes, which every point has. */
    readonly faults: readonly Diagnostic[],
  ) {
    this.indexes = new Map(unknowns.map(({ hole }, i) => [hole, i]));
    this.types = unknowns.map(() => new Set());
    const validation = child(child(template.root, "train"), "validation");
    this.validation = validation?.kind === "scalar" && typeof validation.value === "number" ? validation.value : 0;
    const names = nameHoles(template);
    const describe = (): Dimension[] =>
      unknowns.map(({ hole }, i) => this.describe(i, names.get(hole) ?? hole.call.name));
    this.dimensions = describe();
    if (!unknowns.some(({ kind }) => kind === "range")) return;
    // Only expansion shows where a block's argument goes.
    for (const point of new Map(listExtremes(this).map((each) => [each.join(), each])).values()) this.fill(point);
    this.dimensions = describe();
  }

  private describe(index: number, name: string): Dimension {
    const unknown = this.unknowns[index];
    const { call, section, within } = unknown.hole;
    const outer = within.findLast((each) => each.call.name === CHOICE.name);
    const parent = outer && {
      dimension: this.unknowns.findIndex(({ hole }) => hole.call === outer.call),
      value: outer.index,
    };
    const base = { name, place: placeOf(call.span), section, ...(parent && { parent }) };
    if (unknown.kind === "choice") return { ...base, kind: "choice", values: unknown.values.map(describeChoice) };
    const whole = [...this.types[index]].some((type) => type.kind === "number" && type.range.whole);
    return { ...base, kind: "range", low: unknown.low.value, high: unknown.high.value, log: unknown.log, whole };
  }

  /** What a point puts in a hole's place. A hole with an error gets nothing. */
  pick(point: Point, hole: Hole): Tree | undefined {
    const index = this.indexes.get(hole);
    if (index === undefined) return undefined;
    const unknown = this.unknowns[index];
    // Adding 0 turns -0 into 0, as writing it would.
    const value = point[index] + 0;
    if (unknown.kind === "choice") return unknown.values[value] ?? bug(`a choice has no value ${value}`);
    if (!Number.isFinite(value)) return bug(`a range has no value ${value}`);
    const { span } = [unknown.low, unknown.high].find((end) => end.value === value) ?? hole.call;
    return { kind: "scalar", value, text: String(value), span, usedAs: [this.types[index]] };
  }

  listUnused(point: Point): Setting[] {
    return listUnusedSettings(this.template, (hole) => this.pick(point, hole));
  }

  fillTree(point: Point): Tree {
    const filled = fillHoles(this.template, (hole) => this.pick(point, hole), EACH.name);
    return withoutSettings(filled, this.listUnused(point));
  }

  readonly fill = (point: Point): LocatedSpec => checkTree(this.fillTree(point), this.faults);

  readonly isActive = (point: Point, dimension: number): boolean => {
    const { parent } = this.dimensions[dimension];
    if (parent) return point[parent.dimension] === parent.value && this.isActive(point, parent.dimension);
    const { section, setting } = this.unknowns[dimension].hole;
    return setting === undefined || !this.listUnused(point).some(([own, key]) => own === section && key === setting);
  };

  readonly put = (point: Point, dimension: number, value: number): Point => {
    const assign = (given: Point, d: number, own: number): Point => {
      const { parent } = this.dimensions[d];
      return (parent ? assign(given, parent.dimension, parent.value) : given).with(d, own);
    };
    const changed = assign(point, dimension, value);
    if (this.isActive(changed, dimension)) return changed;
    const withOtherOptimizers = this.unknowns.flatMap(({ hole }, d) =>
      hole.setting === "optimizer" ? (hole.values?.map((_, i) => assign(changed, d, i)) ?? []) : [],
    );
    return withOtherOptimizers.find((other) => this.isActive(other, dimension)) ?? changed;
  };

  checkExtremes(check: (filled: LocatedSpec) => readonly Diagnostic[]): Verdict {
    return this.checkPoints((point) => check(this.fill(point)));
  }

  checkPoints(check: (point: Point) => readonly Diagnostic[]): Verdict {
    const checking = examineExtremes(this);
    let step = checking.next([]);
    while (!step.done) step = checking.next(check(step.value));
    return step.value;
  }

  async checkExtremesAsync(check: (filled: LocatedSpec) => Promise<readonly Diagnostic[]>): Promise<Verdict> {
    const checking = examineExtremes(this);
    let step = checking.next([]);
    while (!step.done) step = checking.next(await check(this.fill(step.value)));
    return step.value;
  }

  /** Reports a range that does not suit the places that it reaches. */
  checkPlaces(unknown: Unknown, reporter: Reporter): boolean {
    if (unknown.kind !== "range") return true;
    const { hole, low, high } = unknown;
    const index = this.unknowns.indexOf(unknown);
    const types = [...this.types[index]];
    const other = types.find(({ kind }) => kind !== "number");
    if (other) {
      const message = `\`range\` gives a number, but this must be ${describeType(other)}`;
      return !reporter.report("badValue", message, hole.call.span, "list the values to try in `choice([a, b])`");
    }
    const dimension = this.dimensions[index];
    const fraction = [low, high].find(({ value }) => !Number.isInteger(value));
    if (!fraction || dimension.kind !== "range" || !dimension.whole) return true;
    const message = `this \`range\` gives a size or a count, so its ends must be whole numbers, and ${fraction.value} is not`;
    return !reporter.report("badValue", message, fraction.span, "give whole ends, or list the values in a `choice`");
  }
}

/** The space of a tree's sound holes. The others' errors are among its `faults`. */
export function openSpace(written: Tree, origin: Origin, syntaxErrors: readonly Diagnostic[]): Space {
  const template = findAllHoles(written);
  const reporter = new Reporter();
  const open = (unknowns: readonly Unknown[]): Space =>
    new Space(template, unknowns, origin, [...syntaxErrors, ...reporter.diagnostics]);
  const all = open(readUnknowns(template, reporter));
  const sound = all.unknowns.filter((unknown) => all.checkPlaces(unknown, reporter));
  return sound.length < all.unknowns.length ? open(sound) : all;
}

/** A default that is a hole is shown as that, and not as the example's value. */
function showDefaults(symbol: SpecSymbol, { root, holes, formulas }: Template): SpecSymbol {
  const definitions = child(root, DEFINITIONS[symbol.kind === "block" ? "block" : "function"].section);
  const parameters = child(child(definitions, symbol.name), "arguments");
  const show = (argument: SpecSymbol, i: number): SpecSymbol => {
    const written = child(child(parameters, i), argument.name);
    return written && (holes.has(written) || formulas.has(written))
      ? { ...argument, fallback: showTree(written) }
      : argument;
  };
  return { ...symbol, arguments: symbol.arguments.map(show) };
}

/** Checks the holes, and then the extremes, as far as that needs no shapes. */
export function checkSearch(written: Tree, origin: Origin, syntaxErrors: readonly Diagnostic[]): LocatedSpec {
  const search = openSpace(written, origin, syntaxErrors);
  const { example, diagnostics } = search.checkExtremes((filled) => filled.diagnostics);
  const located = search.fill(example);
  const symbols = (): SpecSymbol[] => located.symbols().map((symbol) => showDefaults(symbol, search.template));
  return { ...located, symbols, diagnostics, search };
}
