// Gives the kernels each row's weight in the loss.
import type { RowWeighting } from "../../data/features/prepare/row-weighting.js";
import type { Query } from "../../data/query.js";
import type { Session } from "./session.js";

/**
 * Writes each row's weight over the mean of its list: training, validation or test. The plain mean of a list's weighted
 * losses, which is what solvers take, is then sum(w loss) / sum(w), a batch's mean estimates it without bias, and f32
 * never sees the weights' scale. It must be asked after `SCALE_TARGETS`, and before any round.
 */
export const WRITE_ROW_WEIGHTS: Query<Session, RowWeighting, null> = {
  name: "row weights",
  changes: true,
  answer({ instance, data, targets, roles, rowWeights }, { classFactors, means }) {
    const into = instance.floats(data.weights, roles.length);
    const scaledTargets = instance.floats(data.targets, roles.length);
    for (let row = 0; row < roles.length; row++) {
      const weight = (rowWeights ? rowWeights[row] : 1) * (classFactors ? classFactors[targets[row]] : 1);
      into[row] = weight > 0 ? weight / means[roles[row]] : 0;
    }
    // A row is often given no weight because its label is absurd, and 0 times an infinite loss would be NaN. So it
    // borrows a label that counts: a spec's own loss may be infinite at any fixed one, as log(label) is at 0.
    const lender = into.findIndex((weight) => weight > 0);
    const borrowed = lender >= 0 ? scaledTargets[lender] : 1;
    for (let row = 0; row < roles.length; row++) if (into[row] === 0) scaledTargets[row] = borrowed;
    return null;
  },
  merge: () => null,
};
