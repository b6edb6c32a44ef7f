// Picks from the bundled runtime the declarations that a module needs.
import type * as Runtime from "./runtime/index.js";

export type RuntimeName = keyof typeof Runtime;

export interface Declaration {
  /** Minified. */
  readonly code: string;
  readonly name: string;
  /** The names of the other declarations that it mentions. */
  readonly uses: readonly string[];
}

export interface Bundle {
  /** In the order in which they must run. */
  readonly declarations: readonly Declaration[];
  /** The minified name of each export. */
  readonly exports: Readonly<Record<RuntimeName, string>>;
}

/** The declarations with these names, and all that they reach. */
export function findReachable(declarations: readonly Declaration[], names: readonly string[]): Declaration[] {
  const byName = new Map(declarations.map((declaration) => [declaration.name, declaration]));
  const reached = new Set(names);
  for (const name of reached) for (const used of byName.get(name)?.uses ?? []) reached.add(used);
  return declarations.filter(({ name }) => reached.has(name));
}
