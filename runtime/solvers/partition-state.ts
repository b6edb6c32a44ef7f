// Queries that read and restore what partitions keep between rounds, which is CoCoA's dual variables.
import type { Floats } from "../../data/floats.js";
import type { Query } from "../../data/query.js";
import type { WorkerState } from "./engine.js";

/** Each process's state, keyed by the first partition that the process holds. */
export type PartitionStates = Map<number, Floats>;

export const READ_PARTITION_STATE: Query<WorkerState, null, PartitionStates> = {
  name: "read partition state",
  answer: ({ solver: { partitionState }, here }) =>
    new Map(partitionState && here.length > 0 ? [[here[0], partitionState.slice()]] : []),
  merge: (a, b) => new Map([...a, ...b]),
};

export const RESTORE_PARTITION_STATE: Query<WorkerState, PartitionStates, null> = {
  name: "restore partition state",
  changes: true,
  answer({ solver: { partitionState }, here }, all) {
    partitionState?.set(all.get(here[0]) ?? []);
    return null;
  },
  merge: () => null,
};
