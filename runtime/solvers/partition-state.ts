// What partitions keep between rounds, which is CoCoA's dual variables, taken out and put back.
import type { Floats } from "../../data/floats.js";
import type { Query } from "../../data/query.js";
import type { WorkerState } from "./engine.js";

/** By the first partition that a process holds. */
export type PartitionStates = Map<number, Floats>;

export const READ_PARTITION_STATE: Query<WorkerState, null, PartitionStates> = {
  name: "kept",
  answer: ({ solver: { partitionState: kept }, here }) =>
    new Map(kept && here.length > 0 ? [[here[0], kept.slice()]] : []),
  merge: (a, b) => new Map([...a, ...b]),
};

export const RESTORE_PARTITION_STATE: Query<WorkerState, PartitionStates, null> = {
  name: "restore",
  changes: true,
  answer({ solver: { partitionState: kept }, here }, all) {
    kept?.set(all.get(here[0]) ?? []);
    return null;
  },
  merge: () => null,
};
