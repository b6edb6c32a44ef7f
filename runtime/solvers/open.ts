// Sets a run up: reserves memory, loads the code, and moves this process's rows in.
import { inferNetwork } from "../../compiler/pipeline.js";
import { bytesPerElement, programFlops, type Plan } from "../../compiler/plan/plan.js";
import type { Rows } from "../../data/features/prepare/load.js";
import { assignRoundRobin, ROLE } from "../../data/features/prepare/split.js";
import type { Backend } from "../backends/backend.js";
import type { BackgroundBuilds } from "../backends/background.js";
import { chooseBackend, isWorthSharingStep, isWorthThreads } from "../backends/choose.js";
import { KernelInstance, Reservations } from "../backends/kernel-instance.js";
import { reserveStaging } from "../inference/scorer.js";
import { resolveThreads, type RunOptions } from "../options.js";
import { chooseSolver } from "./index.js";
import { RowRegion, type PlacedRows } from "./row-region.js";
import { createSession, type RowList, type Session } from "./session.js";
import type { Run } from "./solver.js";

/** The run configuration, which every process of a run gets. It is plain data. */
export interface RunConfig extends Pick<RunOptions, "backend" | "target" | "threads"> {
  readonly plan: Plan;
  /** Set if the spec has members: each variant's plan. Every process then holds all rows, and trains whole members. */
  readonly variants?: readonly Plan[];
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
  /** If it is set, the run is opened without waiting for its code, and no kernel may run until that is built. */
  readonly background?: BackgroundBuilds;
}

function chooseThreads({ plan, flopsPerPass, passes, threads }: RunConfig, backend: Backend, cores?: number): number {
  const [first] = plan.programs;
  const isShort =
    first.name === "step" && !isWorthSharingStep(backend, programFlops(first), bytesPerElement(plan.precision));
  const maxThreads = resolveThreads({ threads }, plan.spec.distribute.threads ?? cores);
  return !isShort && isWorthThreads(backend, flopsPerPass, passes) ? maxThreads : 1;
}

/** Which of a process's rows a run trains on, and with what. */
export interface RunOutline extends Pick<Session, "located" | "network" | "here" | "sizes"> {
  readonly plan: Plan;
  /** All rows in this process. */
  readonly rows: number;
}

type RunContents = PlacedRows & Pick<Session, "instance" | "signal" | "allReduce">;

/** Reserves what a run needs beside its rows, and returns a function that makes the run once the memory exists. */
export function reserveRun(
  memory: Reservations,
  { plan, rows, ...outline }: RunOutline,
): (contents: RunContents) => Run {
  const { located, network, here, sizes } = outline;
  const slack = Math.max(...plan.programs.map((program) => program.rows));
  const orders = memory.reserve(4 * (rows + slack));
  const scoringRows = plan.programs.find(({ name }) => name === "evaluate")?.rows ?? 0;
  const staging = reserveStaging(memory, scoringRows, network, bytesPerElement(plan.precision));
  const lengths = here.map((index) => sizes[index]);
  const makeSolver = chooseSolver(located.spec.train.optimizer)(
    { plan, inputs: network.inputs, outputs: network.outputs, rows, partitions: lengths },
    memory,
  );
  return (contents) => {
    const { instance, roles } = contents;
    const roleCounts = [0, 0, 0, 0];
    for (let row = 0; row < rows; row++) roleCounts[roles[row]]++;
    const listAt = (address: number, length: number): RowList => ({ address, order: instance.words(address, length) });
    let end = instance.data + orders;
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
      ...outline,
      ...contents,
      profile: plan.profile,
      staging,
      lists: { train: listAt(end - 4 * roleCounts[ROLE.train], roleCounts[ROLE.train]), validation, test },
      partitions: placed.map((list, i) => ({ ...list, index: here[i] })),
    });
    session.unshuffle();
    return Object.assign(session, { solver: makeSolver(session) });
  };
}

export async function openRun(
  config: RunConfig,
  { located, here, rows, signal, allReduce, cores, background }: OpenRunOptions,
): Promise<Run> {
  const { plan, sizes } = config;
  const backend = await chooseBackend(config.backend ?? "auto", config.flopsPerPass * config.passes, config.target);
  const network = inferNetwork(located, plan.profile);
  const memory = new Reservations();
  const region = new RowRegion(memory, plan, network, rows);
  const makeRun = reserveRun(memory, { plan, located, network, here, sizes, rows: rows.roles.length });
  const threads = chooseThreads(config, backend, cores);
  const instance = await KernelInstance.open(plan, backend, threads, memory.bytes, background);
  const placed = region.write(instance, instance.data);
  return makeRun({ ...placed, instance, signal, allReduce });
}
