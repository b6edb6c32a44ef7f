import type { Diagnostic, Place } from "../diagnostics/diagnostic.js";
import { mergeDiagnostics } from "../diagnostics/variants.js";
import { variantsOf, type Spec } from "../schema/vocabulary.js";
import type { SearchSpaceOf } from "../search/dimension.js";
import type { Path } from "../syntax/tree.js";

/** A function, a block or an argument that a spec defines, for an editor. */
export interface SpecSymbol {
  readonly kind: "function" | "block" | "argument";
  readonly name: string;
  /** Of the name, where it is defined. */
  readonly place: Place;
  /** Of the name, wherever else it is written. */
  readonly uses: readonly Place[];
  /** Of a function or a block. */
  readonly arguments: readonly SpecSymbol[];
  /** An argument's default, as it is written. */
  readonly fallback?: string;
}

/** A spec that knows where each of its settings was written. */
export interface LocatedSpec {
  readonly spec: Spec;
  /**
   * The place of a setting's value or key; for a default, of the section that would hold it. Paths lead into `spec`,
   * where blocks are written out: the place of a block's layer is in the block, and carries the calls.
   */
  readonly at: (path: Path, part?: "key" | "value") => Place;
  /** Whether the setting was written, rather than defaulted. */
  readonly has: (path: Path) => boolean;
  /** Whether the setting is free of errors. In place of a setting with an error, `spec` holds the default. */
  readonly isSound: (path: Path) => boolean;
  /** The spec's functions and blocks, also those with errors. */
  readonly symbols: () => SpecSymbol[];
  readonly diagnostics: readonly Diagnostic[];
  /** Set with `spec.variants`: each as a plain spec, whose `at` points to its own values. `diagnostics` has theirs. */
  readonly variants?: readonly LocatedSpec[];
  /**
   * Set if the spec has `choice` or `range`. `spec` is then only an example, with some values put in, and `diagnostics`
   * are those of all the extremes.
   */
  readonly search?: SearchSpaceOf<LocatedSpec>;
}

/** Each variant, with the changes that have been made to the other sections of `located.spec` since it was read. */
export const locateVariants = (located: LocatedSpec): LocatedSpec[] =>
  variantsOf(located.spec).map((spec, i) => ({
    ...(located.variants?.[i] ?? located),
    spec,
    diagnostics: located.diagnostics,
    variants: undefined,
  }));

/** Runs a check of plain specs on each variant. A fault that variants share is reported once. */
export const checkEachVariant = (
  located: LocatedSpec,
  check: (variant: LocatedSpec) => Iterable<Diagnostic>,
): Diagnostic[] => mergeDiagnostics(locateVariants(located).map((variant) => [...check(variant)]));
