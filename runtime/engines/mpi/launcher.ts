// What a launcher, such as mpirun or srun, says in the environment about the job. An MPI library that cannot talk to the
// launcher reports no error: it gives each process a world of its own.
import { diagnose, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";

interface Convention {
  readonly name: string;
  /** The MPI that this launcher belongs to. */
  readonly library?: string;
  /** The variables by which it is known. */
  readonly marks: readonly string[];
  /** Those for the rank, the number of ranks, and the rank among those of this machine. */
  readonly variables: readonly [rank: string, size?: string, localRank?: string];
}

/** MPICH's launcher, which Intel MPI and MVAPICH have too. */
const HYDRA = { name: "MPICH's mpiexec (Hydra)", library: "MPICH" };

/** Innermost first: inside an allocation, mpirun starts its daemons with srun, and the ranks inherit srun's variables. */
const CONVENTIONS: readonly Convention[] = [
  {
    name: "Open MPI's mpirun",
    library: "Open MPI",
    marks: ["OMPI_COMM_WORLD_SIZE"],
    variables: ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"],
  },
  { ...HYDRA, marks: ["PMI_SIZE", "MPI_LOCALNRANKS"], variables: ["PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"] },
  // With `-pmi-port` it tells only how many ranks are on this machine.
  { ...HYDRA, marks: ["PMI_ID", "MPI_LOCALNRANKS"], variables: ["PMI_ID", "MPI_LOCALNRANKS", "MPI_LOCALRANKID"] },
  // SLURM_NTASKS would not do: a batch script has it too, and is one process.
  {
    name: "srun",
    marks: ["SLURM_STEP_NUM_TASKS"],
    variables: ["SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"],
  },
  { name: "a PMI launcher", marks: ["PMI_RANK"], variables: ["PMI_RANK", "PMI_SIZE"] },
  { name: "a PMIx launcher", marks: ["PMIX_RANK"], variables: ["PMIX_RANK"] },
];

export interface Launcher extends Pick<Convention, "name" | "library"> {
  readonly rank: number;
  /** At least this many processes were started. */
  readonly size: number;
  /** The variable that shows it, with its value. */
  readonly evidence: string;
  /** Of the processes on one machine that know of the others, this one is the first. */
  readonly isFirstHere: boolean;
}

function readLauncher({ name, library, variables }: Convention, env: NodeJS.ProcessEnv): Launcher {
  const [rank = 0, size, localRank = rank] = variables.map((each) =>
    each && env[each] ? Number(env[each]) : undefined,
  );
  return {
    name,
    library,
    rank,
    size: size ?? rank + 1,
    evidence: size === undefined ? `${variables[0]}=${rank}` : `${variables[1]}=${size}`,
    isFirstHere: size === undefined ? rank === 1 : localRank === 0,
  };
}

/** Undefined for a plain command. Call it before MPI starts, which may set some of the variables itself. */
export function findLauncher(env = process.env): Launcher | undefined {
  const found = CONVENTIONS.filter(({ marks }) => marks.every((name) => env[name]));
  const [first, ...others] = found.map((convention) => readLauncher(convention, env));
  if (first?.name !== "srun") return first;
  // In `srun -n 4 --pty bash`, only the first task has a terminal, and a command that is typed there runs once.
  const size = first.rank === 0 && env.SLURM_PTY_PORT ? 1 : first.size;
  // A step of one task may hold a launcher of its own.
  return (first.size === 1 ? others.at(0) : undefined) ?? { ...first, size };
}

/** Every process that the launcher started throws it. */
export class LauncherMismatch extends MlspecError {
  /** Whether this is the one process on its machine that should say so. */
  readonly isFirstHere: boolean;

  /** `compiler` says which MPI compiler built the shim, and `library` which MPI that gave. */
  constructor({ name, library: own, evidence, isFirstHere }: Launcher, compiler: string, library: string) {
    const message = `${name} started several processes (${evidence}), but ${library}, from ${compiler}, finds each of them alone`;
    const help =
      name === "srun"
        ? `give srun the \`--mpi=\` that ${library} was built for, such as pmix or pmi2 (\`srun --mpi=list\`), or launch with its own mpirun`
        : `launch with the mpirun of ${library}, or set MPICC to the mpicc of ${own ?? "the launcher's MPI"}`;
    super([diagnose("engine", message, undefined, help)]);
    this.isFirstHere = isFirstHere;
  }
}
