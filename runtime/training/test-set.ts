import { fail, type Diagnostic, type Place } from "../../grammar/diagnostic.js";
import { isStream, nameOf, readBatches, type Data } from "../data/read.js";
import { Encoder, type Known } from "../features/encoder.js";
import { meterFor, type Metrics } from "../scoring/metrics.js";
import type { Scorer } from "../scoring/scores.js";

/** A test set of its own. It is read once before training, so that a fault in it costs nothing, and once after. */
export class TestSet {
  constructor(
    readonly data: Data,
    private readonly known: Known,
    private readonly mention?: Place,
  ) {
    if (isStream(data)) fail("badOption", "the test data cannot be a stream, because it is read twice");
  }

  /** Returns how many rows have a label. */
  async rehearse(warn: (warning: Diagnostic) => void): Promise<number> {
    const encoder = new Encoder(this.known, warn);
    const step = Math.ceil(2 ** 20 / encoder.inputs);
    let rows = 0;
    for await (const batch of readBatches(this.data, encoder.readOptions(this.mention))) {
      if (batch.rows === 0) continue;
      if (this.known.profile.sparse) encoder.sparse(batch);
      else
        for (let from = 0; from < batch.rows; from += step)
          encoder.unscaled(batch, from, Math.min(batch.rows, from + step));
      rows += encoder.targets(batch).filter((target) => !Number.isNaN(target)).length;
    }
    encoder.finish();
    return rows || fail("label", "there are no labelled rows to test on", { file: nameOf(this.data) });
  }

  async measure(scorer: Scorer): Promise<Metrics> {
    const [encoder, meter] = [new Encoder(this.known, () => {}), meterFor(this.known.profile)];
    for await (const batch of readBatches(this.data, encoder.readOptions(this.mention))) {
      if (batch.rows > 0) meter.add(scorer.scoreBatch(batch, encoder), encoder.targets(batch));
    }
    return meter.result();
  }
}
