// The MPI engine. Rank 0 runs the solver and broadcasts commands; every rank, 0 included, then does its part. Since
// only one rank decides anything, ranks whose CPUs round differently cannot go different ways.
import { hostname } from "node:os";
import { bug, CODES, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { SYNCHRONOUS } from "../../solvers/minibatch.js";
import type { OpenRunOptions, RunConfig } from "../../solvers/open.js";
import { checkRoomForTable } from "../cluster/capacity.js";
import type { Cluster } from "../cluster/cluster.js";
import { toError, toFailure, type Failure } from "../cluster/failure.js";
import type { Layout } from "../cluster/pieces.js";
import { openRemoteMembers } from "../cluster/remote-members.js";
import { createPieceContext, type PieceJob, type Scanned } from "../cluster/scan.js";
import { route, ShuffleInbox, type Routing } from "../cluster/shuffle.js";
import { relocateSpec } from "../cluster/survey.js";
import { createEngine, mergeReplies, openWorker, runScan, type Worker } from "../cluster/worker.js";
import { piecesOfRank, sharedStorage } from "./files.js";
import { LauncherMismatch } from "./launcher.js";
import { answerPolls, RankLink } from "./members.js";
import { joinWorld, type World } from "./world.js";

type Command =
  | { readonly kind: "scan"; readonly job: PieceJob }
  | { readonly kind: "check room"; readonly bytes: number; readonly workers: number }
  | { readonly kind: "shuffle"; readonly layout: Layout; readonly routing: Routing }
  | { readonly kind: "open"; readonly config: RunConfig; readonly workers: number }
  | { readonly kind: "perform"; readonly name: string; readonly request: unknown }
  | { readonly kind: "close" };

/** Unlike a command, it has no outcome. */
interface Summons {
  readonly kind: "answer polls";
}

type Outcome<T = unknown> = { readonly value: T } | { readonly failure: Failure; readonly error?: unknown };

class Rank {
  worker?: Worker;
  /** Set on rank 0 only. */
  driver?: Pick<OpenRunOptions, "located" | "signal">;
  private inbox = new ShuffleInbox();

  constructor(private readonly world: World) {}

  /** Turns an error into a value. Throwing would leave the other ranks waiting. */
  private async attempt<T>(work: () => T | Promise<T>): Promise<Outcome<T>> {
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
    if (config.variants && world.rank >= workers) return;
    this.worker = await openWorker(config, {
      ...driver,
      index: world.rank,
      workers,
      rows: this.inbox.rows(config.plan.profile),
      allReduce: (sum) => world.sum(sum, true),
      cores: world.cores,
    });
  }

  private async runOperation(name: string, request: unknown): Promise<Outcome> {
    const { world, worker } = this;
    // There are more ranks than members. Their queries have no state to broadcast, and no sum.
    if (!worker) return { value: undefined };
    const operation = worker.find(name);
    world.broadcast(operation.state);
    if (world.rank > 0) operation.sum.fill(0);
    // In a synchronous round the other ranks wait inside an all-reduce, so an error can only abort the job.
    const outcome =
      name === SYNCHRONOUS ? { value: await operation.run(request) } : await this.attempt(() => operation.run(request));
    world.sum(operation.sum, false);
    return outcome;
  }

  private async close(): Promise<void> {
    await this.worker?.close();
    Object.assign(this, { worker: undefined, inbox: new ShuffleInbox() });
  }

  async answerPolls(): Promise<void> {
    this.world.isBusy = true;
    await answerPolls(this.world, this.worker?.host);
    this.world.isBusy = false;
  }

  private checkRoom(bytes: number, workers: number): void {
    const { rank, neighbours } = this.world;
    if (rank < workers) checkRoomForTable(bytes, Math.min(neighbours, workers));
  }

  private dispatch(command: Command): Promise<Outcome> {
    switch (command.kind) {
      case "scan":
        return this.attempt(() => this.scan(command.job));
      case "check room":
        return this.attempt(() => this.checkRoom(command.bytes, command.workers));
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
  let link: RankLink | undefined;
  async function runOnAllRanks(command: Command): Promise<unknown> {
    await link?.release("released");
    return unwrap(await rank.perform(world.broadcastValue(command)));
  }
  const perform = (name: string, request: unknown): Promise<unknown> =>
    runOnAllRanks({ kind: "perform", name, request });
  return {
    ...sharedStorage,
    workers: () => Promise.resolve(world.size),
    scan: (job) => runOnAllRanks({ kind: "scan", job }) as Promise<Scanned[]>,
    async open(layout, routing, config, driver) {
      const { workers, tableBytes } = routing;
      rank.driver = driver;
      if (tableBytes !== undefined) await runOnAllRanks({ kind: "check room", bytes: tableBytes, workers });
      await runOnAllRanks({ kind: "shuffle", layout, routing });
      await runOnAllRanks({ kind: "open", config, workers });
      const worker = rank.worker ?? bug("no run is open");
      const { run, host } = worker;
      if (!host) return { run, engine: createEngine(perform) };
      link = new RankLink(world, host, workers, () => void world.broadcastValue<Summons>({ kind: "answer polls" }));
      // Rank 0 has all rows, so a checkpoint's queries need not interrupt the other ranks' members.
      const engine = createEngine((name, request) => {
        const operation = worker.find(name);
        return operation.changes ? perform(name, request) : operation.run(request);
      });
      return { run, engine, members: await openRemoteMembers(link, driver.located) };
    },
    async close() {
      await link?.release("closed");
      link = undefined;
      if (!world.isBusy) await runOnAllRanks({ kind: "close" });
    },
  };
}

/** Set while `onFirstRank` runs on rank 0, so that a nested call does not release the other ranks. */
let isLeading = false;

/**
 * Runs `lead` on rank 0 while the other ranks serve its commands. They then return its result. If it throws, they throw
 * too, or return what `onFailure` gives.
 */
export async function onFirstRank<T>(lead: (cluster: Cluster) => Promise<T>, onFailure?: () => T): Promise<T> {
  let world: World;
  try {
    world = await joinWorld();
  } catch (error) {
    // If these processes failed too, the launcher might end the job before the first has said why.
    if (onFailure && error instanceof LauncherMismatch && !error.isFirstHere) return onFailure();
    throw error;
  }
  if (world.rank > 0) {
    const rank = new Rank(world);
    for (;;) {
      const next = world.broadcastValue<Command | Summons | Outcome<T>>();
      if ("kind" in next) await (next.kind === "answer polls" ? rank.answerPolls() : rank.perform(next));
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
