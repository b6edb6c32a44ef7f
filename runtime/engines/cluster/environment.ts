// The execution environment of every cluster engine.
import type { ReadOptions } from "../../../data/batch.js";
import { mergeDataWarnings, noDataWarnings, reportDataWarnings } from "../../../data/features/encode/data-warnings.js";
import { Encoder, type InputSchema } from "../../../data/features/encode/encoder.js";
import type { ValidatedData, ValidateOptions } from "../../../data/features/encode/validate.js";
import { dataName } from "../../../data/read.js";
import type { LocatedSpec } from "../../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { count } from "../../../grammar/diagnostics/wording.js";
import { hasMembers } from "../../../grammar/schema/vocabulary.js";
import { trimSample } from "../../inference/sample.js";
import { mergeTallies } from "../../metrics/metrics.js";
import { maxWorkers, type ExecutionEnvironment, type ReadData } from "../environment.js";
import { tableBytes } from "./capacity.js";
import type { Cluster } from "./cluster.js";
import { Dataset } from "./dataset.js";
import { survey } from "./survey.js";
import { TEST, VALIDATE } from "./worker.js";

/** Warns of values in the data that training did not see, and counts the rows. */
export async function validateOnCluster(
  dataset: Dataset,
  schema: InputSchema,
  warn: ReadOptions["warn"],
  predicting?: ValidateOptions["predicting"],
): Promise<Omit<ValidatedData, "dataWarnings">> {
  const replies = (await dataset.scan(VALIDATE, { schema, predicting })).map(({ reply }) => reply);
  const dataWarnings = replies.reduce((all, reply) => mergeDataWarnings(all, reply.dataWarnings), noDataWarnings());
  for (const warning of reportDataWarnings(dataWarnings, schema.profile)) warn(warning);
  const rows = replies.reduce((sum, reply) => sum + reply.rows, 0);
  const weight = replies.reduce((sum, reply) => sum + reply.weight, 0);
  const splitSurveys = replies.flatMap((reply) => reply.splitSurveys);
  return { rows, weight, splitSurveys, formula: replies.find(({ formula }) => formula !== undefined)?.formula };
}

function idleWarning({ spec, at }: LocatedSpec, busy: number, workers: number): Diagnostic {
  const message = `with ${count(busy, hasMembers(spec) ? "member" : "partition")}, ${workers - busy} of the ${workers} workers will be idle`;
  return hasMembers(spec)
    ? diagnose("suspicious", message, at(["train", "folds"]), "use fewer workers, or more folds")
    : diagnose("suspicious", message, at(["distribute", "partitions"]), "leave `partitions` out, or give more");
}

export function clusterEnvironment(cluster: Cluster, signal?: AbortSignal): ExecutionEnvironment {
  return {
    async read(source, data, options, prior) {
      const dataset = await Dataset.open(cluster, data, options);
      // Members have the local engine's bits. A number is rounded to f32 less an offset that depends on its batch.
      if (hasMembers(source.spec) && source.spec.train.precision !== "f64") dataset.keepTextWhole();
      const { prepared, surveyed, splitKeys } = await survey(dataset, source, dataName(data), options, prior);
      const workers = await cluster.workers();
      const open: ReadData["open"] = (config, located) => {
        const wanted = maxWorkers(located.spec);
        if (wanted < workers) options.warn(idleWarning(located, wanted, workers));
        const routing = {
          ...surveyed,
          prepared,
          packing: config.plan.packing,
          partitions: config.sizes.length,
          workers: Math.min(workers, wanted),
          tableBytes: config.variants && tableBytes(located.spec, prepared),
        };
        return cluster.open(dataset.layout, routing, config, { located, signal, warn: options.warn });
      };
      return { prepared, splitKeys, workers, open };
    },
    async validate(data, schema, warn, mention) {
      const dataset = await Dataset.open(cluster, data, new Encoder(schema, warn).readOptions(mention));
      const { rows, weight, splitSurveys } = await validateOnCluster(dataset, schema, warn);
      return {
        rows,
        weight,
        splitSurveys,
        async measure({ fitted }, _, { backend, target }, sampling) {
          const replies = (await dataset.scan(TEST, { fitted, backend, target, sampling })).map(({ reply }) => reply);
          const sampled = replies.flatMap(({ sample = [] }) => sample);
          return {
            tally: replies.map(({ tally }) => tally).reduce(mergeTallies),
            sample: sampling && trimSample(sampled, sampling),
          };
        },
      };
    },
    close: () => cluster.close(),
  };
}
