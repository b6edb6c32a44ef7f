// A sample of the held-out rows that a run has in memory, as the network takes them.
import { layOutRow } from "../../compiler/network/row-layout.js";
import { NO_FOLD } from "../../data/features/fitted/folds.js";
import { ROLE } from "../../data/features/prepare/split.js";
import { eachExpandedBlock } from "../../data/features/scaling/packed.js";
import type { Query } from "../../data/query.js";
import { Reservoir, trimSample, type EncodedRow, type SampledRow, type SampleRequest } from "../inference/sample.js";
import type { Session } from "../solvers/session.js";

export type HeldOutSet = "test" | "out of fold" | "validation";

/** A sparse row's `indices` count the active inputs only. */
function readInputs({ csr, matrix }: Session, row: number): Pick<EncodedRow, "values" | "indices"> {
  if (csr) {
    const { starts, indices, values } = csr;
    return { values: values.slice(starts[row], starts[row + 1]), indices: indices.slice(starts[row], starts[row + 1]) };
  }
  let values = matrix.span(row, 1);
  eachExpandedBlock({ ...matrix, rows: 1, span: () => values }, (expanded) => (values = expanded.slice()));
  return { values };
}

interface HeldSample {
  readonly request: SampleRequest;
  readonly rows: SampledRow[];
}

export const HELD_OUT_SAMPLE: Query<Session, SampleRequest & { readonly set: HeldOutSet }, HeldSample> = {
  name: "held-out sample",
  answer(session, { set, ...request }) {
    const { roles, folds, targets, rowWeights, here, profile } = session;
    const reservoir = new Reservoir({ ...request, part: here.at(0) });
    const firstFitted = layOutRow(profile.columns).fitted.first;
    const ownFolds = set === "out of fold" ? folds : undefined;
    const read = (row: number): EncodedRow => {
      const fold = ownFolds?.[row];
      const { values, indices } = readInputs(session, row);
      // The matrix has the finished model's inputs, which were fitted to this row's label too.
      if (fold !== undefined && session.encodings) values.set(session.encodings[fold].span(row, 1), firstFitted);
      return { values, indices, target: targets[row], weight: rowWeights?.[row] ?? 1, fold };
    };
    const role = ROLE[set === "out of fold" ? "train" : set];
    for (let row = 0; row < roles.length; row++)
      if (roles[row] === role && ownFolds?.[row] !== NO_FOLD && rowWeights?.[row] !== 0) reservoir.offer(row, read);
    return { request, rows: reservoir.take() };
  },
  merge: ({ request, rows }, second) => ({ request, rows: trimSample([...rows, ...second.rows], request) }),
};
