// Sets a run up: reserves memory, loads the code, and moves this process's rows in.
import { inferNetwork } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops, type Plan } from "../../compiler/plan/plan.js";
import type { Rows } from "../../data/features/prepare/load.js";
import { assignRoundRobin, ROLE } from "../../data/features/prepare/split.js";
import type { Floats } from "../../data/floats.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend } from "../backends/backend.js";
import { chooseBackend, isWorthSharingStep, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import { reserveStaging } from "../inference/scorer.js";
import { resolveThreads, type RunOptions } from "../options.js";
import { chooseSolver } from "./index.js";
import { createSession, type RowList, type Session } from "./session.js";
import type { Run } from "./solver.js";

/** The run configuration, which every process of a run gets. It is plain data. */
export interface RunConfig extends Pick<RunOptions, "backend" | "target" | "threads"> {
  readonly plan: Plan;
  /** How many training rows each partition has. */
  readonly sizes: readonly number[];
  /** The FLOPs of one epoch or iteration. */
  readonly flopsPerPass: number;
  /** The most epochs or iterations that the run may take. */
  readonly passes: number;
}

export interface OpenRunOptions extends Pick<Session, "located" | "here" | "signal" | "allReduce"> {
  readonly rows: Rows;
  /** This process's share of the cores: its number of threads, unless the spec or the caller gives one. */
  readonly cores?: number;
}

function chooseThreads({ plan, flopsPerPass, passes, threads }: RunConfig, backend: Backend, cores?: number): number {
  const [first] = plan.programs;
  const isShort =
    first.name === "step" && !isWorthSharingStep(backend, programFlops(first), bytesPerElement(plan.precision));
  const maxThreads = resolveThreads({ threads }, plan.spec.distribute.threads ?? cores);
  return !isShort && isWorthThreads(backend, flopsPerPass, passes) ? maxThreads : 1;
}

export async function openRun(
  config: RunConfig,
  { located, here, rows: given, signal, allReduce, cores }: OpenRunOptions,
): Promise<Run> {
  const { plan, sizes } = config;
  const backend = await chooseBackend(config.backend ?? "auto", config.flopsPerPass * config.passes, config.target);
  const { spec } = located;
  const network = inferNetwork(located, plan.profile);
  const { targets, roles, rowWeights } = given;
  const { sparse, inputs: width, outputs } = network;
  const rows = roles.length;
  const elementBytes = bytesPerElement(plan.precision);

  const memory = new Reservations();
  const entries = sparse ? given.entries : rows * width;
  if (sparse && entries >= 2 ** 32)
    fail("tooLarge", "a process can hold 2^32 non-zeros, and these rows have more", undefined, "use a cluster");
  const slack = Math.max(...plan.programs.map((program) => program.rows));
  const offsets = {
    features: memory.reserve(entries * elementBytes),
    targets: memory.reserve(rows * elementBytes),
    weights: memory.reserve(network.weighted ? rows * elementBytes : 0),
    starts: memory.reserve(sparse ? 4 * (rows + 1) : 0),
    indices: memory.reserve(sparse ? 4 * entries : 0),
    orders: memory.reserve(4 * (rows + slack)),
  };
  const staging = reserveStaging(
    memory,
    plan.programs.find(({ name }) => name === "evaluate")?.rows ?? 0,
    network,
    elementBytes,
  );
  const lengths = here.map((index) => sizes[index]);
  const makeSolver = chooseSolver(spec.train.optimizer)(
    { plan, inputs: width, outputs, rows, partitions: lengths },
    memory,
  );
  const instance = await KernelInstance.open(plan, backend, chooseThreads(config, backend, cores), memory.bytes);

  const features = instance.data + offsets.features;
  const starts = instance.data + offsets.starts;
  const indices = instance.data + offsets.indices;
  const span = (first: number, count: number): Floats =>
    instance.floats(features + first * width * elementBytes, count * width);
  const matrix = { rows, width, span };
  const csr = sparse
    ? {
        starts: instance.words(starts, rows + 1),
        indices: instance.words(indices, entries),
        values: instance.floats(features, entries),
      }
    : undefined;
  if (csr) given.writeSparse(csr);
  else given.writeDense(matrix);

  const roleCounts = [0, 0, 0];
  for (let row = 0; row < rows; row++) roleCounts[roles[row]]++;
  const listAt = (address: number, length: number): RowList => ({ address, order: instance.words(address, length) });
  let end = instance.data + offsets.orders;
  const nextList = (length: number): RowList => {
    const list = listAt(end, length);
    end += 4 * length;
    return list;
  };
  const validation = nextList(roleCounts[ROLE.validation]);
  const test = nextList(roleCounts[ROLE.test]);
  const placed = lengths.map(nextList);
  assignRoundRobin(roles, ROLE.validation, [validation.order]);
  assignRoundRobin(roles, ROLE.test, [test.order]);
  const session = createSession({
    ...{ located, profile: plan.profile, network, instance, staging, signal, allReduce },
    ...{ matrix, csr, targets, roles, rowWeights, sizes, here },
    data: {
      features,
      targets: instance.data + offsets.targets,
      weights: instance.data + offsets.weights,
      starts,
      indices,
    },
    lists: { train: listAt(end - 4 * roleCounts[ROLE.train], roleCounts[ROLE.train]), validation, test },
    partitions: placed.map((list, i) => ({ ...list, index: here[i] })),
  });
  session.unshuffle();
  return Object.assign(session, { solver: makeSolver(session) });
}
