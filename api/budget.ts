// Checks a spec's `limits` without `--with-data`. The widths come from the spec, else from the data; failing both, the
// smallest possible network is checked.
import type { Profile } from "../compiler/network/profile.js";
import { findColumnReader, takesImages } from "../compiler/network/ends.js";
import { checkVariants, listVariants } from "../compiler/network/members.js";
import { inferShapes } from "../compiler/network/shapes.js";
import { compileVariants, inferFullVariants } from "../compiler/pipeline.js";
import { checkLimits } from "../compiler/plan/limits.js";
import { isRegularFile } from "../data/io/disk.js";
import { resolveSource, sourcePaths } from "../data/io/sources.js";
import { diagnose, MlspecError, type Diagnostic } from "../grammar/diagnostics/diagnostic.js";
import type { ParsedSpec } from "../runtime/storage/spec.js";
import { prepareData } from "../runtime/training/data.js";
import { statedProfile } from "./plans.js";

export async function checkBudget(
  source: ParsedSpec,
  prepare: typeof prepareData = prepareData,
): Promise<readonly Diagnostic[]> {
  const { spec, at } = source;
  const valid = { ...source, diagnostics: [] };
  const unlimited = {
    ...valid,
    spec: { ...spec, limits: { parameters: undefined, flops: undefined, memory: undefined } },
  };
  const against = (profile: Profile, isLowerBound?: boolean): Diagnostic[] =>
    checkLimits(source, compileVariants(unlimited, profile), inferFullVariants(valid, profile), isLowerBound);
  const stated = statedProfile(spec);
  const paths = sourcePaths(spec.data.train && resolveSource(spec.data.train, source.directory));
  try {
    if (stated) return against(stated);
    if ((await Promise.all(paths.map(isRegularFile))).every(Boolean))
      return against((await prepare(valid, {})).profile);
  } catch (error) {
    if (!(error instanceof MlspecError)) throw error;
  }
  const shape = spec.features.shape ?? (takesImages(spec) ? undefined : [spec.features.columns?.length ?? 1]);
  const smallest = shape && statedProfile({ ...spec, features: { ...spec.features, shape } }, 2);
  const fits = (profile: Profile): boolean => {
    const variants = listVariants(valid);
    const networks = variants.flatMap((variant) => inferShapes(variant, profile).network ?? []);
    return networks.length === variants.length && checkVariants(variants, networks).length === 0;
  };
  const over = smallest && fits(smallest) ? against(smallest, true) : [];
  const reader = findColumnReader(spec);
  const help = reader
    ? `\`${reader}\` needs the data's columns: see what \`--with-data\` says`
    : "give `features.shape` and the last layer's units, or see what `--with-data` says";
  return over.length > 0
    ? over
    : [
        diagnose(
          "unchecked",
          "the limits depend on the data's widths, and it could not be read",
          at(["limits"], "key"),
          help,
        ),
      ];
}
