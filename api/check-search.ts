// Checks the extremes of a spec with `choice` or `range` against its budgets or its data.
import {
  acceptsSparseRows,
  findEmbedding,
  hasLinearOutput,
  lastActivation,
  takesImages,
} from "../compiler/network/ends.js";
import { statedTask } from "../compiler/network/output.js";
import type { LoadedData } from "../data/features/prepare/prepare.js";
import { CODES, isError, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";
import type { Spec } from "../grammar/schema/vocabulary.js";
import type { SearchSpace } from "../grammar/search/space.js";
import { withShapes, type ParsedSpec } from "../runtime/storage/spec.js";
import { prepareData } from "../runtime/training/data.js";
import { checkBudget } from "./budget.js";
import { checkAgainstData } from "./check-data.js";

/** All that a search can change, and that preparing the data depends on. */
function describePreparation(spec: Spec): string {
  const { loss, precision, folds, validation, class_weights: classWeights } = spec.train;
  const ends = [statedTask, takesImages, lastActivation, hasLinearOutput, acceptsSparseRows].map((ask) => ask(spec));
  return JSON.stringify([spec.features, loss, precision, folds, validation, classWeights, ends, findEmbedding(spec)]);
}

/** Reads the data again only when a point needs it prepared otherwise than the point before. */
function prepareSparingly(): typeof prepareData {
  let last: { key: string; warnings: Diagnostic[]; data: Promise<LoadedData> } | undefined;
  return async (source, { onWarning }) => {
    const key = describePreparation(source.spec);
    if (last?.key !== key) {
      const warnings: Diagnostic[] = [];
      last = { key, warnings, data: prepareData(source, { onWarning: (warning) => warnings.push(warning) }) };
    }
    const { data, warnings } = last;
    return data.finally(() => warnings.forEach((warning) => onWarning?.(warning)));
  };
}

/** Every diagnostic of a spec that has passed the checks that need no data. */
export async function checkSearch(parsed: ParsedSpec, search: SearchSpace, withData = false): Promise<Diagnostic[]> {
  const prepare = prepareSparingly();
  const { diagnostics } = await search.checkExtremesAsync(async (filled) => {
    const source = withShapes(filled, parsed.directory);
    if (source.diagnostics.some(isError)) return source.diagnostics;
    return [...source.diagnostics, ...(await (withData ? checkAgainstData : checkBudget)(source, prepare))];
  });
  // A guess at the file's encoding is no point's.
  return [...parsed.diagnostics.filter(({ code }) => code === CODES.guessed), ...diagnostics];
}
