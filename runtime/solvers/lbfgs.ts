// L-BFGS, with the stopping rules of Spark's. JavaScript sees only scalars; the vectors stay in the kernels' memory.
import * as v from "valibot";
import { bytesPerElement } from "../../compiler/plan/plan.js";
import type { Floats } from "../../data/floats.js";
import { finite, natural } from "../storage/schemas.js";
import type { Engine, Round } from "./engine.js";
import { FullGradient } from "./gradient.js";
import type { Monitor } from "./monitor.js";
import type { Session } from "./session.js";
import type { Saved } from "./snapshot.js";
import { limitReached, type Outcome, type Solver, type SolverFactory, type Stop } from "./solver.js";
import { vectorLength, Vectors } from "./vectors.js";
import { searchLine, type Probe } from "./wolfe.js";

/** To count as converged, the loss must have stood still for this many iterations. */
const WINDOW = 20;
const MIN_GRADIENT = 1e-8;
const MIN_PROGRESS = 1e-10;

/** A past step `s`, the change `y` that it made to the gradient, and s.y. */
interface Pair {
  readonly s: number;
  readonly y: number;
  readonly curvature: number;
}

/** The solver's scalars in a checkpoint. `first` is the objective before any step. */
const figuresSchema = v.object({
  first: finite,
  curvatures: v.array(finite),
  hasFailed: v.boolean(),
  evaluations: natural,
});

class Lbfgs implements Solver {
  readonly rounds: readonly Round<never>[];
  private readonly round: FullGradient;
  private readonly vectors: Vectors;
  /** The addresses of the last accepted point, of its gradient, and of the search direction from it. */
  private readonly point: number;
  private readonly slope: number;
  private readonly direction: number;
  /** The addresses of the vectors that `pairs` take turns in. */
  private readonly slots: readonly number[];
  /** Newest first. */
  private pairs: Pair[] = [];
  /** Whether the last line search found no step. Two failures in a row end training. */
  private hasFailed = false;
  /** How often the objective was evaluated since the last iteration. */
  private evaluations = 0;

  constructor(
    private readonly session: Session,
    addresses: readonly number[],
  ) {
    this.round = new FullGradient(session);
    this.rounds = [this.round];
    this.vectors = new Vectors(session.instance);
    [this.point, this.slope, this.direction, ...this.slots] = addresses;
  }

  /** The objective at the present weights. Leaves its gradient in the round's `sum`. */
  private async evaluate(engine: Engine): Promise<number> {
    const { instance } = this.session;
    instance.flush();
    this.evaluations++;
    this.round.sum.fill(0);
    const [loss] = await engine.round(this.round, 0);
    instance.enqueue("update", {});
    return loss + this.vectors.takeTotal();
  }

  /** Sets `direction` by the two-loop recursion. */
  private findDirection(): void {
    const { vectors, direction, pairs } = this;
    vectors.combine(direction, -1, this.slope);
    const factors = pairs.map(({ s, y, curvature }) => {
      const factor = vectors.dot(s, direction) / curvature;
      vectors.combine(direction, 1, direction, -factor, y);
      return factor;
    });
    if (pairs.length > 0)
      vectors.combine(direction, pairs[0].curvature / vectors.dot(pairs[0].y, pairs[0].y), direction);
    for (const [i, { s, y, curvature }] of [...pairs.entries()].reverse()) {
      vectors.combine(direction, 1, direction, factors[i] - vectors.dot(y, direction) / curvature, s);
    }
  }

  private accept(): void {
    const { weights, gradient } = this.round.addresses;
    this.vectors.combine(this.point, 1, weights);
    this.vectors.combine(this.slope, 1, gradient);
  }

  private addPair(): void {
    const { vectors, slots, pairs } = this;
    const { weights, gradient } = this.round.addresses;
    if (2 * pairs.length === slots.length) pairs.pop();
    const [s, y] = slots.filter((slot) => !pairs.some((pair) => pair.s === slot || pair.y === slot));
    vectors.combine(s, 1, weights, -1, this.point);
    vectors.combine(y, 1, gradient, -1, this.slope);
    pairs.unshift({ s, y, curvature: vectors.dot(s, y) });
  }

  /** Moves the weights along a new direction. If the line search finds no step, restores them and returns undefined. */
  private async advance(engine: Engine, value: number, norm: number, isFirst: boolean): Promise<Probe | undefined> {
    const { vectors, direction, point } = this;
    const { weights, gradient } = this.round.addresses;
    if (this.pairs.length > 0 && !(this.pairs[0].curvature > 0)) return undefined;
    this.findDirection();
    const start = { step: 0, value, slope: vectors.dot(this.slope, direction) };
    const probe = async (step: number): Promise<Probe> => {
      vectors.combine(weights, 1, point, step, direction);
      return { step, value: await this.evaluate(engine), slope: vectors.dot(gradient, direction) };
    };
    const found = await searchLine(
      start,
      isFirst ? 1 / Math.sqrt(vectors.dot(direction, direction)) : 1,
      probe,
      this.hasFailed,
    );
    if (found && found.step * norm >= MIN_PROGRESS) return found;
    vectors.combine(weights, 1, point);
    return undefined;
  }

  private converged(values: readonly number[], norm: number): Stop | undefined {
    const { tolerance } = this.session.located.spec.train;
    const value = values[values.length - 1];
    if (tolerance === 0) return undefined;
    if (values.length > WINDOW && Math.max(...values.slice(-WINDOW)) - value <= tolerance * Math.abs(values[0])) {
      return {
        reason: "tolerance",
        message: `in ${WINDOW} iterations the loss fell by less than ${tolerance} of its first value`,
      };
    }
    return norm <= Math.max(tolerance * Math.abs(value), MIN_GRADIENT)
      ? { reason: "gradient", message: "the gradient has vanished" }
      : undefined;
  }

  /** The vectors that a checkpoint holds, under their names there. */
  private savedVectors(): Map<string, Floats> {
    const addresses = [
      ["point", this.point] as const,
      ["slope", this.slope] as const,
      ...this.pairs.flatMap(({ s, y }, i) => [[`s${i}`, s] as const, [`y${i}`, y] as const]),
    ];
    return new Map(addresses.map(([name, address]) => [name, this.vectors.view(address)]));
  }

  /** Returns the objective from before the run's first step. */
  private restore(saved: Saved): number {
    const { slots } = this;
    const { first, curvatures, hasFailed, evaluations } = saved.figures(figuresSchema);
    const pairs = curvatures
      .slice(0, slots.length / 2)
      .map((curvature, i) => ({ s: slots[2 * i], y: slots[2 * i + 1], curvature }));
    Object.assign(this, { pairs, hasFailed, evaluations });
    for (const [name, values] of this.savedVectors()) values.set(saved.vector(name, values.length));
    this.session.parameters.set(this.vectors.view(this.point));
    return first;
  }

  async run(monitor: Monitor, engine: Engine, saved?: Saved): Promise<Outcome> {
    const { vectors, slope, session } = this;
    const { iterations } = session.located.spec.train;
    const values = [
      saved ? this.restore(saved) : await this.evaluate(engine),
      ...monitor.history.map(({ loss }) => loss),
    ];
    await monitor.report(0, values[0]);
    if (!saved) this.accept();
    for (;;) {
      session.instance.flush();
      const { pairs, hasFailed, evaluations } = this;
      const figures = { first: values[0], curvatures: pairs.map(({ curvature }) => curvature), hasFailed, evaluations };
      await monitor.markResumePoint(() => ({ figures, vectors: this.savedVectors() }));
      const norm = Math.sqrt(vectors.dot(slope, slope));
      const stopped =
        values.length > iterations ? limitReached("iterations", iterations) : this.converged(values, norm);
      if (stopped) return { stopped };
      const found = await this.advance(engine, values[values.length - 1], norm, values.length === 1);
      if (found) {
        this.addPair();
        this.accept();
        values.push(found.value);
        await monitor.report(1, found.value);
        monitor.record({ loss: found.value, rate: found.step, evaluations: this.evaluations });
        this.evaluations = 0;
      } else if (this.hasFailed) {
        session.instance.flush();
        return { stopped: { reason: "line_search", message: "no step lowers the loss any further" } };
      } else this.pairs = [];
      this.hasFailed = !found;
    }
  }
}

export const lbfgs: SolverFactory = ({ plan }, memory) => {
  const { optimizer, iterations } = plan.spec.train;
  const history = Math.min(iterations, optimizer.kind === "lbfgs" ? optimizer.history : 0);
  const offsets = Array.from({ length: 3 + 2 * history }, () =>
    memory.reserve(vectorLength(plan) * bytesPerElement(plan.precision)),
  );
  return (session) =>
    new Lbfgs(
      session,
      offsets.map((offset) => session.instance.data + offset),
    );
};
