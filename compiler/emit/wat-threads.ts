// The threads of the generated WebAssembly. `claim` is described in lower/ir.ts; c-threads.ts does the same in C.
import { MAX_SUBRANGES } from "../lower/ir.js";

/**
 * The threads' 32-bit words, from the address that the module imports as `control`. All are zero when a call
 * starts. From `claimed` on, each thread's range has a cache line, which holds the last parallel group in which each
 * of its subranges was taken.
 */
export const CONTROL = { done: 0, sleepers: 4, failed: 8, claimed: 64 } as const;

export const controlBytes = (threads: number): number => CONTROL.claimed + 64 * threads;

/** WebAssembly has no pause instruction, so a spin takes under a nanosecond, and a short wait is thousands of them. */
const SPINS_TO_STEAL = 3000;
/** Nor can it yield, so a waiting thread goes from spinning straight to sleeping. */
const SPINS_TO_SLEEP = 150_000;

const word = (operation: string, name: keyof typeof CONTROL, ...operands: string[]): string =>
  `(${[operation, `offset=${CONTROL[name]}`, "(global.get $control)", ...operands].join(" ")})`;

// A sleeping thread wakes each tenth of a second to see whether another thread has failed.
export const WAT_CLAIM = `(import "env" "control" (global $control i32))
(import "env" "thread" (global $thread i32))
(global $team (mut i32) (i32.const 0))
(global $group (mut i32) (i32.const 0))
(global $holding (mut i32) (i32.const 0))

(func $number (param $range i32) (param $subrange i32) (result i32)
  (i32.add (i32.mul (local.get $range) (i32.const ${MAX_SUBRANGES})) (local.get $subrange)))

(func $take (param $range i32) (param $subrange i32) (result i32) (local $at i32) (local $last i32)
  (local.set $at (i32.add (global.get $control)
    (i32.add (i32.shl (local.get $range) (i32.const 6)) (i32.shl (local.get $subrange) (i32.const 2)))))
  (local.set $last (i32.atomic.load offset=${CONTROL.claimed} (local.get $at)))
  (if (i32.lt_u (local.get $last) (global.get $group))
    (then (global.set $holding (i32.eq (local.get $last)
      (i32.atomic.rmw.cmpxchg offset=${CONTROL.claimed} (local.get $at) (local.get $last) (global.get $group))))))
  (global.get $holding))

(func $claim (param $ranges i32) (param $subranges i32) (result i32)
  (local $spins i32) (local $i i32) (local $range i32) (local $subrange i32) (local $done i32)
  (if (i32.eq (global.get $team) (i32.const 1))
    (then
      (global.set $holding (i32.eqz (global.get $holding)))
      (return (call $number (i32.eqz (global.get $holding)) (i32.const 0)))))
  (local.set $i (i32.mul (local.get $ranges) (local.get $subranges)))
  (if (global.get $holding)
    (then
      (global.set $holding (i32.const 0))
      (if (i32.eq (i32.add ${word("i32.atomic.rmw.add", "done", "(i32.const 1)")} (i32.const 1)) (global.get $group))
        (then (if ${word("i32.atomic.load", "sleepers")}
          (then (drop ${word("memory.atomic.notify", "done", "(i32.const -1)")}))))))
    (else (global.set $group (i32.add (global.get $group) (local.get $i)))))
  (if (i32.lt_u (global.get $thread) (local.get $ranges))
    (then (loop $own
      (if (call $take (global.get $thread) (local.get $subrange))
        (then (return (call $number (global.get $thread) (local.get $subrange)))))
      (local.set $subrange (i32.add (local.get $subrange) (i32.const 1)))
      (br_if $own (i32.lt_u (local.get $subrange) (local.get $subranges))))))
  (loop $wait
    (local.set $done ${word("i32.atomic.load", "done")})
    (if (i32.ge_u (local.get $done) (global.get $group))
      (then (return (call $number (local.get $ranges) (i32.const 0)))))
    (local.set $spins (i32.add (local.get $spins) (i32.const 1)))
    (if (i32.eq (local.get $spins) (i32.const ${SPINS_TO_STEAL}))
      (then (loop $others
        (local.set $i (i32.sub (local.get $i) (i32.const 1)))
        (local.set $range (i32.rem_u (local.get $i) (local.get $ranges)))
        (local.set $subrange (i32.div_u (local.get $i) (local.get $ranges)))
        (if (call $take (local.get $range) (local.get $subrange))
          (then (return (call $number (local.get $range) (local.get $subrange)))))
        (br_if $others (local.get $i)))))
    (br_if $wait (i32.lt_u (local.get $spins) (i32.const ${SPINS_TO_SLEEP})))
    (if ${word("i32.atomic.load", "failed")} (then (unreachable)))
    (drop ${word("i32.atomic.rmw.add", "sleepers", "(i32.const 1)")})
    (drop ${word("memory.atomic.wait32", "done", "(local.get $done)", "(i64.const 100000000)")})
    (drop ${word("i32.atomic.rmw.sub", "sleepers", "(i32.const 1)")})
    (br $wait))
  (unreachable))`;

export const WAT_ENTRY = `(func (export "run") (param $commands i32) (param $end i32) (param $threads i32) (param $scratch i32)
  (global.set $team (local.get $threads))
  (global.set $group (i32.const 0))
  (call $run (local.get $commands) (local.get $end) (local.get $threads) (local.get $scratch)))`;

/** Each thread has an instance of its own, and so its own origin. */
export const WAT_ORIGIN = "(global $origin (mut i32) (i32.const 0))";

/** The entry point of relocatable code. */
export const WAT_JOB_ENTRY = `(func (export "run") (param $origin i32) (param $commands i32) (param $end i32) (param $scratch i32)
  (global.set $origin (local.get $origin))
  (call $run (local.get $commands) (local.get $end) (local.get $scratch)))`;

/** The entry point of single-threaded code. */
export const WAT_PLAIN_ENTRY = `(func (export "run") (param $commands i32) (param $end i32) (param $scratch i32)
  (call $run (local.get $commands) (local.get $end) (local.get $scratch)))`;
