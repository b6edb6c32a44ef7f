// What a spec with `choice` or `range` leaves to `tune`.
import type { Diagnostic, Place } from "../diagnostics/diagnostic.js";
import type { Source, Syntax } from "../syntax/tree.js";

interface DimensionBase {
  /** Unique in its spec, such as `train.optimizer.rate` or `dense_1.units`. */
  readonly name: string;
  readonly place: Place;
  /** Where it is written: `network`, `blocks`, `functions`, `train`, `features`, `predict` or `distribute`. */
  readonly section: string;
  /** Set if it stands in one value of a choice, which is an earlier dimension. */
  readonly parent?: { readonly dimension: number; readonly value: number };
}

export type Dimension = DimensionBase &
  (
    | {
        readonly kind: "choice";
        /** A call or a list is its text. */
        readonly values: readonly (string | number | boolean)[];
      }
    | {
        readonly kind: "range";
        readonly low: number;
        readonly high: number;
        readonly log: boolean;
        /** Whether the number reaches a place that takes only whole numbers. */
        readonly whole: boolean;
      }
  );

/** For each dimension, a choice's index or a range's number. */
export type Point = readonly number[];

/** What a spec was read from. */
export interface Origin {
  readonly source: Source;
  readonly syntax: Syntax;
  /** Changes of the form `section.key=value`. */
  readonly overrides: readonly string[];
}

export interface Verdict {
  readonly diagnostics: readonly Diagnostic[];
  /** A point without errors, if one was found. */
  readonly example: Point;
}

/** `Filled` is `LocatedSpec`, which refers to this type in turn. */
export interface SearchSpaceOf<Filled> {
  readonly dimensions: readonly Dimension[];
  readonly origin: Origin;
  /** `train.validation` as it is written. `fill` leaves it out where the optimizer has no use for it. */
  readonly validation: number;
  /** The plain spec with a point's values put in, checked as far as it can be without shapes. It may have `each`. */
  fill(point: Point): Filled;
  /** False in a value that its parent does not take, and in a setting that the point's optimizer has no use for. */
  isActive(point: Point, dimension: number): boolean;
  /** Runs a check of plain specs on the extremes, and says which values give each fault. */
  checkExtremes(check: (filled: Filled) => readonly Diagnostic[]): Verdict;
  checkExtremesAsync(check: (filled: Filled) => Promise<readonly Diagnostic[]>): Promise<Verdict>;
}

/** Such as `dense_1.units = 32`. */
export const showValue = (dimension: Dimension, value: number): string =>
  `${dimension.name} = ${dimension.kind === "choice" ? dimension.values[value] : value}`;
