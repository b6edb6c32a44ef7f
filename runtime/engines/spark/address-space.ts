// `spark.executor.pyspark.memory` and YARN's check of virtual memory limit a worker's address space, and not the memory
// that it uses. mlspec_executor.py starts Node so that it reserves little; these are the errors when that is too much.
import { diagnose, fail, MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { byteSize } from "../../../grammar/diagnostics/wording.js";

const NEWER_NODE = "Node before 20.15 reserves 10 GiB for each WebAssembly memory";

export function addressLimitError(host: string, bytes: number): MlspecError {
  return new MlspecError([
    diagnose(
      "tooLarge",
      `a worker on ${host} needs more address space than the ${byteSize(bytes)} that it may have`,
      undefined,
      `unset \`spark.executor.pyspark.memory\`, or raise it: an executor's cores divide it, and each needs 0.7 GiB beside its rows. ${NEWER_NODE}`,
    ),
  ]);
}

/** Fails if Spark's output shows that such a limit ended a worker. */
export function checkForAddressLimit(text: string): void {
  const found = /mlspec is limited to (\d+) bytes of address space on (\S+)$/m.exec(text);
  if (found) throw addressLimitError(found[2], Number(found[1]));
  if (/(beyond|exceeding)\W+(the\W+)?virtual\W+memory limit/i.test(text))
    fail(
      "tooLarge",
      "YARN ended an executor for its virtual memory",
      undefined,
      `set \`yarn.nodemanager.vmem-check-enabled\` to false, or raise \`spark.executor.memoryOverhead\`; ${NEWER_NODE}`,
    );
}
