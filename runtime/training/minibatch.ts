// The minibatch solver: epochs of steps, with validation and early stopping.
import { averages } from "../../compiler/network/solvers.js";
import { bytesOf } from "../../compiler/plan/plan.js";
import { count } from "../../grammar/wording.js";
import type { Floats } from "../backends/machine.js";
import { Averaging, type Stretch } from "./averaging.js";
import type { Engine, Local } from "./engine.js";
import { measure } from "./measure.js";
import type { Monitor } from "./monitor.js";
import { rateAt } from "./schedule.js";
import type { Session } from "./session.js";
import { ranOut, type Outcome, type Solver, type SolverFactory } from "./solver.js";
import { Steps } from "./steps.js";
import { pieceOf } from "./vectors.js";

/** The one round in which the processes wait for each other. */
export const TOGETHER = "together";

class Minibatch implements Solver {
  private readonly steps: Steps;
  private readonly averaging?: Averaging;
  /** With `sync = step`, each step is a round of its own, and many go on one tape. */
  private readonly together: Local<Stretch>;
  readonly locals: readonly Local<never>[];

  constructor(
    private readonly session: Session,
    [start, mean]: readonly number[],
  ) {
    this.steps = new Steps(session);
    if (averages(session.located.spec)) this.averaging = new Averaging(session, this.steps, start, mean);
    this.together = {
      name: TOGETHER,
      state: session.state,
      sum: session.state.subarray(0, 0),
      run: ({ epoch, from, to }) => {
        this.steps.begin(epoch);
        for (let step = from; step < to; step++)
          this.steps.enqueue(epoch, step, session.partitions, this.steps.rowsOfAll(step, step + 1), session.carry);
        return Promise.resolve([session.takeLoss()]);
      },
    };
    this.locals = [this.averaging ?? this.together];
  }

  /** Returns the mean loss. */
  private async epoch(epoch: number, monitor: Monitor, engine: Engine): Promise<number> {
    const { steps, averaging } = this;
    const { sync } = this.session.located.spec.distribute;
    const length = !averaging ? steps.perLook : sync.kind === "every" ? sync.steps : steps.perEpoch;
    let total = 0;
    for (let from = 0; from < steps.perEpoch; from += length) {
      const stretch = { epoch, from, to: Math.min(steps.perEpoch, from + length) };
      total += averaging ? await averaging.advance(engine, stretch) : (await engine.round(this.together, stretch))[0];
      await monitor.report(stretch.to / steps.perEpoch, total / steps.rowsOfAll(0, stretch.to));
    }
    return total / steps.rowsOfAll(0, steps.perEpoch);
  }

  async run(monitor: Monitor, engine: Engine): Promise<Outcome> {
    const { session } = this;
    const { train } = session.located.spec;
    const { epochs, patience } = train;
    let best: { epoch: number; loss: number; weights: Map<string, Floats> } | undefined;
    let stopped = ranOut("epochs", epochs);
    for (let epoch = 1; epoch <= epochs; epoch++) {
      const loss = await this.epoch(epoch - 1, monitor, engine);
      const validation = monitor.counts.validation > 0 ? (await measure(engine, "validation")).loss : undefined;
      monitor.record({
        loss,
        rate: rateAt(train, epoch, epochs),
        ...(validation !== undefined && { validation_loss: validation }),
      });
      if (patience === undefined || validation === undefined) continue;
      if (!best || validation < best.loss) best = { epoch, loss: validation, weights: session.weights() };
      else if (epoch - best.epoch >= patience) {
        stopped = {
          reason: "patience",
          message: `the validation loss has not improved for ${count(patience, "epoch")}`,
        };
        break;
      }
    }
    if (!best) return { stopped };
    for (const [name, values] of best.weights) session.machine.state(name).set(values);
    return {
      stopped: { ...stopped, message: `${stopped.message}; kept the weights of epoch ${best.epoch}`, best: best.epoch },
    };
  }
}

export const minibatch: SolverFactory = ({ plan }, memory) => {
  const offsets = [0, 1].map(() => memory.reserve(pieceOf(plan) * bytesOf(plan.precision)));
  return (session) =>
    new Minibatch(
      session,
      offsets.map((offset) => session.machine.data + offset),
    );
};
