import { availableParallelism } from "node:os";

export const CORES = availableParallelism();

/**
 * How long a thread spins at a barrier before it sleeps, in turns of about 20 ns. Waking takes some 50 us on a
 * virtual machine, so it spins for twice that; but with more threads than cores, spinning only delays the others.
 */
export const spinsFor = (threads: number): number => (threads <= CORES ? 5000 : 20);
