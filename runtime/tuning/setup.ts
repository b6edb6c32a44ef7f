// What is settled before a search begins: its limits, the rows that it judges by, and what identifies it.
import { NO_FOLD } from "../../data/features/fitted/folds.js";
import { askLocally } from "../../data/query.js";
import { diagnose, fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, quote } from "../../grammar/diagnostics/wording.js";
import { DIGESTS } from "../engines/queries.js";
import type { ParsedSpec } from "../storage/spec.js";
import { listSettings } from "../training/checkpoint.js";
import type { SearchIdentity } from "./checkpoint.js";
import type { Objective } from "./objective.js";
import type { SearchedSpec } from "./planner.js";
import { DEFAULT_TRIALS, MAX_TRIALS, type TuningOptions } from "./result.js";
import type { CompiledTrial } from "./trial.js";

/** About the longest that a timer can wait. */
export const MAX_SECONDS = 2e6;

export function requireSearch(source: ParsedSpec): SearchedSpec {
  const { search, at } = source;
  if (search) return { ...source, search };
  return fail(
    "missingKey",
    "this spec has nothing to search",
    at(["network"], "key"),
    "put `choice([32, 64])` or `range(1e-4, 1e-2, log: true)` in a value's place, as in `dense(choice([32, 64]))`, in the spec or with `--set`",
  );
}

/** The most trials that the search may make. */
export function checkLimits({ trials, seconds }: TuningOptions): number {
  if (trials !== undefined && !(Number.isInteger(trials) && trials >= 1 && trials <= MAX_TRIALS))
    fail("badOption", `\`trials\` must be a whole number from 1 to ${MAX_TRIALS}, but is ${trials}`);
  if (seconds !== undefined && !(seconds > 0 && seconds <= MAX_SECONDS))
    fail("badOption", `\`seconds\` must be above 0 and at most ${MAX_SECONDS}, but is ${seconds}`);
  return trials ?? (seconds === undefined ? DEFAULT_TRIALS : MAX_TRIALS);
}

export function checkEngine({ spec: { distribute }, at }: ParsedSpec): Diagnostic[] {
  if (distribute.engine === "local") return [];
  const message = `trials run on this machine's cores, not on ${quote(distribute.engine)}`;
  const help = "the tuned spec keeps its engine; if the rows do not fit here, search on a sample with `--data`";
  return [diagnose("suspicious", message, at(["distribute", "engine"]), help)];
}

/** Refuses data that leaves no rows to judge by. */
export function describeJudged({ source: { spec, at }, dataset, placed: { labels } }: CompiledTrial): string {
  const { data, train } = spec;
  const { counts } = dataset.prepared;
  const by = data.group ? `, split by ${quote(data.group)}` : data.time ? `, in the order of ${quote(data.time)}` : "";
  const inFolds = labels.folds?.filter((fold) => fold !== NO_FOLD).length;
  if (inFolds !== undefined) return `${count(inFolds, "row")} in ${train.folds} folds${by}`;
  if (counts.validation > 0) return `${count(counts.validation, "validation row")}${by}`;
  return fail(
    "conflict",
    `of ${count(counts.train, "training row")}, none can be spared to judge trials on`,
    at(["data", "train"]),
    "use more rows",
  );
}

export async function identify(
  { search }: SearchedSpec,
  { metric }: Objective,
  { placed }: CompiledTrial,
): Promise<SearchIdentity> {
  const { dimensions } = search;
  const seen = new Map<string, Set<string>>();
  const add = (name: string, json: string): unknown => seen.set(name, (seen.get(name) ?? new Set<string>()).add(json));
  // Every value of every choice, since a block or a function may be used in only one of them.
  const longest = Math.max(...dimensions.map((each) => (each.kind === "choice" ? each.values.length : 1)));
  for (let i = 0; i < longest; i++) {
    const { spec } = search.fill(
      dimensions.map((each) => (each.kind === "choice" ? i % each.values.length : each.low)),
    );
    for (const [name, json] of Object.entries(listSettings(spec))) add(name, json);
    for (const name of ["predict", "limits"] as const) add(name, JSON.stringify(spec[name]));
  }
  for (const { place, ...dimension } of dimensions) add(dimension.name, JSON.stringify(dimension));
  const settings = Object.fromEntries([...seen].map(([name, values]) => [name, [...values].join(" ")]));
  const [data] = await askLocally(placed.run)(DIGESTS, null);
  return { settings: { ...settings, metric }, data };
}
