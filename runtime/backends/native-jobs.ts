// The native back end's threads for jobs. They are a small library of their own, the same for every model. A thread
// writes the ticket of a finished job to a pipe, which the event loop watches.
import { Socket } from "node:net";
import type { Code } from "../../compiler/pipeline.js";
import type { Background, Job, SharedCode } from "./backend.js";
import type { Koffi } from "./installed.js";
import { JobQueue, loadEachOnce, MAX_POSTED, type StartThreads } from "./job-queue.js";
import { allocate, loadCode, loadIn, loadLibrary, type SharedLibrary } from "./library.js";
import type { Toolchain } from "./toolchain.js";

const TICKET_BYTES = 4;

const SOURCE = `#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define CAPACITY ${MAX_POSTED}

typedef void entry(char *m, size_t commands, size_t end, size_t scratch);

struct job { entry *code; char *m; size_t commands, end, scratch; unsigned ticket; };

struct queue {
  pthread_mutex_t lock;
  pthread_cond_t posted;
  size_t head, tail, started;
  int stopping, pipe[2];
  struct job ring[CAPACITY];
  pthread_t threads[];
};

static void *serve(void *queue) {
  struct queue *q = queue;
  for (;;) {
    pthread_mutex_lock(&q->lock);
    while (q->head == q->tail && !q->stopping) pthread_cond_wait(&q->posted, &q->lock);
    if (q->stopping) return pthread_mutex_unlock(&q->lock), NULL;
    struct job job = q->ring[q->head++ % CAPACITY];
    pthread_mutex_unlock(&q->lock);
    job.code(job.m, job.commands, job.end, job.scratch);
    while (write(q->pipe[1], &job.ticket, ${TICKET_BYTES}) < 0 && errno == EINTR) {}
  }
}

/* The pipe's reading end is the caller's to close. */
void mlspec_stop(struct queue *q) {
  pthread_mutex_lock(&q->lock);
  q->stopping = 1;
  pthread_mutex_unlock(&q->lock);
  pthread_cond_broadcast(&q->posted);
  for (size_t i = 0; i < q->started; i++) pthread_join(q->threads[i], NULL);
  close(q->pipe[1]);
  free(q);
}

/* Works with as many threads as the system gives. Null means none. */
struct queue *mlspec_start(size_t threads) {
  struct queue *q = calloc(1, sizeof *q + threads * sizeof(pthread_t));
  if (!q || pipe(q->pipe)) return free(q), NULL;
  for (int i = 0; i < 2; i++) fcntl(q->pipe[i], F_SETFD, FD_CLOEXEC);
  pthread_mutex_init(&q->lock, NULL);
  pthread_cond_init(&q->posted, NULL);
  while (q->started < threads && pthread_create(&q->threads[q->started], NULL, serve, q) == 0) q->started++;
  if (q->started > 0) return q;
  close(q->pipe[0]);
  mlspec_stop(q);
  return NULL;
}

int mlspec_pipe(struct queue *q) { return q->pipe[0]; }

void mlspec_post(struct queue *q, unsigned ticket, entry *code, char *m, size_t origin, size_t commands, size_t end, size_t scratch) {
  pthread_mutex_lock(&q->lock);
  q->ring[q->tail++ % CAPACITY] = (struct job){code, m + origin, commands, end, scratch, ticket};
  pthread_mutex_unlock(&q->lock);
  pthread_cond_signal(&q->posted);
}

void mlspec_run(entry *code, char *m, size_t origin, size_t commands, size_t end, size_t scratch) {
  code(m + origin, commands, end, scratch);
}
`;

type JobArguments = [code: unknown, memory: Uint8Array, origin: number, start: number, end: number, scratch: number];

/** `queue` is an opaque pointer, which `start` gives. */
interface QueueLibrary {
  start(threads: number): unknown;
  pipe(queue: unknown): number;
  post(queue: unknown, ticket: number, ...job: JobArguments): void;
  run(...job: JobArguments): void;
  stop(queue: unknown): void;
}

function bind(library: SharedLibrary): QueueLibrary {
  const job = "void *, void *, size_t, size_t, size_t, size_t";
  return {
    start: library.func("void *mlspec_start(size_t)"),
    pipe: library.func("int mlspec_pipe(void *)"),
    post: library.func(`void mlspec_post(void *, unsigned int, ${job})`),
    run: library.func(`void mlspec_run(${job})`),
    stop: library.func("void mlspec_stop(void *)"),
  };
}

export async function shareNative(
  koffi: Koffi,
  toolchain: Toolchain,
  codes: readonly Code[],
  /** A memory, or the size of one to allocate. */
  wanted: number | Pick<SharedCode, "buffer" | "base">,
  background?: Background,
): Promise<SharedCode> {
  const loadEntry = async (code: Code, signal?: AbortSignal): Promise<unknown> =>
    (await loadCode(koffi, toolchain, code, signal)).func("void *mlspec_entry(void)")();
  const built = await loadIn(background, async (signal) => {
    const entries = loadEachOnce(codes, (code) => loadEntry(code, signal));
    const loading = [entries, loadLibrary(koffi, toolchain, SOURCE, signal)] as const;
    // Neither build is left running if the other fails.
    await Promise.allSettled(loading);
    return { entries: await loading[0], library: bind(await loading[1]) };
  });
  const { buffer, base } = typeof wanted === "number" ? allocate(koffi, wanted) : wanted;
  const memory = new Uint8Array(buffer, base, 1);
  const toArguments = (job: Job): JobArguments => [
    built().entries[job.code],
    memory,
    job.origin,
    job.start,
    job.end,
    job.scratch,
  ];

  const start: StartThreads = (threads, events) => {
    const { library } = built();
    const queue = library.start(threads);
    if (!queue) return Promise.resolve(undefined);
    const pipe = new Socket({ fd: library.pipe(queue), readable: true, writable: false }).unref();
    // A ticket is written at once and a read has room for all, so a chunk holds whole tickets.
    pipe.on("data", (tickets: Buffer) => {
      for (let at = 0; at < tickets.length; at += TICKET_BYTES) events.finished(tickets.readUInt32LE(at));
    });
    return Promise.resolve({
      post: (ticket, job) => library.post(queue, ticket, ...toArguments(job)),
      keepAlive: (isWanted) => void (isWanted ? pipe.ref() : pipe.unref()),
      stop() {
        library.stop(queue);
        pipe.destroy();
        return Promise.resolve();
      },
    });
  };
  const run = (job: Job): void => built().library.run(...toArguments(job));
  const add: SharedCode["add"] = async (code, signal) => {
    const entry = await loadEntry(code, signal);
    return built().entries.push(entry) - 1;
  };
  // Libraries stay loaded, so there is nothing to remove.
  return new JobQueue(buffer, base, run, start, add, () => {});
}
