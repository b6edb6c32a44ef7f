// What partitions keep between rounds, which is CoCoA's dual variables, taken out and put back.
import type { Floats } from "../backends/machine.js";
import type { Query } from "../query.js";
import type { Run } from "./open.js";

/** By the first partition that a process holds. */
export type Kept = Map<number, Floats>;

export const KEPT: Query<Run, null, Kept> = {
  name: "kept",
  answer: ({ solver: { kept }, here }) => new Map(kept && here.length > 0 ? [[here[0], kept.slice()]] : []),
  merge: (a, b) => new Map([...a, ...b]),
};

export const RESTORE: Query<Run, Kept, null> = {
  name: "restore",
  changes: true,
  answer({ solver: { kept }, here }, all) {
    kept?.set(all.get(here[0]) ?? []);
    return null;
  },
  merge: () => null,
};
