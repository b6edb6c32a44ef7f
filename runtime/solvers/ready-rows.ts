// Makes placed rows ready to train on, wherever they are: scales inputs and targets, and writes the rows' weights.
import type { Packing } from "../../compiler/network/packing.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import { fitRowWeighting } from "../../data/features/prepare/row-weighting.js";
import { fitScaling } from "../../data/features/scaling/fit.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import type { Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import type { Engine } from "./engine.js";
import { SCALE_TARGETS } from "./measure.js";
import { WRITE_ROW_WEIGHTS } from "./row-weights.js";

/** `base` is the scaling that a warm start must keep. */
export async function readyRows(
  ask: Engine["ask"],
  located: LocatedSpec,
  prepared: PreparedData,
  warn: (warning: Diagnostic) => void,
  packing?: Packing,
  base?: Scaling,
): Promise<{ scaling: Scaling; weighting: Awaited<ReturnType<typeof fitRowWeighting>> }> {
  const scaling = await fitScaling(ask, located, prepared, warn, base, packing);
  await ask(SCALE_TARGETS, scaling);
  const weighting = await fitRowWeighting(ask, located, prepared);
  if (weighting) await ask(WRITE_ROW_WEIGHTS, weighting);
  return { scaling, weighting };
}
