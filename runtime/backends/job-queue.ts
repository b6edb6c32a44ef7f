// What both back ends do alike to run jobs on threads. Nobody polls: an idle thread sleeps until a job is posted, and
// a finished job wakes the event loop.
import type { Code } from "../../compiler/pipeline.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Job, SharedCode } from "./backend.js";

/** The most jobs that the threads hold at once: a power of 2, far above the cores. Further jobs wait in JavaScript. */
export const MAX_POSTED = 1024;

/** Started threads, which take the posted jobs in order. */
export interface JobThreads {
  /** `ticket` is below `MAX_POSTED`, and no unfinished job has the same. */
  post(ticket: number, job: Job): void;
  /** Whether the threads keep the process from exiting. They start without doing so. */
  keepAlive(isWanted: boolean): void;
  /** No job may be unfinished. */
  stop(): Promise<void>;
}

export interface JobEvents {
  finished(ticket: number, error?: Error): void;
  /** The threads have ended unasked, and will finish no more jobs. */
  lost(error: Error): void;
}

/** Gives undefined if the system gives no thread at all. */
export type StartThreads = (threads: number, events: JobEvents) => Promise<JobThreads | undefined>;

interface Submission {
  readonly job: Job;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** Loads relocatable codes side by side. Equal codes share one result. */
export function loadEachOnce<T>(codes: readonly Code[], load: (code: Code) => Promise<T>): Promise<T[]> {
  if (codes.some(({ module }) => !module.relocatable)) bug("code that shares a memory must be relocatable");
  const loading = new Map<string, Promise<T>>();
  return Promise.all(
    codes.map((code) => {
      const loaded = loading.get(code.text) ?? load(code);
      loading.set(code.text, loaded);
      return loaded;
    }),
  );
}

export class JobQueue implements SharedCode {
  private threads?: JobThreads;
  private readonly posted = new Map<number, Submission>();
  private readonly waiting: Submission[] = [];
  private readonly freeTickets = Array.from({ length: MAX_POSTED }, (_, ticket) => ticket);
  private onIdle?: () => void;
  /** Starts and stops wait for each other on this chain. */
  private change = Promise.resolve();

  constructor(
    readonly buffer: ArrayBufferLike,
    readonly base: number,
    readonly run: (job: Job) => void,
    private readonly start: StartThreads,
    readonly add: SharedCode["add"],
    readonly remove: SharedCode["remove"],
  ) {}

  submit(job: Job): Promise<void> {
    return new Promise((resolve, reject) => {
      if (!this.threads) {
        // From the event loop, since a chain of settled promises would starve timers and signals.
        this.run(job);
        setImmediate(resolve);
      } else if (this.posted.size === MAX_POSTED) this.waiting.push({ job, resolve, reject });
      else this.post({ job, resolve, reject });
    });
  }

  private post(submission: Submission): void {
    const ticket = this.freeTickets.at(-1) ?? bug("too many jobs are posted");
    this.threads?.post(ticket, submission.job);
    if (this.posted.size === 0) this.threads?.keepAlive(true);
    this.freeTickets.pop();
    this.posted.set(ticket, submission);
  }

  private finish(ticket: number, error?: Error): void {
    const submission = this.posted.get(ticket);
    if (!submission) return;
    this.posted.delete(ticket);
    this.freeTickets.push(ticket);
    if (error) submission.reject(error);
    else submission.resolve();
    const next = this.waiting.shift();
    if (next) this.post(next);
    if (this.posted.size > 0) return;
    this.threads?.keepAlive(false);
    this.onIdle?.();
  }

  private abandon(error: Error): void {
    this.threads = undefined;
    for (const { reject } of this.waiting.splice(0)) reject(error);
    for (const ticket of [...this.posted.keys()]) this.finish(ticket, error);
  }

  /** With one thread wanted, the calling thread is that one. */
  startThreads(threads: number): Promise<void> {
    const events: JobEvents = {
      finished: (ticket, error) => this.finish(ticket, error),
      lost: (error) => this.abandon(error),
    };
    return (this.change = this.change.then(async () => {
      if (threads > 1) this.threads ??= await this.start(threads, events);
    }));
  }

  stopThreads(): Promise<void> {
    return (this.change = this.change.then(async () => {
      while (this.posted.size > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
      const { threads } = this;
      this.threads = undefined;
      await threads?.stop();
    }));
  }
}
