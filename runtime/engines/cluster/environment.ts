// A run on a cluster, whichever engine it is.
import type { ReadOptions } from "../../../data/batch.js";
import { mergeDataWarnings, noDataWarnings, reportDataWarnings } from "../../../data/features/encode/data-warnings.js";
import { Encoder, type InputSchema } from "../../../data/features/encode/encoder.js";
import type { ValidatedData, ValidateOptions } from "../../../data/features/encode/validate.js";
import { dataName } from "../../../data/read.js";
import { diagnose } from "../../../grammar/diagnostics/diagnostic.js";
import { count } from "../../../grammar/diagnostics/wording.js";
import { mergeTallies } from "../../metrics/metrics.js";
import type { ExecutionEnvironment, ReadData } from "../environment.js";
import type { Cluster } from "./cluster.js";
import { Dataset } from "./dataset.js";
import { survey } from "./survey.js";
import { TEST, VALIDATE } from "./worker.js";

/** Warns of what the data has that training did not, and counts the rows. */
export async function validateOnCluster(
  dataset: Dataset,
  known: InputSchema,
  warn: ReadOptions["warn"],
  predicting?: ValidateOptions["predicting"],
): Promise<Omit<ValidatedData, "dataWarnings">> {
  const replies = (await dataset.scan(VALIDATE, { known, predicting })).map(({ reply }) => reply);
  const oddities = replies.reduce((all, reply) => mergeDataWarnings(all, reply.dataWarnings), noDataWarnings());
  for (const warning of reportDataWarnings(oddities, known.profile)) warn(warning);
  const rows = replies.reduce((sum, reply) => sum + reply.rows, 0);
  return { rows, formula: replies.find(({ formula }) => formula !== undefined)?.formula };
}

export function clusterEnvironment(cluster: Cluster, signal?: AbortSignal): ExecutionEnvironment {
  return {
    async read(source, data, options, precedent) {
      const dataset = await Dataset.open(cluster, data, options);
      const { intake, surveyed } = await survey(dataset, source, dataName(data), options, precedent);
      const workers = await cluster.workers();
      const open: ReadData["open"] = (brief, located) => {
        const partitions = brief.sizes.length;
        if (partitions < workers) {
          const message = `with ${count(partitions, "partition")}, ${workers - partitions} of the ${workers} workers will be idle`;
          options.warn(
            diagnose(
              "suspicious",
              message,
              located.at(["distribute", "partitions"]),
              "leave `partitions` out, or give more",
            ),
          );
        }
        const routing = { ...surveyed, prepared: intake, partitions, holders: Math.min(workers, partitions) };
        return cluster.open(dataset.layout, routing, brief, { located, signal });
      };
      return { prepared: intake, workers, open };
    },
    async validate(data, known, warn, mention) {
      const dataset = await Dataset.open(cluster, data, new Encoder(known, warn).readOptions(mention));
      return {
        rows: (await validateOnCluster(dataset, known, warn)).rows,
        measure: async ({ fitted }, _, { backend, target }) =>
          (await dataset.scan(TEST, { fitted, backend, target })).map(({ reply }) => reply).reduce(mergeTallies),
      };
    },
    close: () => cluster.close(),
  };
}
