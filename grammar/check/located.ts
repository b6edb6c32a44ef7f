import type { Diagnostic, Place } from "../diagnostics/diagnostic.js";
import type { Spec } from "../schema/vocabulary.js";
import type { Path } from "../syntax/tree.js";

/** A spec that knows where each of its settings was written. */
export interface LocatedSpec {
  readonly spec: Spec;
  /** The place of a setting's value or key; for a default, of the section that would hold it. */
  readonly at: (path: Path, part?: "key" | "value") => Place;
  /** Whether the setting was written, rather than defaulted. */
  readonly has: (path: Path) => boolean;
  /** Whether the setting is free of errors. In place of a setting with an error, `spec` holds the default. */
  readonly isSound: (path: Path) => boolean;
  readonly diagnostics: readonly Diagnostic[];
}
