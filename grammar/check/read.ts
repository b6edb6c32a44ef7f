// From a written tree to a Spec: expands it, validates the result against the schema, and reads it.
import { positionOf, type Diagnostic } from "../diagnostics/diagnostic.js";
import { expandTree, type Expansion } from "../expand/expand.js";
import type { Defined } from "../expand/values.js";
import { readSpec } from "../schema/normalize.js";
import type { Spec } from "../schema/vocabulary.js";
import type { Tree } from "../syntax/tree.js";
import { checkSchema, type SchemaCheck } from "./schema-errors.js";

export interface Reading extends SchemaCheck {
  readonly spec: Spec;
  /** The expanded tree, which has the same paths as `spec`. */
  readonly root: Tree;
  readonly defined: Defined;
}

function checkTrial({ root: { span }, trial: { layers, diagnostics } }: Expansion): readonly Diagnostic[] {
  if (layers.length === 0) return diagnostics;
  const network = { key: "network", keySpan: span, value: { kind: "list", items: layers, span } } as const;
  return [...diagnostics, ...checkSchema({ kind: "map", entries: [network], span }).diagnostics];
}

/**
 * A fault that a block has on its own is reported once, with its first call if it has one. A fault that comes of a
 * call's arguments is reported for each such call.
 */
function mergeTrial(found: readonly Diagnostic[], inTrial: readonly Diagnostic[]): Diagnostic[] {
  const keyOf = ({ code, message, place }: Diagnostic): string => `${code} ${positionOf(place)} ${message}`;
  const ownFaults = new Set(inTrial.filter(({ notes }) => !notes).map(keyOf));
  const seen = new Set<string>();
  const isFirst = (diagnostic: Diagnostic): boolean =>
    !seen.has(keyOf(diagnostic)) && Boolean(seen.add(keyOf(diagnostic)));
  return [
    ...found.filter((diagnostic) => isFirst(diagnostic) || !ownFaults.has(keyOf(diagnostic))),
    ...inTrial.toSorted((a, b) => (a.notes?.length ?? 0) - (b.notes?.length ?? 0)).filter(isFirst),
  ];
}

export function readTree(written: Tree): Reading {
  const expansion = expandTree(written);
  const { root, defined } = expansion;
  const { diagnostics, faulty } = checkSchema(root);
  const functions = [...defined.soundFunctions].map(
    ([name, { operations, ...definition }]) => [name, definition] as const,
  );
  return {
    spec: readSpec(root, faulty, Object.fromEntries(functions)),
    root,
    defined,
    faulty,
    diagnostics: mergeTrial([...expansion.diagnostics, ...diagnostics], checkTrial(expansion)),
  };
}
