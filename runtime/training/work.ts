// Estimates the work of a run. The back end and the number of threads are chosen by the estimate.
import { countElements } from "../../compiler/graph/view.js";
import { describePacking, isOneHot } from "../../compiler/network/packing.js";
import type { Network } from "../../compiler/network/shapes.js";
import { inferVariants } from "../../compiler/pipeline.js";
import { usePackedRows } from "../../compiler/plan/packed-rows.js";
import { bytesPerElement, programFlops, type Plan } from "../../compiler/plan/plan.js";
import type { PreparedData } from "../../data/features/prepare/prepared-data.js";
import { partitionSizes } from "../../data/features/prepare/split.js";
import type { LocatedSpec } from "../../grammar/check/located.js";
import { hasMembers } from "../../grammar/schema/vocabulary.js";
import { refitsMembers } from "../members/refit.js";
import type { RunOptions } from "../options.js";
import { maxIterations } from "../solvers/monitor.js";
import type { RunConfig } from "../solvers/open.js";

/** An entry of a sparse row costs about as much as this many FLOPs of a dense matmul, for each unit. */
const SPARSE_ENTRY_FLOPS = 16;
/** Dual ascent on more entries than a cache holds waits for memory, unless the code can prefetch. */
const CACHED_ENTRIES = 2e6;
/** The cost of such an uncached entry, in place of SPARSE_ENTRY_FLOPS. */
const UNCACHED_ENTRY_FLOPS = 400;

/** The estimated FLOPs of one epoch or iteration. */
function flopsPerPass(
  { programs: [first] }: Plan,
  { layers, inputs }: Network,
  { counts, sparse }: PreparedData,
): number {
  const [units] = layers[0].output;
  if (sparse && first.name === "ascend" && sparse.entries > CACHED_ENTRIES)
    return sparse.entries * units * UNCACHED_ENTRY_FLOPS;
  if (sparse)
    return (
      sparse.entries * units * SPARSE_ENTRY_FLOPS + (first.rows && (programFlops(first) / first.rows) * counts.train)
    );
  return counts.train * (first.name === "ascend" ? 6 * inputs * units : programFlops(first) / first.rows);
}

/** Smaller rows are placed in a few milliseconds. */
const MIN_BYTES_TO_PACK = 1 << 25;
/** Each segment has its own lines of code. */
const MAX_SEGMENTS = 512;

/** The plans with packed rows, if that at least halves large data. */
function packRows(plans: readonly Plan[], { profile, counts }: PreparedData): readonly Plan[] {
  const inputs = countElements(profile.shape);
  const bytes = (counts.train + counts.validation + counts.test) * inputs * bytesPerElement(plans[0].precision);
  if (bytes < MIN_BYTES_TO_PACK || !profile.columns.some(isOneHot)) return plans;
  const packing = describePacking(profile.columns);
  if (2 * packing.width > inputs || packing.segments.length > MAX_SEGMENTS) return plans;
  const packed = plans.map((plan) => usePackedRows(plan, packing));
  return packed.every((plan) => plan !== undefined) ? packed : plans;
}

/** `plans` has one for each variant. So has `work`: the FLOPs of one member's training. */
export function configureRun(
  located: LocatedSpec,
  plans: readonly Plan[],
  prepared: PreparedData,
  { backend, target, threads }: RunOptions,
): { config: RunConfig; work: number[] } {
  const { spec } = located;
  const perPass = inferVariants(located, prepared.profile).map((network, i) =>
    flopsPerPass(plans[i], network, prepared),
  );
  const work = perPass.map((flops, i) => flops * maxIterations(plans[i].spec));
  // A fold's members leave its rows out. In time they see half of the rows on average, and as many again see all.
  const { folds = 1 } = spec.train;
  const copies = refitsMembers(spec) ? 1.5 * folds : Math.max(1, folds - 1);
  const passes = hasMembers(spec) ? (work.reduce((a, b) => a + b) * copies) / perPass[0] : maxIterations(spec);
  const sizes = partitionSizes(prepared.counts.train, spec.distribute.partitions);
  const running = packRows(plans, prepared);
  const variants = hasMembers(spec) ? running : undefined;
  return {
    config: { plan: running[0], variants, sizes, flopsPerPass: perPass[0], passes, backend, target, threads },
    work,
  };
}
