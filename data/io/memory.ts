import { readFileSync } from "node:fs";
import { totalmem } from "node:os";

/** The bytes of memory that the machine has, or the container's limit if that is lower. */
export const availableMemory = (): number => Math.min(totalmem(), process.constrainedMemory() || Infinity);

/** The bytes of address space that this process may have, as `ulimit -v` sets them. Undefined without such a limit. */
export function addressLimit(): number | undefined {
  try {
    return Number(/^Max address space +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1]) || undefined;
  } catch {
    // Only Linux has this file.
    return undefined;
  }
}
