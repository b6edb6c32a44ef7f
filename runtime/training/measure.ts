// The loss and the metrics of a run's own rows.
import { bug } from "../../grammar/diagnostic.js";
import { isAllFinite } from "../backends/machine.js";
import type { Scaling } from "../features/scaling.js";
import type { Counts } from "../features/split.js";
import type { Query } from "../query.js";
import { mergeTallies, meterFor, metricsOf, type Tally } from "../scoring/metrics.js";
import { Scorer } from "../scoring/scores.js";
import type { Engine } from "./engine.js";
import { failIfDiverged } from "./monitor.js";
import type { Session } from "./session.js";
import type { Outcome } from "./solver.js";
import type { Report, Trained } from "./train.js";
import type { Opening } from "./venue.js";

/** Rows that are scored between two readings of the loss, so that its total in f32 stays short. */
const SCORED_AT_ONCE = 4096;

/** Writes the targets as the kernels take them. It comes before any round. */
export const TARGETS_SCALED: Query<Session, Scaling, null> = {
  name: "targets",
  changes: true,
  answer(session, scaling) {
    const { machine, network, located, targets, data, staging } = session;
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
    const meter = meterFor(session.profile);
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

/** The figures of a run that has ended. `tested` measures a test set of its own. */
export async function assess(
  { run, engine }: Opening,
  outcome: Outcome,
  counts: Counts,
  tested?: () => Promise<Tally>,
): Promise<Pick<Report, "objective" | "train" | "validation" | "test"> & Pick<Trained, "pairs">> {
  const { loss, tally } = await measure(engine, "train");
  const objective = outcome.objective ?? loss + run.penalty();
  // A weight can be lost while the loss is not, behind a unit that is saturated.
  failIfDiverged(run.located, isAllFinite(run.parameters) ? objective : NaN, "after the last step");
  const measured = async (which: keyof Counts): Promise<Tally | undefined> =>
    counts[which] > 0 ? (await measure(engine, which)).tally : undefined;
  const [validation, test] = [await measured("validation"), await (tested?.() ?? measured("test"))];
  const last = test ?? validation ?? tally;
  return {
    objective,
    train: metricsOf(tally),
    ...(validation && { validation: metricsOf(validation) }),
    ...(test && { test: metricsOf(test) }),
    pairs: "pairs" in last ? last.pairs : [],
  };
}
