// The threads of the generated C. `claim` is described in loops/ir.ts; wat-threads.ts does the same in WebAssembly.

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

/* Turns of about 20 ns: before a waiting thread takes another's share, and before it sleeps. */
#define PATIENCE 100
#define SPINS 5000

struct member {
  _Alignas(64) unsigned claimed; /* the last wave whose share of this number was taken */
  _Alignas(64) struct team *team;
  size_t thread;
  unsigned wave; /* a wave is known by the number of shares up to its end */
  int holding;
  pthread_t id;
};

struct team {
  char *m;
  size_t tape, end, threads, scratch, scratch_bytes;
  struct member *members;
  pthread_mutex_t lock;
  pthread_cond_t wake;
  _Alignas(64) unsigned done;
  unsigned sleepers;
};

static __thread struct member *me;

#define READ(x) __atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define ADD(x, value) __atomic_add_fetch(&(x), value, __ATOMIC_SEQ_CST)

static int take(struct member *self, size_t share) {
  unsigned *claimed = &self->team->members[share].claimed, last = READ(*claimed);
  return self->holding = last < self->wave &&
    __atomic_compare_exchange_n(claimed, &last, self->wave, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

static size_t claim(size_t shares) {
  struct member *self = me;
  struct team *t = self->team;
  if (t->threads == 1) return !(self->holding = !self->holding);
  if (!self->holding) {
    self->wave += shares;
    if (self->thread < shares && take(self, self->thread)) return self->thread;
  } else if (self->holding = 0, ADD(t->done, 1) == self->wave && READ(t->sleepers)) {
    pthread_mutex_lock(&t->lock);
    pthread_cond_broadcast(&t->wake);
    pthread_mutex_unlock(&t->lock);
  }
  for (int turn = 0; turn < SPINS; turn++) {
    if (READ(t->done) >= self->wave) return shares;
    if (turn == PATIENCE)
      for (size_t share = 0; share < shares; share++)
        if (take(self, share)) return share;
    relax();
  }
  pthread_mutex_lock(&t->lock);
  ADD(t->sleepers, 1);
  while (READ(t->done) < self->wave) pthread_cond_wait(&t->wake, &t->lock);
  ADD(t->sleepers, -1);
  pthread_mutex_unlock(&t->lock);
  return shares;
}`;

export const C_ENTRY = `static void *work(void *member) {
  struct team *t = (me = member)->team;
  uint64_t mode = get_mode();
  set_mode(mode | FLUSH);
  run(t->m, t->tape, t->end, t->threads, t->scratch + me->thread * t->scratch_bytes);
  set_mode(mode);
  return NULL;
}

/* Threads live for one call. If the system gives fewer than asked for, the others take their shares. */
void mlspec_run(char *m, size_t tape, size_t end, size_t threads, size_t scratch, size_t scratch_bytes) {
  struct member members[threads];
  struct team t = {m, tape, end, threads, scratch, scratch_bytes, members, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
  for (size_t i = 0; i < threads; i++) members[i] = (struct member){0, &t, i};
  size_t started = 1;
  while (started < threads && pthread_create(&members[started].id, NULL, work, &members[started]) == 0) started++;
  work(&members[0]);
  for (size_t i = 1; i < started; i++) pthread_join(members[i].id, NULL);
  pthread_cond_destroy(&t.wake);
  pthread_mutex_destroy(&t.lock);
}
`;
