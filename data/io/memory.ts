import { totalmem } from "node:os";

/** The machine's, or the container's. */
export const availableMemory = (): number => Math.min(totalmem(), process.constrainedMemory() || Infinity);
