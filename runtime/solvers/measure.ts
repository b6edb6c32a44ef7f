// The loss and the metrics of a run's own rows.
import type { Counts } from "../../data/features/prepare/split.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import type { Query } from "../../data/query.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { Scorer } from "../inference/scorer.js";
import { createMeter, mergeTallies, type Tally } from "../metrics/metrics.js";
import type { Engine } from "./engine.js";
import type { Session } from "./session.js";

/** Rows that are scored between two readings of the loss, so that its total in f32 stays short. */
const SCORED_AT_ONCE = 4096;

/** Writes the targets as the kernels take them. It comes before any round. */
export const TARGETS_SCALED: Query<Session, Scaling, null> = {
  name: "targets",
  changes: true,
  answer(session, scaling) {
    const { instance: machine, network, located, targets, data, staging } = session;
    const { center, spread } = scaling.label;
    const into = machine.floats(data.targets, targets.length);
    for (let row = 0; row < targets.length; row++) into[row] = (targets[row] - center) / spread;
    session.scorer = new Scorer(machine, "evaluate", network, { spec: located.spec, scaling }, staging);
    return null;
  },
  merge: () => null,
};

export const MEASURE: Query<Session, keyof Counts, { loss: number; tally: Tally }> = {
  name: "measure",
  readsWeights: true,
  answer(session, which) {
    const { data, targets, scorer = bug("the targets are not scaled") } = session;
    const { order, address } = session.lists[which];
    // Shuffled rows would be slower to fetch.
    if (which === "train") session.unshuffle();
    const meter = createMeter(session.profile);
    let loss = 0;
    for (let first = 0; first < order.length; first += SCORED_AT_ONCE) {
      const lot = order.subarray(first, first + SCORED_AT_ONCE);
      const scores = scorer.score(lot.length, (from, to) => ({
        ...data,
        order: address + (first + from) * 4,
        count: to - from,
      }));
      meter.add(
        scores,
        new Float64Array(lot.length).map((_, i) => targets[lot[i]]),
      );
      loss += session.takeLoss();
    }
    return { loss, tally: meter.tally };
  },
  merge: (a, b) => ({ loss: a.loss + b.loss, tally: mergeTallies(a.tally, b.tally) }),
};

export async function measure({ ask }: Engine, which: keyof Counts): Promise<{ loss: number; tally: Tally }> {
  const { loss, tally } = await ask(MEASURE, which);
  return { loss: loss / tally.rows, tally };
}
