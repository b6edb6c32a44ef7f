import { totalmem } from "node:os";

/** The bytes of memory that the machine has, or the container's limit if that is lower. */
export const availableMemory = (): number => Math.min(totalmem(), process.constrainedMemory() || Infinity);
