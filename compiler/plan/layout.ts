// Places every buffer in one arena. Temporaries whose lives do not meet share their bytes.
import type { Fused } from "./fuse.js";
import { ALIGNMENT, readsOf, roundUp, writesOf, type Buffer, type Kernel } from "./plan.js";

export interface State {
  readonly name: string;
  readonly elements: number;
}

/**
 * Numbers the runs of kernels that do not depend on each other. Lives are measured in these waves and not in
 * kernels, so that sharing bytes never costs a barrier.
 */
function wavesOf(kernels: readonly Kernel[]): number[] {
  let wave = 0;
  let [read, written] = [new Set<string>(), new Set<string>()];
  return kernels.map((kernel) => {
    const [reads, writes] = [readsOf(kernel), writesOf(kernel)];
    if (reads.some((name) => written.has(name)) || writes.some((name) => read.has(name) || written.has(name))) {
      [wave, read, written] = [wave + 1, new Set(), new Set()];
    }
    reads.forEach((name) => read.add(name));
    writes.forEach((name) => written.add(name));
    return wave;
  });
}

export function layOut(
  states: readonly State[],
  programs: readonly Fused[],
  elementBytes: number,
): { arena: number; buffers: Buffer[] } {
  const bytes = (elements: number): number => roundUp(elements * elementBytes, ALIGNMENT);
  const buffers: Buffer[] = [];
  let fixed = 0;
  for (const { name, elements } of [...states, ...programs.flatMap((p) => p.temporaries.filter((t) => t.pinned))]) {
    buffers.push({ name, elements, offset: fixed });
    fixed += bytes(elements);
  }

  let arena = fixed;
  for (const { kernels, temporaries } of programs) {
    const waves = wavesOf(kernels);
    const lives = new Map<string, { first: number; last: number }>();
    for (const [i, kernel] of kernels.entries()) {
      for (const name of [...writesOf(kernel), ...readsOf(kernel)]) {
        lives.set(name, { first: lives.get(name)?.first ?? waves[i], last: waves[i] });
      }
    }
    const placed: { first: number; last: number; start: number; end: number }[] = [];
    // Largest first, each at the lowest offset that is free for its whole life.
    for (const { name, elements } of temporaries.filter((t) => !t.pinned).sort((a, b) => b.elements - a.elements)) {
      const { first, last } = lives.get(name) ?? { first: 0, last: 0 };
      let start = fixed;
      for (const other of placed.filter((p) => p.first <= last && first <= p.last).sort((a, b) => a.start - b.start)) {
        if (start + bytes(elements) > other.start) start = Math.max(start, other.end);
      }
      placed.push({ first, last, start, end: start + bytes(elements) });
      buffers.push({ name, elements, offset: start });
      arena = Math.max(arena, start + bytes(elements));
    }
  }
  return { arena, buffers };
}
