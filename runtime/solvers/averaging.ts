// Partitions that train apart: each takes some steps from the same state, and the merge is their mean, weighted by
// the rows that each took. The optimizer's moments are averaged with the weights, so a partition keeps no state.
import type { Floats } from "../../data/floats.js";
import type { Engine, Round } from "./engine.js";
import type { Session } from "./session.js";
import type { Steps } from "./steps.js";
import { Vectors } from "./vectors.js";

export interface Stretch {
  readonly epoch: number;
  readonly from: number;
  readonly to: number;
}

/** Parameters and moments lie at the arena's start. */
const STATE = 0;

export class Averaging implements Round<Stretch> {
  readonly name = "apart";
  readonly state: Floats;
  readonly sum: Floats;
  private readonly vectors: Vectors;

  constructor(
    private readonly session: Session,
    private readonly steps: Steps,
    private readonly start: number,
    private readonly mean: number,
  ) {
    this.vectors = new Vectors(session.instance);
    this.state = this.vectors.view(STATE);
    this.sum = this.vectors.view(mean);
  }

  async run({ epoch, from, to }: Stretch): Promise<number[]> {
    const { session, steps, vectors, start, mean } = this;
    steps.begin(epoch);
    vectors.combine(start, 1, STATE);
    // A run that is stopped here is saved as it was before the round.
    const rewind = (reason: unknown): never => {
      this.state.set(vectors.view(start));
      throw reason;
    };
    let loss = 0;
    for (const partition of session.partitions) {
      const rows = steps.rowsOf(partition.index, from, to);
      if (rows === 0) continue;
      vectors.combine(STATE, 1, start);
      for (let step = from, count; step < to && (count = steps.rowsOf(partition.index, step, step + 1)) > 0; step++) {
        steps.enqueue(epoch, step, [partition], count);
        if ((step + 1 - from) % steps.perLook === 0) loss += await session.pause().catch(rewind);
      }
      vectors.combine(mean, 1, mean, rows / steps.rowsOfAll(from, to), STATE);
    }
    return [loss + session.takeLoss()];
  }

  /** One round. Returns the sum of its rows' losses. */
  async advance(engine: Engine, stretch: Stretch): Promise<number> {
    const [loss] = await engine.round(this, stretch);
    this.state.set(this.sum);
    this.sum.fill(0);
    return loss;
  }
}
