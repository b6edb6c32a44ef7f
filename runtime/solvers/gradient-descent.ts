// Gradient descent on the whole training set.
import { FullGradient } from "./gradient.js";
import { rateAt } from "./schedule.js";
import { limitReached, type SolverFactory } from "./solver.js";

export const gradientDescent: SolverFactory = () => (session) => {
  const round = new FullGradient(session);
  const { train } = session.located.spec;
  const { iterations, tolerance } = train;
  return {
    rounds: [round],
    async run(monitor, engine, saved) {
      const { history } = monitor;
      if (saved) session.state.set(saved.vector("state", session.state.length));
      for (;;) {
        await monitor.markResumePoint(() => ({ figures: {}, vectors: new Map([["state", session.state]]) }));
        const last = history.at(-1)?.loss ?? NaN;
        const before = history.at(-2)?.loss ?? NaN;
        if (Math.abs(last - before) < tolerance * Math.abs(before))
          return { stopped: { reason: "tolerance", message: `the loss changed by less than ${tolerance} of itself` } };
        if (history.length >= iterations) return { stopped: limitReached("iterations", iterations) };
        const [loss] = await engine.round(round, history.length + 1);
        const rate = rateAt(train, history.length + 1, iterations);
        session.instance.enqueue("update", { rate });
        session.instance.flush();
        await monitor.report(1, loss);
        monitor.record({ loss, rate });
      }
    },
  };
};
