// Sets a run up: reserves memory, loads the code, and moves this process's rows in.
import { inferNetwork } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops, type Plan } from "../../compiler/plan/plan.js";
import type { Rows } from "../../data/features/prepare/load.js";
import { assignRoundRobin, ROLE } from "../../data/features/prepare/split.js";
import type { Floats } from "../../data/floats.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { Backend } from "../backends/backend.js";
import { chooseBackend, isWorthSharing, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import { reserveStaging } from "../inference/scorer.js";
import { resolveThreads, type RunOptions } from "../options.js";
import { chooseSolver } from "./index.js";
import { createSession, type RowList, type Session } from "./session.js";
import type { Run } from "./solver.js";

/** What every process of a run is told. It is plain data. */
export interface RunConfig extends Pick<RunOptions, "backend" | "target" | "threads"> {
  readonly plan: Plan;
  /** The training rows of every partition. */
  readonly sizes: readonly number[];
  /** The FLOPs of an epoch or iteration, and how many of those there may be. */
  readonly pass: number;
  readonly passes: number;
}

export interface OpenRunOptions extends Pick<Session, "located" | "here" | "signal" | "allReduce"> {
  readonly rows: Rows;
  /** The most threads that this process should take, unless it is told a number. */
  readonly cores?: number;
}

function teamOf({ plan, pass, passes, threads }: RunConfig, backend: Backend, cores?: number): number {
  const [first] = plan.programs;
  const isShort =
    first.name === "step" && !isWorthSharing(backend, programFlops(first), bytesPerElement(plan.precision));
  const most = resolveThreads({ threads }, plan.spec.distribute.threads ?? cores);
  return !isShort && isWorthThreads(backend, pass, passes) ? most : 1;
}

export async function openRun(
  brief: RunConfig,
  { located, here, rows: given, signal, allReduce: carry, cores }: OpenRunOptions,
): Promise<Run> {
  const { plan, sizes } = brief;
  const backend = await chooseBackend(brief.backend ?? "auto", brief.pass * brief.passes, brief.target);
  const { spec } = located;
  const network = inferNetwork(located, plan.profile);
  const { targets, roles } = given;
  const { sparse, inputs: width, outputs } = network;
  const rows = roles.length;
  const elementBytes = bytesPerElement(plan.precision);

  const memory = new Reservations();
  const entries = sparse ? given.entries : rows * width;
  if (sparse && entries >= 2 ** 32)
    fail("tooLarge", "a process can hold 2^32 non-zeros, and these rows have more", undefined, "use a cluster");
  const slack = Math.max(...plan.programs.map((program) => program.rows));
  const offsets = [
    entries * elementBytes,
    rows * elementBytes,
    sparse ? 4 * (rows + 1) : 0,
    sparse ? 4 * entries : 0,
    4 * (rows + slack),
  ].map((bytes) => memory.reserve(bytes));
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
  const machine = await KernelInstance.open(plan, backend, teamOf(brief, backend, cores), memory.bytes);

  const [features, scaled, starts, indices, orders] = offsets.map((offset) => machine.data + offset);
  const span = (first: number, count: number): Floats =>
    machine.floats(features + first * width * elementBytes, count * width);
  const matrix = { rows, width, span };
  const csr = sparse
    ? {
        starts: machine.words(starts, rows + 1),
        indices: machine.words(indices, entries),
        values: machine.floats(features, entries),
      }
    : undefined;
  if (csr) given.writeSparse(csr);
  else given.writeDense(matrix);

  const tally = [0, 0, 0];
  for (let row = 0; row < rows; row++) tally[roles[row]]++;
  const listAt = (address: number, length: number): RowList => ({ address, order: machine.words(address, length) });
  let end = orders;
  const [validation, test, ...placed] = [tally[ROLE.validation], tally[ROLE.test], ...lengths].map((length) =>
    listAt((end += 4 * length) - 4 * length, length),
  );
  assignRoundRobin(roles, ROLE.validation, [validation.order]);
  assignRoundRobin(roles, ROLE.test, [test.order]);
  const session = createSession({
    ...{ located, profile: plan.profile, network, instance: machine, staging, signal, allReduce: carry },
    ...{ matrix, csr, targets, roles, sizes, here },
    data: { features, targets: scaled, starts, indices },
    lists: { train: listAt(end - 4 * tally[ROLE.train], tally[ROLE.train]), validation, test },
    partitions: placed.map((list, i) => ({ ...list, index: here[i] })),
  });
  session.unshuffle();
  return Object.assign(session, { solver: makeSolver(session) });
}
