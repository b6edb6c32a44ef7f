// Rounds and queries as Spark jobs. A lost worker is rebuilt from the shuffle blocks, which Spark keeps, and from a
// replay log of the operations that changed the worker's state.
import { setImmediate } from "node:timers/promises";
import { serialize } from "node:v8";
import { WRITE_FITTED } from "../../../data/features/fitted/write.js";
import { diagnose, fail, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { formatList } from "../../../grammar/diagnostics/wording.js";
import { SCALE_TARGETS } from "../../solvers/measure.js";
import type { RunConfig } from "../../solvers/open.js";
import { READ_PARTITION_STATE, RESTORE_PARTITION_STATE } from "../../solvers/partition-state.js";
import { WRITE_ROW_WEIGHTS } from "../../solvers/row-weights.js";
import type { Run } from "../../solvers/solver.js";
import { findOperation, type Operation } from "../cluster/worker.js";
import { BACKEND_USED } from "../queries.js";
import type { Bridge } from "./bridge.js";
import {
  mergeContributions,
  POLL,
  type Contribution,
  type Fallback,
  type OperationMessage,
  type ReplayLog,
  type Step,
} from "./messages.js";

/** The replay log is replaced with a snapshot when it has this many rounds, or their states take this many bytes. */
const MAX_LOG_ROUNDS = 64;
const MAX_LOG_BYTES = 1 << 27;
/** How often lost workers are loaded again for one operation. Spark has tried each task several times by then. */
const MAX_RELOADS = 5;
/** These queries have no reply, so they wait for the next job instead of taking one. */
const UNANSWERED = new Set([SCALE_TARGETS.name, WRITE_ROW_WEIGHTS.name, WRITE_FITTED.name]);

/** Runs a round or a query on all workers. Those that are asked for at the same time share a job, in their order. */
export type Perform = (name: string, request: unknown) => Promise<unknown>;

/** Returns a function that warns of each host once. */
function createFallbackWarner(warn: (warning: Diagnostic) => void): (fallbacks: readonly Fallback[]) => void {
  const named = new Set<string>();
  return (fallbacks) => {
    const fresh = fallbacks.filter(({ host }) => named.size < named.add(host).size);
    for (const [missing, help] of new Map(fresh.map((each) => [each.missing, each.help]))) {
      const hosts = fresh.filter((each) => each.missing === missing).map(({ host }) => host);
      const message = `the workers on ${formatList(hosts)} fall back to WebAssembly, which slows training: native code needs ${missing}`;
      warn(diagnose("suspicious", message, undefined, `${help} there; or choose \`--backend wasm\` for all workers`));
    }
  };
}

export async function startRounds(
  bridge: Bridge,
  run: Run,
  config: RunConfig,
  placement: Pick<ReplayLog, "workers" | "tableBytes" | "kept">,
  warn: (warning: Diagnostic) => void,
): Promise<Perform> {
  // The operations that changed the workers' state: the queries that set them up, and the rounds since a snapshot.
  const setUp: Step[] = [];
  const rounds: Step[] = [];
  const none = run.parameters.subarray(0, 0);
  const find = (name: string): Omit<Operation, "run"> =>
    name === POLL ? { state: none, sum: none } : findOperation(run, name);
  const warnOfFallbacks = createFallbackWarner(warn);
  let serial = 0;
  let after = 0;

  /** Runs no job: the workers are loaded by the tasks of the next one. */
  const loadWorkers = (): Promise<unknown> =>
    bridge.ask(
      { op: "load_workers" },
      serialize({ config, ...placement, operations: [...setUp, ...rounds], after, serial } satisfies ReplayLog),
    );

  async function send(message: OperationMessage): Promise<Contribution> {
    const name = message.steps.map((step) => step.name).join(", ");
    for (let reloads = 0; reloads <= MAX_RELOADS; reloads++) {
      if (reloads > 0) await loadWorkers();
      const merged = mergeContributions(await bridge.ask({ op: "perform", name }, serialize(message)));
      if (merged) return merged;
    }
    return fail(
      "engine",
      "the executors keep losing their partitions",
      undefined,
      `they may be out of memory: raise \`spark.executor.memoryOverhead\`, or ${config.variants ? "leave out `train.folds` and `each`, so that they divide the rows" : "use more of them"}`,
    );
  }

  async function runJob(steps: readonly Step[]): Promise<unknown[]> {
    const { results, fallbacks } = await send({ steps, serial: ++serial, after });
    // Partition state can be checkpointed only between rounds, so once the workers are loaded no signal interrupts a job.
    if (run.solver.partitionState) bridge.signal = undefined;
    warnOfFallbacks(fallbacks);
    for (const [i, step] of steps.entries()) {
      const { sum, changes } = find(step.name);
      sum.set(results[i].sum);
      if (!changes) continue;
      after = serial;
      (run.solver.rounds.some(({ name }) => name === step.name) ? rounds : setUp).push(step);
    }
    const loggedBytes = rounds.reduce((bytes, { state }) => bytes + state.byteLength, 0);
    if (rounds.length >= MAX_LOG_ROUNDS || loggedBytes >= MAX_LOG_BYTES) {
      const reading = { name: READ_PARTITION_STATE.name, request: null, state: none };
      const [{ reply }] = (await send({ steps: [reading], serial: ++serial, after })).results;
      rounds.splice(0, Infinity, { name: RESTORE_PARTITION_STATE.name, request: reply, state: none });
    }
    return results.map(({ reply }) => reply);
  }

  // Every run asks for its back end, so the first job does.
  let waiting: Step[] = [{ name: BACKEND_USED.name, request: null, state: none }];
  let next: Promise<unknown[]> | undefined;
  let last: Promise<unknown> = Promise.resolve();
  let first: Promise<unknown[]> | undefined;
  function joinNextJob(): Promise<unknown[]> {
    next ??= last
      .then(() => setImmediate())
      .then(() => {
        const steps = waiting;
        waiting = [];
        next = undefined;
        return runJob(steps);
      });
    last = next.catch(() => {});
    first ??= next;
    return next;
  }

  await loadWorkers();
  return async (name, request) => {
    if (name === BACKEND_USED.name) return (await (first ?? joinNextJob()))[0];
    const { state, changes } = find(name);
    // The fitted inputs come in batches, which keep a message small.
    const mayWait = UNANSWERED.has(name) && !waiting.some((step) => step.name === name);
    const position = waiting.push({ name, request, state: changes ? state.slice() : state }) - 1;
    return mayWait ? null : (await joinNextJob())[position];
  };
}
