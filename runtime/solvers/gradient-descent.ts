// Gradient descent on the whole training set.
import { FullGradient } from "./gradient.js";
import { rateAt } from "./schedule.js";
import { limitReached, type SolverFactory } from "./solver.js";

export const gradientDescent: SolverFactory = () => (session) => {
  const local = new FullGradient(session);
  const { train } = session.located.spec;
  const { iterations, tolerance } = train;
  return {
    rounds: [local],
    async run(monitor, engine, saved) {
      const { history } = monitor;
      if (saved) session.state.set(saved.vector("state", session.state.length));
      for (;;) {
        await monitor.reach(() => ({ figures: {}, vectors: new Map([["state", session.state]]) }));
        const [last, before] = [-1, -2].map((back) => history.at(back)?.loss ?? NaN);
        if (Math.abs(last - before) < tolerance * Math.abs(before))
          return { stopped: { reason: "tolerance", message: `the loss changed by less than ${tolerance} of itself` } };
        if (history.length >= iterations) return { stopped: limitReached("iterations", iterations) };
        const [loss] = await engine.round(local, history.length + 1);
        const rate = rateAt(train, history.length + 1, iterations);
        session.instance.enqueue("update", { rate });
        session.instance.flush();
        await monitor.report(1, loss);
        monitor.record({ loss, rate });
      }
    },
  };
};
