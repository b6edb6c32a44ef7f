// Trains a spec's members, as many at a time as there are slots, and drops the variants that are losing.
//
// Variants are compared when a fold is complete, on that fold and those before it. No slot waits for that: it starts a
// member of the next fold, which is thrown away if its variant is dropped. So the result does not depend on the slots.
import { setImmediate } from "node:timers/promises";
import type { MemberId } from "../../compiler/network/members.js";
import { CODES, MlspecError } from "../../grammar/diagnostics/diagnostic.js";
import { meanLoss, type Judge } from "./judge.js";
import type { TrainedMember } from "./runner.js";

/** A member that has ended: trained, or diverged. */
export type Ending = TrainedMember | MlspecError;

export interface Standing {
  readonly variant: number;
  /** Those of its members that count, fold by fold. */
  readonly members: TrainedMember[];
  /** Set once the variant is out: it was losing, or this is how it diverged. */
  dropped?: true | MlspecError;
}

export interface JobOptions {
  readonly folds: number;
  readonly variants: readonly number[];
  readonly slots: number;
  readonly judge: Pick<Judge, "select">;
  readonly signal?: AbortSignal;
  readonly train: (member: MemberId, signal: AbortSignal) => Promise<TrainedMember>;
  /** Called whenever the variants that are out have changed. */
  readonly onDrop: (variants: readonly number[]) => void;
}

const isDivergence = (error: unknown): error is MlspecError =>
  error instanceof MlspecError && error.diagnostics[0].code === CODES.diverged;

export const keyOf = ({ variant, fold }: MemberId): string => `${variant}.${fold}`;

class Job {
  readonly standings: Standing[];
  private readonly endings = new Map<string, Ending>();
  private readonly running = new Map<string, { readonly variant: number; readonly stop: AbortController }>();
  /** How many folds are complete. */
  private complete = 0;
  private failure?: { readonly error: unknown };

  constructor(private readonly options: JobOptions) {
    this.standings = options.variants.map((variant) => ({ variant, members: [] }));
  }

  private get alive(): Standing[] {
    return this.standings.filter(({ dropped }) => !dropped);
  }

  /** The first fold's member that has not begun. Ahead of a comparison, the variant that leads so far goes first. */
  private next(): MemberId | undefined {
    const lossOf = ({ variant, members }: Standing): number => {
      const latest = this.endings.get(keyOf({ variant, fold: this.complete }));
      return latest && "loss" in latest ? meanLoss([...members, latest]) : Number.MAX_VALUE;
    };
    const ranked = this.alive.toSorted((a, b) => lossOf(a) - lossOf(b));
    for (let fold = this.complete; fold < this.options.folds; fold++) {
      for (const { variant } of ranked) {
        const key = keyOf({ variant, fold });
        if (!this.endings.has(key) && !this.running.has(key)) return { variant, fold };
      }
    }
    return undefined;
  }

  private drop(standing: Standing, reason: true | MlspecError): void {
    standing.dropped = reason;
    for (const { variant, stop } of this.running.values()) if (variant === standing.variant) stop.abort();
    this.announce();
  }

  private announce(): void {
    this.options.onDrop(this.standings.flatMap(({ variant, dropped }) => (dropped ? variant : [])));
  }

  /** When the last variant in the running has diverged, those that had lost to it compete again from the first fold. */
  private recallLosers(divergence: Ending): void {
    const losers = this.standings.filter(({ dropped }) => dropped === true);
    if (losers.length === 0 && divergence instanceof MlspecError) throw divergence;
    for (const loser of losers) {
      loser.dropped = undefined;
      loser.members.length = 0;
    }
    this.complete = 0;
    this.announce();
  }

  private completeFolds(): void {
    const { folds, judge } = this.options;
    while (this.complete < folds) {
      const { alive } = this;
      const endings = alive.map(({ variant }) => this.endings.get(keyOf({ variant, fold: this.complete })));
      if (!endings.every((ending) => ending !== undefined)) return;
      endings.forEach((ending, i) =>
        ending instanceof MlspecError ? this.drop(alive[i], ending) : alive[i].members.push(ending),
      );
      const rivals = this.alive;
      if (rivals.length === 0) this.recallLosers(endings[0]);
      else if (++this.complete < folds && rivals.length > 1)
        judge.select(rivals.map(({ members }) => members)).forEach((isKept, i) => isKept || this.drop(rivals[i], true));
    }
  }

  stopAll(error: unknown): void {
    this.failure ??= { error };
    for (const { stop } of this.running.values()) stop.abort(error);
  }

  /** One slot's work. */
  async work(): Promise<void> {
    for (let member; !this.failure && (member = this.next());) {
      const key = keyOf(member);
      const stop = new AbortController();
      this.running.set(key, { variant: member.variant, stop });
      try {
        const ending = await this.options.train(member, stop.signal).catch((error: unknown) => {
          if (isDivergence(error)) return error;
          throw error;
        });
        // A member may end before it hears that the job has failed, when no variant may be left to compare.
        if (this.failure) return;
        this.endings.set(key, ending);
        this.completeFolds();
        // Short members never wait for anything, and a signal is only heard in a turn of the event loop.
        await setImmediate();
      } catch (error) {
        if (!stop.signal.aborted || error !== stop.signal.reason) this.stopAll(error);
      } finally {
        this.running.delete(key);
      }
    }
  }

  finish(): Standing[] {
    if (this.failure) throw this.failure.error;
    return this.standings;
  }
}

/** Rejects only once every member has stopped. */
export async function runJob(options: JobOptions): Promise<Standing[]> {
  const { signal, slots } = options;
  signal?.throwIfAborted();
  const job = new Job(options);
  const stop = (): void => job.stopAll(signal?.reason);
  signal?.addEventListener("abort", stop);
  await Promise.all(Array.from({ length: slots }, () => job.work()));
  signal?.removeEventListener("abort", stop);
  return job.finish();
}
