// YARN's check of virtual memory limits a worker's address space, and not the memory that it uses. java/Launcher.java
// starts Node so that it reserves little; this is the error when that is too much.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";

/** Fails if Spark's output shows that such a limit ended a worker. */
export function checkForAddressLimit(text: string): void {
  if (/(beyond|exceeding)\W+(the\W+)?virtual\W+memory limit/i.test(text))
    fail(
      "tooLarge",
      "YARN ended an executor for its virtual memory",
      undefined,
      "set `yarn.nodemanager.vmem-check-enabled` to false, or raise `spark.executor.memoryOverhead`; Node before 20.15 reserves 10 GiB for each WebAssembly memory",
    );
}
