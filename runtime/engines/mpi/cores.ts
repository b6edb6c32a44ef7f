// Divides each machine's cores among its ranks.
import { wholeCores, type Quota } from "../../../data/io/cores.js";

/** Where a rank may run. */
export interface Placement {
  /** The lowest rank on its machine. */
  readonly machine: number;
  /** Its affinity mask, if the system tells it. That may list CPUs that are offline. */
  readonly cpus: readonly number[];
  /** How many of those CPUs are online. */
  readonly online: number;
  readonly quotas: readonly Quota[];
}

/** For each rank, its threads. Each CPU and each quota is divided evenly among the ranks that have it. */
export function divideCores(ranks: readonly Placement[]): number[] {
  const masks = ranks.map(({ cpus }) => (cpus.length > 0 ? cpus : ["all"]));
  const users = new Map<string, number>();
  ranks.forEach(({ machine, quotas }, rank) => {
    for (const resource of [...masks[rank], ...quotas.map(({ cgroup }) => cgroup)])
      users.set(`${machine} ${resource}`, (users.get(`${machine} ${resource}`) ?? 0) + 1);
  });
  return ranks.map(({ machine, online, quotas }, rank) => {
    const partOf = (resource: number | string): number => 1 / (users.get(`${machine} ${resource}`) ?? 1);
    const parts = masks[rank].map(partOf);
    const ofMask = (online * parts.reduce((sum, part) => sum + part)) / parts.length;
    return wholeCores(Math.min(ofMask, ...quotas.map(({ cgroup, cores }) => cores * partOf(cgroup))));
  });
}
