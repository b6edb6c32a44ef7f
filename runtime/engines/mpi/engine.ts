// The MPI engine. Rank 0 runs the solver and broadcasts commands; every rank, 0 included, then does its part. Since
// only one rank decides anything, ranks whose CPUs round differently cannot go different ways.
import { hostname } from "node:os";
import { bug, CODES, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { SYNCHRONOUS } from "../../solvers/minibatch.js";
import { openRun, type OpenRunOptions, type RunConfig } from "../../solvers/open.js";
import type { Run } from "../../solvers/solver.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Layout } from "../cluster/pieces.js";
import { createPieceContext, type PieceJob, type Scanned } from "../cluster/scan.js";
import { route, ShuffleInbox, type Routing } from "../cluster/shuffle.js";
import { relocateSpec } from "../cluster/survey.js";
import {
  createEngine,
  findOperation,
  mergeReplies,
  partitionsOnWorker,
  runScan,
  toError,
  toFailure,
  type Failure,
} from "../cluster/worker.js";
import { piecesOfRank, sharedStorage } from "./files.js";
import { joinWorld, World } from "./world.js";

type Command =
  | { readonly kind: "scan"; readonly job: PieceJob }
  | { readonly kind: "shuffle"; readonly layout: Layout; readonly routing: Routing }
  | { readonly kind: "open"; readonly config: RunConfig; readonly workers: number }
  | { readonly kind: "perform"; readonly name: string; readonly request: unknown }
  | { readonly kind: "close" };

type Outcome<T = unknown> = { readonly value: T } | { readonly failure: Failure; readonly error?: unknown };

class Rank {
  run?: Run;
  /** Set on rank 0 only. */
  driver?: Pick<OpenRunOptions, "located" | "signal">;
  private inbox = new ShuffleInbox();
  private stopThreads?: () => Promise<void>;

  constructor(private readonly world: World) {}

  /** Turns an error into a value. Throwing would leave the other ranks waiting. */
  private async attempt<T>(work: () => Promise<T>): Promise<Outcome<T>> {
    try {
      return { value: await work() };
    } catch (error) {
      const failure = toFailure(error);
      return this.world.rank === 0
        ? { failure, error }
        : { failure: typeof failure === "string" ? failure : failure.map((each) => this.withRank(each)) };
    }
  }

  private withRank(diagnostic: Diagnostic): Diagnostic {
    return { ...diagnostic, message: `${diagnostic.message} (rank ${this.world.rank}, on ${hostname()})` };
  }

  private async scan(job: PieceJob): Promise<Scanned[]> {
    const results: Scanned[] = [];
    for (const piece of piecesOfRank(job.layout, this.world.rank, this.world.size)) {
      const result = await runScan(job, piece);
      // An error in the data is the same on every rank, but a file may be missing from one machine, so that is named.
      results.push({
        ...result,
        errors: result.errors?.map((error) => (error.code === CODES.file ? this.withRank(error) : error)),
      });
    }
    return results;
  }

  private async shuffle(layout: Layout, routing: Routing): Promise<Outcome> {
    const { world } = this;
    async function* batches(): AsyncGenerator<[number, Buffer][], undefined> {
      for (const piece of piecesOfRank(layout, world.rank, world.size))
        yield* route(createPieceContext(layout, piece), routing);
    }
    const outgoing = batches();
    let failed: Outcome | undefined;
    for (;;) {
      const next: Outcome<[number, Buffer][] | undefined> | undefined = failed
        ? undefined
        : await this.attempt(async () => (await outgoing.next()).value);
      if (next && "failure" in next) failed = next;
      const blocks = world.exchange(next && "value" in next && next.value ? new Map(next.value) : undefined);
      if (!blocks) return failed ?? { value: null };
      for (const block of blocks) this.inbox.receive(block);
    }
  }

  private async open(config: RunConfig, workers: number): Promise<void> {
    const { world, driver = { located: relocateSpec(config.plan.spec) } } = this;
    this.run = await openRun(config, {
      ...driver,
      here: partitionsOnWorker(world.rank, workers, config),
      rows: this.inbox.rows(config.plan.profile),
      allReduce: (sum) => world.sum(sum, true),
      cores: world.cores,
    });
    this.stopThreads = await this.run.instance.startThreads();
  }

  private async runOperation(name: string, request: unknown): Promise<Outcome> {
    const { world } = this;
    const operation = findOperation(this.run ?? bug("no run is open"), name);
    world.broadcast(operation.state);
    if (world.rank > 0) operation.sum.fill(0);
    // In a synchronous round the other ranks wait inside an all-reduce, so an error can only abort the job.
    const outcome =
      name === SYNCHRONOUS ? { value: await operation.run(request) } : await this.attempt(() => operation.run(request));
    world.sum(operation.sum, false);
    return outcome;
  }

  private async close(): Promise<void> {
    await this.stopThreads?.();
    Object.assign(this, { run: undefined, stopThreads: undefined, inbox: new ShuffleInbox() });
  }

  private dispatch(command: Command): Promise<Outcome> {
    switch (command.kind) {
      case "scan":
        return this.attempt(() => this.scan(command.job));
      case "shuffle":
        return this.shuffle(command.layout, command.routing);
      case "open":
        return this.attempt(() => this.open(command.config, command.workers));
      case "perform":
        return this.runOperation(command.name, command.request);
      case "close":
        return this.attempt(() => this.close());
    }
  }

  /**
   * Runs a command on this rank. Rank 0 gets the merged value of all ranks, or the error of the lowest rank that
   * failed.
   */
  async perform(command: Command): Promise<Outcome> {
    const merge = (a: unknown, b: unknown): unknown =>
      command.kind === "perform" ? mergeReplies(command.name, a, b) : [a, b].flat();
    this.world.isBusy = true;
    const outcome = this.world.merge(await this.dispatch(command), (a, b) =>
      "failure" in a ? a : "failure" in b ? b : { value: merge(a.value, b.value) },
    );
    this.world.isBusy = false;
    return outcome;
  }
}

function unwrap<T>(outcome: Outcome<T>): T {
  if ("value" in outcome) return outcome.value;
  throw "error" in outcome ? outcome.error : toError(outcome.failure);
}

function createCluster(world: World): Cluster {
  const rank = new Rank(world);
  const runOnAllRanks = async (command: Command): Promise<unknown> =>
    unwrap(await rank.perform(world.broadcastValue(command)));
  return {
    ...sharedStorage,
    workers: () => Promise.resolve(world.size),
    scan: (job) => runOnAllRanks({ kind: "scan", job }) as Promise<Scanned[]>,
    async open(layout, routing, config, driver) {
      rank.driver = driver;
      await runOnAllRanks({ kind: "shuffle", layout, routing });
      await runOnAllRanks({ kind: "open", config, workers: routing.workers });
      return {
        run: rank.run ?? bug("no run is open"),
        engine: createEngine((name, request) => runOnAllRanks({ kind: "perform", name, request })),
      };
    },
    close: async () => void (world.isBusy || (await runOnAllRanks({ kind: "close" }))),
  };
}

/** Set while `onFirstRank` runs on rank 0, so that a nested call does not release the other ranks. */
let isLeading = false;

/**
 * Runs `lead` on rank 0 while the other ranks serve its commands. They then return its result. If it throws, they throw
 * too, or return what `onFailure` gives.
 */
export async function onFirstRank<T>(lead: (cluster: Cluster) => Promise<T>, onFailure?: () => T): Promise<T> {
  const world = await joinWorld();
  if (world.rank > 0) {
    const rank = new Rank(world);
    for (;;) {
      const next = world.broadcastValue<Command | Outcome<T>>();
      if ("kind" in next) await rank.perform(next);
      else return "failure" in next && onFailure ? onFailure() : unwrap(next);
    }
  }
  if (isLeading) return lead(createCluster(world));
  isLeading = true;
  try {
    return world.broadcastValue({ value: await lead(createCluster(world)) }).value;
  } catch (error) {
    if (!world.isBusy) world.broadcastValue({ failure: toFailure(error) });
    throw error;
  } finally {
    isLeading = false;
  }
}
