// Gradient descent on the whole training set.
import { WholeGradient } from "./gradient.js";
import { rateAt } from "./schedule.js";
import { ranOut, type SolverFactory } from "./solver.js";

export const descent: SolverFactory = () => (session) => {
  const local = new WholeGradient(session);
  const { train } = session.located.spec;
  const { iterations, tolerance } = train;
  return {
    locals: [local],
    async run(monitor, engine) {
      for (let t = 1; t <= iterations; t++) {
        const [loss] = await engine.round(local, t);
        const rate = rateAt(train, t, iterations);
        session.machine.enqueue("update", { rate });
        session.machine.flush();
        const before = monitor.history.at(-1)?.loss;
        await monitor.report(1, loss);
        monitor.record({ loss, rate });
        if (before !== undefined && Math.abs(loss - before) < tolerance * Math.abs(before)) {
          return { stopped: { reason: "tolerance", message: `the loss changed by less than ${tolerance} of itself` } };
        }
      }
      return { stopped: ranOut("iterations", iterations) };
    },
  };
};
