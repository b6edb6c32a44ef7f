// The MPI engine. The first rank runs the solver and says what to do; every rank, the first too, then does its part.
// So only one rank decides anything, and ranks whose CPUs round differently cannot go different ways.
import { hostname } from "node:os";
import type { Floats } from "../../../data/floats.js";
import { bug, CODES, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { TOGETHER } from "../../solvers/minibatch.js";
import { openRun, type OpenRunOptions, type RunConfig } from "../../solvers/open.js";
import type { Run } from "../../solvers/solver.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Layout } from "../cluster/pieces.js";
import { createPieceContext, type PieceJob, type Scanned } from "../cluster/scan.js";
import { route, ShuffleInbox, type Routing } from "../cluster/shuffle.js";
import { relocateSpec } from "../cluster/survey.js";
import {
  createEngine,
  findStep,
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
  | { readonly kind: "deal"; readonly layout: Layout; readonly routing: Routing }
  | { readonly kind: "open"; readonly brief: RunConfig; readonly holders: number }
  | { readonly kind: "step"; readonly name: string; readonly request: unknown }
  | { readonly kind: "close" };

type Outcome<T = unknown> = { readonly value: T } | { readonly failure: Failure; readonly error?: unknown };

class Rank {
  run?: Run;
  /** What only the first rank has. */
  driver?: Pick<OpenRunOptions, "located" | "signal">;
  private inbox = new ShuffleInbox();
  private dismiss?: () => Promise<void>;

  constructor(private readonly world: World) {}

  /** A fault must not leave here, since the other ranks are waiting. */
  private async attempt<T>(work: () => Promise<T>): Promise<Outcome<T>> {
    try {
      return { value: await work() };
    } catch (error) {
      const failure = toFailure(error);
      return this.world.rank === 0
        ? { failure, error }
        : { failure: typeof failure === "string" ? failure : failure.map((each) => this.signed(each)) };
    }
  }

  private signed(diagnostic: Diagnostic): Diagnostic {
    return { ...diagnostic, message: `${diagnostic.message} (rank ${this.world.rank}, on ${hostname()})` };
  }

  private async scan(job: PieceJob): Promise<Scanned[]> {
    const results: Scanned[] = [];
    for (const piece of piecesOfRank(job.layout, this.world.rank, this.world.size)) {
      const result = await runScan(job, piece);
      // A fault in the data is the same anywhere, but a file may be missing from one machine.
      results.push({
        ...result,
        errors: result.errors?.map((error) => (error.code === CODES.file ? this.signed(error) : error)),
      });
    }
    return results;
  }

  private async deal(layout: Layout, routing: Routing): Promise<Outcome> {
    const { world } = this;
    async function* lots(): AsyncGenerator<[number, Buffer][], undefined> {
      for (const piece of piecesOfRank(layout, world.rank, world.size))
        yield* route(createPieceContext(layout, piece), routing);
    }
    const own = lots();
    let failed: Outcome | undefined;
    for (;;) {
      const next: Outcome<[number, Buffer][] | undefined> | undefined = failed
        ? undefined
        : await this.attempt(async () => (await own.next()).value);
      if (next && "failure" in next) failed = next;
      const parcels = world.exchange(next && "value" in next && next.value ? new Map(next.value) : undefined);
      if (!parcels) return failed ?? { value: null };
      for (const parcel of parcels) this.inbox.receive(parcel);
    }
  }

  private async open(brief: RunConfig, holders: number): Promise<void> {
    const { world, driver = { located: relocateSpec(brief.plan.spec) } } = this;
    const carry = (sum: Floats): void => world.sum(sum, true);
    const rows = this.inbox.rows(brief.plan.profile);
    this.run = await openRun(brief, {
      ...driver,
      here: partitionsOnWorker(world.rank, holders, brief),
      rows,
      allReduce: carry,
      cores: world.cores,
    });
    this.dismiss = await this.run.instance.startThreads();
  }

  private async step(name: string, request: unknown): Promise<Outcome> {
    const { world } = this;
    const step = findStep(this.run ?? bug("no run is open"), name);
    world.copy(step.state);
    if (world.rank > 0) step.sum.fill(0);
    // The ranks are then in the middle of a sum, and a fault can only end the job.
    const outcome =
      name === TOGETHER ? { value: await step.run(request) } : await this.attempt(() => step.run(request));
    world.sum(step.sum, false);
    return outcome;
  }

  private async close(): Promise<void> {
    await this.dismiss?.();
    Object.assign(this, { run: undefined, dismiss: undefined, inbox: new ShuffleInbox() });
  }

  private outcomeOf(command: Command): Promise<Outcome> {
    switch (command.kind) {
      case "scan":
        return this.attempt(() => this.scan(command.job));
      case "deal":
        return this.deal(command.layout, command.routing);
      case "open":
        return this.attempt(() => this.open(command.brief, command.holders));
      case "step":
        return this.step(command.name, command.request);
      case "close":
        return this.attempt(() => this.close());
    }
  }

  /** The first rank gets the merged outcome: the fault of the lowest rank that has one. */
  async perform(command: Command): Promise<Outcome> {
    const merge = (a: unknown, b: unknown): unknown =>
      command.kind === "step" ? mergeReplies(command.name, a, b) : [a, b].flat();
    this.world.isBusy = true;
    const outcome = this.world.merge(await this.outcomeOf(command), (a, b) =>
      "failure" in a ? a : "failure" in b ? b : { value: merge(a.value, b.value) },
    );
    this.world.isBusy = false;
    return outcome;
  }
}

function valueOf<T>(outcome: Outcome<T>): T {
  if ("value" in outcome) return outcome.value;
  throw "error" in outcome ? outcome.error : toError(outcome.failure);
}

function clusterOf(world: World): Cluster {
  const rank = new Rank(world);
  const order = async (command: Command): Promise<unknown> => valueOf(await rank.perform(world.share(command)));
  return {
    ...sharedStorage,
    workers: () => Promise.resolve(world.size),
    scan: (job) => order({ kind: "scan", job }) as Promise<Scanned[]>,
    async open(layout, routing, brief, driver) {
      rank.driver = driver;
      await order({ kind: "deal", layout, routing });
      await order({ kind: "open", brief, holders: routing.holders });
      return {
        run: rank.run ?? bug("no run is open"),
        engine: createEngine((name, request) => order({ kind: "step", name, request })),
      };
    },
    close: async () => void (world.isBusy || (await order({ kind: "close" }))),
  };
}

let isLeading = false;

/** Runs `lead` on the first rank while the others serve it. They then get its result, or else give its fault to `onFault`. */
export async function onFirstRank<T>(lead: (cluster: Cluster) => Promise<T>, onFault?: () => T): Promise<T> {
  const world = await joinWorld();
  if (world.rank > 0) {
    const rank = new Rank(world);
    for (;;) {
      const next = world.share<Command | Outcome<T>>();
      if ("kind" in next) await rank.perform(next);
      else return "failure" in next && onFault ? onFault() : valueOf(next);
    }
  }
  if (isLeading) return lead(clusterOf(world));
  isLeading = true;
  try {
    return world.share({ value: await lead(clusterOf(world)) }).value;
  } catch (error) {
    if (!world.isBusy) world.share({ failure: toFailure(error) });
    throw error;
  } finally {
    isLeading = false;
  }
}
