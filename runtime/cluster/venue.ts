// A run on a cluster, whichever engine it is.
import { diagnose } from "../../grammar/diagnostic.js";
import { count } from "../../grammar/wording.js";
import type { ReadOptions } from "../data/batch.js";
import { nameOf } from "../data/read.js";
import { Encoder, type Known } from "../features/encoder.js";
import { mergeOddities, noOddities, warningsOf } from "../features/oddities.js";
import type { Rehearsal, Rehearsed } from "../features/rehearse.js";
import { mergeTallies } from "../scoring/metrics.js";
import type { Reading, Venue } from "../training/venue.js";
import type { Cluster } from "./cluster.js";
import { Dataset } from "./scan.js";
import { survey } from "./survey.js";
import { REHEARSE, TEST } from "./worker.js";

/** Warns of what the data has that training did not, and counts the rows. */
export async function rehearseOn(
  dataset: Dataset,
  known: Known,
  warn: ReadOptions["warn"],
  predicting?: Rehearsal["predicting"],
): Promise<Omit<Rehearsed, "oddities">> {
  const replies = (await dataset.scan(REHEARSE, { known, predicting })).map(({ reply }) => reply);
  const oddities = replies.reduce((all, reply) => mergeOddities(all, reply.oddities), noOddities());
  for (const warning of warningsOf(oddities, known.profile)) warn(warning);
  const rows = replies.reduce((sum, reply) => sum + reply.rows, 0);
  return { rows, formula: replies.find(({ formula }) => formula !== undefined)?.formula };
}

export function clusterVenue(cluster: Cluster, signal?: AbortSignal): Venue {
  return {
    async read(source, data, options, precedent) {
      const dataset = await Dataset.open(cluster, data, options);
      const { intake, surveyed } = await survey(dataset, source, nameOf(data), options, precedent);
      const workers = await cluster.workers();
      const open: Reading["open"] = (brief, located) => {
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
        const routing = { ...surveyed, intake, partitions, holders: Math.min(workers, partitions) };
        return cluster.open(dataset.layout, routing, brief, { located, signal });
      };
      return { intake, workers, open };
    },
    async rehearse(data, known, warn, mention) {
      const dataset = await Dataset.open(cluster, data, new Encoder(known, warn).readOptions(mention));
      return {
        rows: (await rehearseOn(dataset, known, warn)).rows,
        measure: async ({ fitted }, _, { backend, target }) =>
          (await dataset.scan(TEST, { fitted, backend, target })).map(({ reply }) => reply).reduce(mergeTallies),
      };
    },
    close: () => cluster.close(),
  };
}
