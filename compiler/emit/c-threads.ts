// The threads of the generated C. `claim` is described in loops/ir.ts; wat-threads.ts does the same in WebAssembly.
import { MAX_PIECES } from "../lower/ir.js";

export const C_CLAIM = `/* Denormals are flushed while kernels run, since they are slow and no model needs them. */
#if defined(__x86_64__)
INLINE uint64_t get_mode(void) { return __builtin_ia32_stmxcsr(); }
INLINE void set_mode(uint64_t mode) { __builtin_ia32_ldmxcsr(mode); }
INLINE void relax(void) { __builtin_ia32_pause(); }
#define FLUSH 0x8040
#elif defined(__aarch64__)
INLINE uint64_t get_mode(void) { uint64_t mode; __asm__ volatile("mrs %0, fpcr" : "=r"(mode)); return mode; }
INLINE void set_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode)); }
INLINE void relax(void) { __asm__ volatile("isb"); }
#define FLUSH (1 << 24)
#else
INLINE uint64_t get_mode(void) { return 0; }
INLINE void set_mode(uint64_t mode) { (void)mode; }
INLINE void relax(void) {}
#define FLUSH 0
#endif

/* Turns of about 20 ns: before a waiting thread takes another's piece, before it starts to yield, and before it
   sleeps. A virtual core that has gone idle can take milliseconds to come back, so yielding goes on for as long. */
#define PATIENCE 100
#define SPINS 5000
#define YIELDS 150000

INLINE void wait_a_turn(int turn) {
  if (turn >= SPINS && turn % 256 == 0) sched_yield();
  relax();
}

#define PIECES ${MAX_PIECES}

struct member {
  _Alignas(64) unsigned claimed[PIECES]; /* the last wave in which each piece of this share was taken */
  _Alignas(64) struct team *team;
  size_t thread;
  unsigned wave; /* a wave is known by the number of pieces up to its end */
  int holding;
  pthread_t id;
};

struct team {
  char *m;
  size_t tape, end, threads, scratch, scratch_bytes, started;
  pthread_mutex_t lock;
  pthread_cond_t wake, called;
  _Alignas(64) unsigned done;
  unsigned sleepers;
  _Alignas(64) unsigned call; /* odd while a call is open to helpers */
  unsigned inside, idlers, stopping;
  struct member members[];
};

static __thread struct member *me;

#define READ(x) __atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define ADD(x, value) __atomic_add_fetch(&(x), value, __ATOMIC_SEQ_CST)

static void wake_all(struct team *t, pthread_cond_t *sleeping) {
  pthread_mutex_lock(&t->lock);
  pthread_cond_broadcast(sleeping);
  pthread_mutex_unlock(&t->lock);
}

static int take(struct member *self, size_t share, size_t piece) {
  unsigned *claimed = &self->team->members[share].claimed[piece], last = READ(*claimed);
  return self->holding = last < self->wave &&
    __atomic_compare_exchange_n(claimed, &last, self->wave, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

static size_t claim(size_t shares, size_t pieces) {
  struct member *self = me;
  struct team *t = self->team;
  if (t->threads == 1) return (self->holding = !self->holding) ? 0 : PIECES;
  if (!self->holding) self->wave += shares * pieces;
  else if (self->holding = 0, ADD(t->done, 1) == self->wave && READ(t->sleepers)) wake_all(t, &t->wake);
  for (size_t piece = 0; piece < pieces && self->thread < shares; piece++)
    if (take(self, self->thread, piece)) return self->thread * PIECES + piece;
  for (int turn = 0; turn < YIELDS; turn++) {
    if (READ(t->done) >= self->wave) return shares * PIECES;
    if (turn == PATIENCE)
      for (size_t i = shares * pieces; i-- > 0;)
        if (take(self, i % shares, i / shares)) return i % shares * PIECES + i / shares;
    wait_a_turn(turn);
  }
  pthread_mutex_lock(&t->lock);
  ADD(t->sleepers, 1);
  while (READ(t->done) < self->wave) pthread_cond_wait(&t->wake, &t->lock);
  ADD(t->sleepers, -1);
  pthread_mutex_unlock(&t->lock);
  return shares * PIECES;
}`;

export const C_ENTRY = `static void work(struct member *self) {
  struct team *t = (me = self)->team;
  uint64_t mode = get_mode();
  set_mode(mode | FLUSH);
  self->wave = 0;
  run(t->m, t->tape, t->end, t->threads, t->scratch + self->thread * t->scratch_bytes);
  set_mode(mode);
}

/* A helper joins each call that is still open when it looks, so a call never waits for one to wake. */
static void *help(void *member) {
  struct member *self = member;
  struct team *t = self->team;
  for (unsigned seen = 0; !READ(t->stopping);) {
    for (int turn = 0; turn < YIELDS && READ(t->call) == seen; turn++) wait_a_turn(turn);
    if (READ(t->call) == seen) {
      pthread_mutex_lock(&t->lock);
      ADD(t->idlers, 1);
      while (READ(t->call) == seen) pthread_cond_wait(&t->called, &t->lock);
      ADD(t->idlers, -1);
      pthread_mutex_unlock(&t->lock);
    }
    ADD(t->inside, 1);
    seen = READ(t->call);
    if (seen % 2 && self->thread < t->threads) work(self);
    ADD(t->inside, -1);
  }
  return NULL;
}

/* If the system gives fewer threads than asked for, the others take their shares. Null means none but the caller. */
struct team *mlspec_start(size_t threads) {
  struct team *t = aligned_alloc(64, sizeof *t + threads * sizeof(struct member));
  if (!t) return NULL;
  *t = (struct team){.started = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER, .called = PTHREAD_COND_INITIALIZER};
  for (size_t i = 0; i < threads; i++) t->members[i] = (struct member){.team = t, .thread = i};
  while (t->started < threads && pthread_create(&t->members[t->started].id, NULL, help, &t->members[t->started]) == 0) t->started++;
  return t;
}

void mlspec_stop(struct team *t) {
  ADD(t->stopping, 1);
  ADD(t->call, 2);
  wake_all(t, &t->called);
  for (size_t i = 1; i < t->started; i++) pthread_join(t->members[i].id, NULL);
  free(t);
}

void mlspec_run(char *m, size_t tape, size_t end, size_t threads, size_t scratch, size_t scratch_bytes, struct team *t) {
  if (!t || threads == 1) {
    struct team alone = {m, tape, end, 1, scratch};
    work(&(struct member){.team = &alone});
    return;
  }
  t->m = m, t->tape = tape, t->end = end, t->threads = threads, t->scratch = scratch, t->scratch_bytes = scratch_bytes;
  t->done = 0;
  for (size_t i = 0; i < threads; i++) __builtin_memset(t->members[i].claimed, 0, sizeof t->members[i].claimed);
  ADD(t->call, 1);
  if (READ(t->idlers)) wake_all(t, &t->called);
  work(&t->members[0]);
  ADD(t->call, 1);
  for (int turn = 0; READ(t->inside); turn++) turn < PATIENCE ? relax() : (void)sched_yield();
}

/* Huge pages, where they must be asked for: shuffled rows and wide weights would otherwise miss the TLB. */
void mlspec_advise(char *m, size_t bytes) {
#ifdef MADV_HUGEPAGE
  madvise(m, bytes, MADV_HUGEPAGE);
#endif
}
`;
