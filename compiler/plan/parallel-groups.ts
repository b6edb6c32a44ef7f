// A parallel group is a run of consecutive kernels that threads can work on with no barrier between them.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { buffersRead, buffersWritten, bytesPerElement, type Executable, type Kernel } from "./plan.js";

/** Whether two buffers may have bytes in common. */
export type Overlap = (a: string, b: string) => boolean;

/** Before the arena is laid out, a buffer overlaps only itself. */
export const overlapByName: Overlap = (a, b) => a === b;

/** After the arena is laid out, temporaries share bytes. A buffer whose address comes with the call may lie anywhere. */
export function overlapByBytes({ buffers, precision }: Executable): Overlap {
  const extents = new Map(
    buffers.map(({ name, offset, elements }) => [
      name,
      typeof offset === "number"
        ? { start: offset, end: offset + elements * bytesPerElement(precision) }
        : { start: 0, end: Infinity },
    ]),
  );
  return (a, b) => {
    const first = extents.get(a) ?? bug("a kernel names an unknown buffer");
    const second = extents.get(b) ?? bug("a kernel names an unknown buffer");
    return first.start < second.end && second.start < first.end;
  };
}

/**
 * A whole kernel, or one phase of a lowered kernel with the most threads that the phase will use. A phase is taken to
 * read and write all that its kernel does, so the phases of one kernel depend on each other.
 */
type Work = Kernel | { readonly kernel: Kernel; readonly threads: number };

interface Footprint {
  readonly reads: readonly string[];
  readonly writes: readonly string[];
  readonly isSerial: boolean;
}

function footprintOf(work: Work): Footprint {
  const kernel = "kernel" in work ? work.kernel : work;
  const isSerial = "threads" in work && work.threads === 1;
  return { reads: buffersRead(kernel), writes: buffersWritten(kernel), isSerial };
}

/** The dependence rule: a read after a write, a write after a write, or a write after a read. */
function needsBarrier(earlier: Footprint, later: Footprint, overlap: Overlap): boolean {
  // One thread runs all of a group's single-threaded phases, in order.
  if (earlier.isSerial && later.isSerial) return false;
  const meet = (a: readonly string[], b: readonly string[]): boolean => a.some((x) => b.some((y) => overlap(x, y)));
  return meet(earlier.writes, later.reads) || meet(earlier.writes, later.writes) || meet(earlier.reads, later.writes);
}

/** Keeps the order of `work`, and starts a new group at each item that depends on one in the current group. */
export function findParallelGroups<T extends Work>(work: readonly T[], overlap: Overlap): T[][] {
  const groups: T[][] = [[]];
  let current: Footprint[] = [];
  for (const item of work) {
    const footprint = footprintOf(item);
    if (current.some((earlier) => needsBarrier(earlier, footprint, overlap))) {
      groups.push([]);
      current = [];
    }
    groups[groups.length - 1].push(item);
    current.push(footprint);
  }
  return groups;
}
