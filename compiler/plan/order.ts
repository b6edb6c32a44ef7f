// Sorts a program's kernels topologically.
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import type { Graph } from "../graph/graph.js";
import { buffersRead, buffersWritten, type Kernel } from "./plan.js";

/**
 * The writer of a temporary comes before its readers, and the readers of a state before the kernel that updates it.
 * Precondition: no buffer has two writers.
 */
export function orderKernels(kernels: readonly Kernel[], { assignments }: Graph): Kernel[] {
  const states = new Set(assignments.map(({ state }) => state));
  const writers = new Map(
    kernels.flatMap((kernel) => buffersWritten(kernel).map((name): [string, Kernel] => [name, kernel])),
  );
  const predecessors = new Map(kernels.map((kernel) => [kernel, new Set<Kernel>()]));
  for (const reader of kernels) {
    for (const name of buffersRead(reader)) {
      const writer = writers.get(name);
      if (!writer || writer === reader) continue;
      if (states.has(name)) predecessors.get(writer)?.add(reader);
      else predecessors.get(reader)?.add(writer);
    }
  }
  const ordered = new Set<Kernel>();
  const entered = new Set<Kernel>();
  const place = (kernel: Kernel): void => {
    if (ordered.has(kernel)) return;
    if (entered.has(kernel)) bug("kernels wait for each other");
    entered.add(kernel);
    predecessors.get(kernel)?.forEach(place);
    ordered.add(kernel);
  };
  kernels.forEach(place);
  return [...ordered];
}
