// Queries that the driver asks the workers about their rows and their back end. Each is listed in cluster/worker.ts.
import { createHash } from "node:crypto";
import { withPrecision, type TargetName } from "../../compiler/schedule/target.js";
import { eachExpandedBlock } from "../../data/features/scaling/packed.js";
import type { Query } from "../../data/query.js";
import type { TrainingPrecision } from "../../grammar/schema/vocabulary.js";
import type { BackendName } from "../backends/backend.js";
import type { WorkerState } from "../solvers/engine.js";
import { hashAll } from "../storage/container.js";

interface BackendUsed {
  readonly backend: BackendName;
  readonly target: TargetName;
  readonly threads: number;
  /** bf16 only if every worker has it. */
  readonly precision: TrainingPrecision;
}

/** The back end, target and threads of the first worker. */
export const BACKEND_USED: Query<WorkerState, null, BackendUsed> = {
  name: "backend used",
  answer: ({ instance: { backend, threads, executable } }) => ({
    backend: backend.name,
    target: backend.target.name,
    threads,
    precision: withPrecision(backend.target, executable).bf16 ? "bf16" : executable.precision,
  }),
  merge: (first, { precision }) => (precision === "bf16" ? first : { ...first, precision }),
};

/** A digest of each worker's rows as the network takes them, by which a checkpoint recognizes its data. */
export const DIGESTS: Query<WorkerState, null, string[]> = {
  name: "digests",
  answer({ matrix, csr, targets, roles, cells, rowWeights, here }) {
    const hash = createHash("sha256");
    for (const values of [targets, roles, ...(csr ? [csr.starts, csr.indices, csr.values] : [])]) hashAll(hash, values);
    if (rowWeights) hashAll(hash, rowWeights);
    if (cells) hashAll(hash, cells);
    if (!csr) eachExpandedBlock(matrix, (values) => hashAll(hash, values));
    return here.length > 0 ? [hash.digest("hex")] : [];
  },
  merge: (a, b) => [...a, ...b],
};
