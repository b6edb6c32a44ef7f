// Reads later data as a model would, without the model, to meet its faults early.
import type { Diagnostic, Place } from "../../grammar/diagnostic.js";
import { readBatches, type Readable } from "../data/read.js";
import type { Overrides } from "../overrides.js";
import { Encoder, type Known } from "./encoder.js";
import type { Oddities } from "./oddities.js";

export interface Rehearsal {
  /** For rows that are to be predicted, and need no label: what the user has said of them, and the columns to carry along. */
  readonly predicting?: { readonly dialect: Overrides["data"]; readonly keep: readonly string[] };
  readonly mention?: Place;
}

export async function rehearse(
  data: Readable,
  known: Known,
  warn: (warning: Diagnostic) => void,
  { predicting, mention }: Rehearsal,
): Promise<{ rows: number; oddities: Oddities }> {
  const encoder = new Encoder(known, warn, predicting?.dialect, predicting?.keep);
  const step = Math.ceil(2 ** 20 / encoder.inputs);
  let rows = 0;
  for await (const batch of readBatches(data, encoder.readOptions(mention))) {
    if (batch.rows === 0) continue;
    if (known.profile.sparse) encoder.sparse(batch);
    else
      for (let from = 0; from < batch.rows; from += step)
        encoder.unscaled(batch, from, Math.min(batch.rows, from + step));
    for (const name of predicting?.keep ?? []) encoder.wiring.find(batch, name);
    rows += predicting ? batch.rows : encoder.targets(batch).filter((target) => !Number.isNaN(target)).length;
  }
  return { rows, oddities: encoder.oddities };
}
