import { describe, expect, it } from "vitest";
import { divideCores } from "../../../runtime/engines/mpi/cores.js";
import { findLauncher } from "../../../runtime/engines/mpi/launcher.js";

describe("the launcher", () => {
  const BATCH = { SLURM_JOB_ID: "7", SLURM_NTASKS: "8", SLURM_PROCID: "0", SLURM_LOCALID: "0" };
  const STEP = { ...BATCH, SLURM_STEP_NUM_TASKS: "8" };
  const OPEN_MPI = { OMPI_COMM_WORLD_SIZE: "4", OMPI_COMM_WORLD_RANK: "2", OMPI_COMM_WORLD_LOCAL_RANK: "0" };
  const HYDRA = { PMI_SIZE: "4", PMI_RANK: "3", MPI_LOCALNRANKS: "2", MPI_LOCALRANKID: "1" };

  it("is none for a plain command, in a batch script too", () => {
    expect([findLauncher({}), findLauncher(BATCH)]).toEqual([undefined, undefined]);
  });

  it.each([
    ["mpirun on a second machine", { ...OPEN_MPI, PMIX_RANK: "2" }, /Open MPI/, 4, true],
    ["mpirun of one rank, whose daemons srun started", { ...STEP, OMPI_COMM_WORLD_SIZE: "1" }, /Open MPI/, 1, true],
    ["Hydra in an allocation", { ...STEP, ...HYDRA }, /Hydra/, 4, false],
    ["Hydra with a port", { PMI_ID: "0", MPI_LOCALNRANKS: "2", MPI_LOCALRANKID: "0" }, /Hydra/, 2, true],
    ["srun without PMI", STEP, /srun/, 8, true],
    ["srun with PMI-2", { ...STEP, PMI_SIZE: "8", PMI_RANK: "0" }, /srun/, 8, true],
    ["srun with PMIx", { ...STEP, SLURM_PROCID: "5", SLURM_LOCALID: "1", PMIX_RANK: "5" }, /srun/, 8, false],
    ["the shell of srun --pty", { ...STEP, SLURM_PTY_PORT: "4000" }, /srun/, 1, true],
    ["another in a step of one task", { SLURM_STEP_NUM_TASKS: "1", PMI_SIZE: "3", PMI_RANK: "0" }, /PMI /, 3, true],
    ["one that tells no size", { PMIX_RANK: "1" }, /PMIx/, 2, true],
  ])("is found: %s", (_, env, name, size, isFirstHere) => {
    expect(findLauncher(env)).toMatchObject({ name: expect.stringMatching(name), size, isFirstHere });
  });
});

describe("ranks divide", () => {
  const rank = (first, count, more = {}) => {
    const cpus = Array.from({ length: count }, (_, i) => first + i);
    return { machine: 0, cpus, online: count, quotas: [], ...more };
  };
  const under = (...pairs) => ({ quotas: pairs.map(([cgroup, cores]) => ({ cgroup, cores })) });
  const job = ["job", 6];

  it.each([
    ["the 12 cores of their allocation", [rank(4, 12), rank(4, 12), rank(4, 12)], [4, 4, 4]],
    ["the socket that each is bound to", [rank(0, 8), rank(8, 8), rank(0, 8)], [4, 8, 4]],
    ["only the cores where their masks overlap", [rank(0, 6), rank(4, 4)], [5, 3]],
    ["nothing between machines", [rank(0, 4), rank(0, 4, { machine: 1 })], [4, 4]],
    ["one core", [rank(0, 1), rank(0, 1)], [1, 1]],
    ["a quota", [rank(0, 64, under(job)), rank(0, 64, under(job))], [3, 3]],
    ["a quota above their own", [rank(0, 64, under(["a", 2.5], job)), rank(0, 64, under(["b", 8], job))], [2, 3]],
    ["the CPUs that are online", [rank(0, 256, { online: 8 }), rank(0, 256, { online: 8 })], [4, 4]],
    ["the machine, if masks are unknown", [rank(0, 0, { online: 10 }), rank(0, 0, { online: 10 })], [5, 5]],
  ])("%s", (_, ranks, threads) => expect(divideCores(ranks)).toEqual(threads));
});
