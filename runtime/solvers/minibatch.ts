// The minibatch solver: epochs of steps, with validation and early stopping.
import * as v from "valibot";
import { averages } from "../../compiler/network/solvers.js";
import { bytesPerElement } from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import { count } from "../../grammar/diagnostics/wording.js";
import { finite, natural } from "../storage/schemas.js";
import { Averaging, type Stretch } from "./averaging.js";
import type { Engine, Round } from "./engine.js";
import { measure } from "./measure.js";
import type { Monitor } from "./monitor.js";
import { rateAt } from "./schedule.js";
import type { Session } from "./session.js";
import type { Saved, Snapshot } from "./snapshot.js";
import { limitReached, type Outcome, type Solver, type SolverFactory, type Stop } from "./solver.js";
import { Steps } from "./steps.js";
import { pieceOf } from "./vectors.js";

/** The one round in which the processes wait for each other. */
export const TOGETHER = "together";

/** The next step of the epoch, the sum of its losses so far, and the epoch with the least validation loss, or 0. */
const positionSchema = v.object({ step: natural, total: finite, best: natural });

class Minibatch implements Solver {
  private readonly steps: Steps;
  private readonly averaging?: Averaging;
  /** With `sync = step`, each step is a round of its own, and many go on one tape. */
  private readonly together: Round<Stretch>;
  readonly rounds: readonly Round<never>[];
  private readonly position = { step: 0, total: 0, best: 0 };
  private best?: Floats;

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
          this.steps.enqueue(epoch, step, session.partitions, this.steps.rowsOfAll(step, step + 1), session.allReduce);
        return Promise.resolve([session.takeLoss()]);
      },
    };
    this.rounds = [this.averaging ?? this.together];
  }

  /** Goes on from the position's step, and returns the mean loss. */
  private async epoch(epoch: number, monitor: Monitor, engine: Engine): Promise<number> {
    const { steps, averaging, position } = this;
    const { sync } = this.session.located.spec.distribute;
    const length = !averaging ? steps.perLook : sync.kind === "every" ? sync.steps : steps.perEpoch;
    while (position.step < steps.perEpoch) {
      const stretch = { epoch, from: position.step, to: Math.min(steps.perEpoch, position.step + length) };
      position.total += averaging
        ? await averaging.advance(engine, stretch)
        : (await engine.round(this.together, stretch))[0];
      position.step = stretch.to;
      await monitor.report(stretch.to / steps.perEpoch, position.total / steps.rowsOfAll(0, stretch.to));
      await monitor.reach(this.snapshot);
    }
    return position.total / steps.rowsOfAll(0, steps.perEpoch);
  }

  private readonly snapshot = (): Snapshot => ({
    figures: this.position,
    vectors: new Map([["state", this.session.state], ...(this.best ? [["best", this.best] as const] : [])]),
  });

  async run(monitor: Monitor, engine: Engine, saved?: Saved): Promise<Outcome> {
    const { history } = monitor;
    const { state, parameters, located } = this.session;
    const { train } = located.spec;
    const { epochs, patience = Infinity } = train;
    if (saved) {
      Object.assign(this.position, saved.figures(positionSchema));
      state.set(saved.vector("state", state.length));
      if (this.position.best > 0) this.best = saved.vector("best", parameters.length);
    }
    const { position } = this;
    const isOutOfPatience = (): boolean => position.best > 0 && history.length - position.best >= patience;
    while (history.length < epochs && !isOutOfPatience()) {
      const loss = await this.epoch(history.length, monitor, engine);
      const validation = monitor.counts.validation > 0 ? (await measure(engine, "validation")).loss : undefined;
      monitor.record({
        loss,
        rate: rateAt(train, history.length + 1, epochs),
        ...(validation !== undefined && { validation_loss: validation }),
      });
      const least = history[position.best - 1]?.validation_loss ?? Infinity;
      if (patience < Infinity && validation !== undefined && (position.best === 0 || validation < least)) {
        position.best = history.length;
        this.best = parameters.slice();
      }
      [position.step, position.total] = [0, 0];
      await monitor.reach(this.snapshot);
    }
    const stopped: Stop = isOutOfPatience()
      ? { reason: "patience", message: `the validation loss has not improved for ${count(patience, "epoch")}` }
      : limitReached("epochs", epochs);
    if (!this.best) return { stopped };
    parameters.set(this.best);
    return {
      stopped: {
        ...stopped,
        message: `${stopped.message}; kept the weights of epoch ${position.best}`,
        best: position.best,
      },
    };
  }
}

export const minibatch: SolverFactory = ({ plan }, memory) => {
  const offsets = [0, 1].map(() => memory.reserve(pieceOf(plan) * bytesPerElement(plan.precision)));
  return (session) =>
    new Minibatch(
      session,
      offsets.map((offset) => session.instance.data + offset),
    );
};
