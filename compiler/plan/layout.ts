// Places every buffer in one arena. Temporaries whose lives do not meet share their bytes.
import { ROLES, type Graph, type Role } from "../graph/graph.js";
import { VECTOR_SLOTS } from "../graph/operations.js";
import { countElements } from "../graph/view.js";
import type { Fused } from "./fuse.js";
import { ALIGNMENT, buffersRead, buffersWritten, roundUp, type Buffer, type Kernel } from "./plan.js";

export interface State {
  readonly name: string;
  readonly elements: number;
  readonly role: Role;
}

/** The buffers that outlive a call: by role, and then in order of first use. */
export function collectStates(graphs: readonly Graph[]): State[] {
  const states = new Map<string, State>();
  for (const node of graphs.flatMap(({ nodes }) => nodes)) {
    if (node.op === "state")
      states.set(node.name, { name: node.name, elements: countElements(node.shape), role: node.role });
  }
  return [...states.values()].sort((a, b) => ROLES.indexOf(a.role) - ROLES.indexOf(b.role));
}

/**
 * A large buffer is followed by a gap of an odd number of cache lines. A kernel walks several buffers in step, and
 * if they lay a multiple of 4 KiB apart, the CPU would make each load wait for the store before it.
 */
function footprint(elements: number, elementBytes: number): number {
  const bytes = roundUp(elements * elementBytes, ALIGNMENT);
  return bytes < 8192 ? bytes : bytes + 21 * ALIGNMENT;
}

/** The elements that some states take up, with the gaps between them. The gaps stay zero. */
export function spanOf(states: readonly Pick<State, "elements">[], elementBytes: number): number {
  return states.reduce((sum, { elements }) => sum + footprint(elements, elementBytes) / elementBytes, 0);
}

/**
 * Numbers the runs of kernels that do not depend on each other. Lives are measured in these waves and not in
 * kernels, so that sharing bytes never costs a barrier.
 */
function wavesOf(kernels: readonly Kernel[]): number[] {
  let wave = 0;
  let read = new Set<string>();
  let written = new Set<string>();
  return kernels.map((kernel) => {
    const reads = buffersRead(kernel);
    const writes = buffersWritten(kernel);
    if (reads.some((name) => written.has(name)) || writes.some((name) => read.has(name) || written.has(name))) {
      wave = wave + 1;
      read = new Set();
      written = new Set();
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
  const bytes = (elements: number): number => footprint(elements, elementBytes);
  const buffers: Buffer[] = [];
  let fixed = 0;
  for (const { name, elements } of [...states, ...programs.flatMap((p) => p.temporaries.filter((t) => t.pinned))]) {
    const slot = VECTOR_SLOTS.find(
      (each) => each === name && states.some((state) => state.name === name && state.role === "vector"),
    );
    buffers.push({ name, elements, offset: slot ?? fixed });
    if (!slot) fixed += bytes(elements);
  }

  let arena = fixed;
  for (const { kernels, temporaries } of programs) {
    const waves = wavesOf(kernels);
    const lives = new Map<string, { first: number; last: number }>();
    for (const [i, kernel] of kernels.entries()) {
      for (const name of [...buffersWritten(kernel), ...buffersRead(kernel)]) {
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
