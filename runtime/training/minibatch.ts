// The minibatch solver. A step is a round: each partition adds its gradient to one sum, in their order, and the
// update takes the sum. JavaScript only shuffles and writes the tape.
import { scalarsAt } from "../../compiler/network/optimizers.js";
import { programFlops } from "../../compiler/plan/plan.js";
import { keyOf, shuffle, STREAMS } from "../random.js";
import type { Monitor } from "./monitor.js";
import type { Session } from "./session.js";

/** Work between two looks at the loss. Set by the plan and not by the clock, since it fixes the order of a sum. */
const FLOPS_PER_CALL = 4e9;
const MOST_STEPS_PER_CALL = 1024;

export async function runMinibatch(session: Session, monitor: Monitor): Promise<void> {
  const { machine, partitions, data } = session;
  const { optimizer, epochs, seed } = session.located.spec.train;
  const local = machine.program(partitions.length === 1 ? "step" : "gradient");
  const share = local.rows;
  const steps = Math.ceil(partitions[0].rows.length / share);
  const stepsPerCall = Math.min(
    MOST_STEPS_PER_CALL,
    Math.ceil(FLOPS_PER_CALL / (programFlops(local) * partitions.length)),
  );

  /** Puts one round on the tape, and returns how many rows it takes. */
  function round(epoch: number, step: number): number {
    const counts = partitions.map(({ rows }) => Math.max(0, Math.min(share, rows.length - step * share)));
    const rows = counts.reduce((a, b) => a + b);
    const t = epoch * steps + step + 1;
    const scalars = { rate: optimizer.rate, ...scalarsAt(optimizer, t) };
    for (const [p, { address }] of partitions.entries()) {
      if (counts[p] === 0) continue;
      const key = keyOf(seed, STREAMS.dropout, t, p);
      machine.enqueue(local.name, {
        ...data,
        ...scalars,
        order: address + step * share * 4,
        count: counts[p],
        weight: 1 / rows,
        key,
      });
    }
    if (local.name === "gradient") machine.enqueue("update", scalars);
    return rows;
  }

  for (let epoch = 0; epoch < epochs; epoch++) {
    for (const [p, { rows, order }] of partitions.entries()) {
      order.set(rows);
      shuffle(order, keyOf(seed, STREAMS.shuffle, epoch, p));
    }
    let [total, seen] = [0, 0];
    for (let step = 0; step < steps;) {
      for (const end = Math.min(steps, step + stepsPerCall); step < end; step++) seen += round(epoch, step);
      total += session.takeLoss();
      await monitor.report(step / steps, total / seen);
    }
    monitor.record({ loss: total / seen, rate: optimizer.rate });
  }
}
