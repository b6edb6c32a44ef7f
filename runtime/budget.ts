// Checks a spec's `limits` with as much as can be known of its widths.
import { compilePlan, wholeNetworkOf } from "../compiler/compile.js";
import { checkLimits } from "../compiler/limits.js";
import type { Profile } from "../compiler/network/profile.js";
import { inferShapes, takesImages } from "../compiler/network/shapes.js";
import { diagnose, MlspecError, type Diagnostic } from "../grammar/diagnostic.js";
import { isOrdinary } from "./files/disk.js";
import { pathsOf, resolveSource, type ParsedSpec } from "./files/spec.js";
import { prepareData, statedProfile } from "./planning.js";

export async function checkBudget(source: ParsedSpec): Promise<readonly Diagnostic[]> {
  const { spec, at } = source;
  const sound = { ...source, diagnostics: [] };
  const unlimited = {
    ...sound,
    spec: { ...spec, limits: { parameters: undefined, flops: undefined, memory: undefined } },
  };
  const against = (profile: Profile, isLeast?: boolean): Diagnostic[] =>
    checkLimits(source, compilePlan(unlimited, profile), wholeNetworkOf(sound, profile), isLeast);
  const stated = statedProfile(spec);
  const paths = pathsOf(spec.data.train && resolveSource(spec.data.train, source.directory));
  try {
    if (stated) return against(stated);
    if ((await Promise.all(paths.map(isOrdinary))).every(Boolean))
      return against((await prepareData(sound, {})).profile);
  } catch (error) {
    if (!(error instanceof MlspecError)) throw error;
  }
  const shape = spec.features.shape ?? (takesImages(spec) ? undefined : [spec.features.columns?.length ?? 1]);
  const least = shape && statedProfile({ ...spec, features: { ...spec.features, shape } }, 2);
  const over = least && inferShapes(sound, least).network ? against(least, true) : [];
  const help = "give `features.shape` and the last layer's units, or see what `--with-data` says";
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
