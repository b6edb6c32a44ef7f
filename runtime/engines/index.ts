// Starts the engine that a spec names. A new engine is listed here.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, fail } from "../../grammar/diagnostics/diagnostic.js";
import type { EngineOptions, ExecutionEnvironment } from "./environment.js";
import { localEnvironment } from "./local/local.js";
import { findLauncher } from "./mpi/launcher.js";

/**
 * Runs `work` in the engine's environment, and then closes the environment. The result must be plain data, since MPI
 * sends it to every rank.
 */
export async function withEngine<T>(
  { spec, at }: LocatedSpec,
  options: EngineOptions,
  work: (environment: ExecutionEnvironment) => Promise<T>,
): Promise<T> {
  const { engine, master } = spec.distribute;
  if (options.conf?.length && engine !== "spark")
    fail("badOption", "Spark's settings have no effect without Spark", undefined, "set `distribute.engine = spark`");
  const within = (environment: ExecutionEnvironment): Promise<T> =>
    work(environment).finally(() => environment.close());
  if (engine === "local") {
    const launcher = findLauncher();
    // srun also starts tasks that are meant to be independent.
    if (launcher?.library && launcher.size > 1) {
      const message = "every rank of this MPI job trains by itself";
      options.onWarning?.(
        diagnose("suspicious", message, at(["distribute", "engine"]), "set `distribute.engine = mpi`"),
      );
    }
    return within(localEnvironment(options.signal));
  }
  const { clusterEnvironment } = await import("./cluster/environment.js");
  switch (engine) {
    case "spark": {
      const { openSpark } = await import("./spark/engine.js");
      return within(clusterEnvironment(await openSpark(master, options), options.signal));
    }
    case "mpi": {
      const { onFirstRank } = await import("./mpi/engine.js");
      return onFirstRank((cluster) => within(clusterEnvironment(cluster, options.signal)));
    }
  }
}
