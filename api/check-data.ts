// `check --with-data`. This file is loaded only for that option, since it needs the readers and the compiler.
import { compilePlan, inferVariants } from "../compiler/pipeline.js";
import { fitRowWeighting } from "../data/features/prepare/row-weighting.js";
import { askLocally } from "../data/query.js";
import { MlspecError, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";
import { hasLimits, hasMembers } from "../grammar/schema/vocabulary.js";
import type { ParsedSpec } from "../runtime/storage/spec.js";
import { prepareData } from "../runtime/training/data.js";
import { checkHeldOutRows } from "../runtime/training/setup.js";

/** Checks a spec against its training data: its columns, its widths, its classes and its row weights. */
export async function checkAgainstData(
  source: ParsedSpec,
  prepare: typeof prepareData = prepareData,
): Promise<Diagnostic[]> {
  const warnings: Diagnostic[] = [];
  try {
    const prepared = await prepare(source, { onWarning: (warning) => warnings.push(warning) });
    if (hasMembers(source.spec)) checkHeldOutRows(source, prepared.counts);
    (hasLimits(source.spec) ? compilePlan : inferVariants)({ ...source, diagnostics: [] }, prepared.profile);
    await fitRowWeighting(askLocally(prepared.rows), source, prepared);
    return warnings;
  } catch (error) {
    if (error instanceof MlspecError) return [...warnings, ...error.diagnostics];
    throw error;
  }
}
