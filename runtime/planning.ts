// From a spec or a plan file to a plan, reading the data for its profile.
import { dirname, resolve } from "node:path";
import { compilePlan, networkOf } from "../compiler/compile.js";
import { elementsOf } from "../compiler/graph/view.js";
import { statedOutputs, statedTask } from "../compiler/network/output.js";
import type { Profile } from "../compiler/network/profile.js";
import { fail, MlspecError, type Diagnostic } from "../grammar/diagnostic.js";
import { hasLimits, type Spec } from "../grammar/vocabulary.js";
import { FEATURES, LABEL, type ReadOptions } from "./data/batch.js";
import type { Data } from "./data/read.js";
import { prepare, trainingOptions, type Prepared } from "./features/prepare.js";
import { readWhole, shown, writeWhole } from "./files/disk.js";
import { LARGEST_PLAN, parsePlan, planText, type CompiledPlan } from "./files/plan.js";
import { looksLikeContainer } from "./files/safetensors.js";
import { parseBytes, resolveSource, sound, type ParsedSpec } from "./files/spec.js";
import type { RunOptions } from "./options.js";

export interface DataOptions {
  /** The training data, in place of the spec's. */
  readonly data?: Data;
  /** Changes of the form `section.key=value`, for a spec or plan that is given as a path. */
  readonly set?: readonly string[];
  readonly onWarning?: (warning: Diagnostic) => void;
  /** Called as the training data is read, with the bytes so far and the file's size. */
  readonly onRead?: ReadOptions["onRead"];
}

/** The path of a spec or a plan, or what `parse`, `compile` or `loadPlan` gave. */
export type Trainable = string | ParsedSpec | CompiledPlan;

const looksLikePlan = (bytes: Buffer, path: string): boolean =>
  path.endsWith(".mlplan") || /^\W*"format":\s*"mlspec-plan"/.test(bytes.toString("latin1", 0, 80));

export interface Opened {
  readonly source: ParsedSpec;
  readonly plan?: CompiledPlan;
}

/** A spec's errors stay in its diagnostics. */
export async function openLeniently(given: Trainable, set: readonly string[] = []): Promise<Opened> {
  let opened: ParsedSpec | CompiledPlan;
  if (typeof given !== "string") {
    if (set.length > 0)
      fail("badOption", "`set` cannot change a spec that is already parsed", undefined, "give it to `parse`");
    opened = given;
  } else {
    if (given.includes("\n"))
      fail("badOption", "expected the path of a spec, but got its text", undefined, "give the text to `parse` first");
    const bytes = await readWhole(given, LARGEST_PLAN);
    if (looksLikeContainer(bytes))
      fail("file", "this is a model, but a spec or a plan is needed", { file: shown(given) });
    opened = await (looksLikePlan(bytes, given) ? parsePlan : parseBytes)(bytes, given, set);
  }
  return "source" in opened ? { source: opened.source, plan: opened } : { source: opened };
}

export async function openTrainable(given: Trainable, { set, onWarning }: DataOptions): Promise<Opened> {
  const opened = await openLeniently(given, set);
  sound(opened.source).diagnostics.forEach((warning) => onWarning?.(warning));
  return opened;
}

/** The training data, the caller's or else the spec's, and how to read it. */
export function trainingData(
  { spec, at, directory }: ParsedSpec,
  {
    data,
    onWarning,
    onRead: listener,
    signal,
    threads = spec.distribute.threads,
  }: DataOptions & Pick<RunOptions, "threads" | "signal">,
): [Data, ReadOptions] {
  const rows = data ?? (spec.data.train && resolveSource(spec.data.train, directory));
  if (!rows)
    fail(
      "missingKey",
      "there is no training data",
      at(["data", "train"]),
      'add `data { train = "file" }`, or pass --data',
    );
  const onRead: ReadOptions["onRead"] = (bytes, size) => {
    signal?.throwIfAborted();
    listener?.(bytes, size);
  };
  const mention = data ? undefined : at(["data", "train"]);
  return [rows, { ...trainingOptions(spec, (warning) => onWarning?.(warning)), mention, onRead, threads }];
}

export const prepareData = (source: ParsedSpec, options: DataOptions): Promise<Prepared> =>
  prepare(source, ...trainingData(source, options));

/** The profile of a spec that names no data but gives both of its widths. */
export function statedProfile(spec: Spec, otherwise?: number): Profile | undefined {
  const [{ shape }, outputs] = [spec.features, statedOutputs(spec) ?? otherwise];
  if (!shape || !outputs) return undefined;
  const task = statedTask(spec) ?? "regression";
  const classes = task === "regression" ? [] : Array.from({ length: Math.max(2, outputs) }, (_, i) => String(i));
  return { shape, task, classes, columns: [{ name: FEATURES, width: elementsOf(shape) }], label: LABEL, header: [] };
}

/** Compiles a spec into a plan. It reads the training data for the widths, unless the spec has none and gives them. */
export async function compile(given: Trainable, options: DataOptions = {}): Promise<CompiledPlan> {
  const { source, plan } = await openTrainable(given, options);
  if (plan && !options.data) return plan;
  const stated = options.data || source.spec.data.train ? undefined : statedProfile(source.spec);
  return { source, ...compilePlan(source, stated ?? (await prepareData(source, options)).profile) };
}

/** Checks a spec against its training data: its columns, its widths and its classes. */
export async function checkAgainstData(source: ParsedSpec): Promise<Diagnostic[]> {
  const warnings: Diagnostic[] = [];
  try {
    const { profile } = await prepareData(source, { onWarning: (warning) => warnings.push(warning) });
    (hasLimits(source.spec) ? compilePlan : networkOf)({ ...source, diagnostics: [] }, profile);
    return warnings;
  } catch (error) {
    if (error instanceof MlspecError) return [...warnings, ...error.diagnostics];
    throw error;
  }
}

export async function loadPlan(path: string): Promise<CompiledPlan> {
  return parsePlan(await readWhole(path, LARGEST_PLAN), path);
}

export async function savePlan(plan: CompiledPlan, path: string): Promise<void> {
  await writeWhole(path, [planText(plan, dirname(resolve(path)))]);
}

/** Fails unless the file at `path` is what `savePlan` would write there. */
export async function checkPlan(plan: CompiledPlan, path: string): Promise<void> {
  const stored = (await readWhole(path, LARGEST_PLAN)).toString().replaceAll("\r\n", "\n");
  if (stored !== planText(plan, dirname(resolve(path))))
    fail(
      "stalePlan",
      "this plan is not what its spec and data compile to now",
      { file: shown(path) },
      "compile it again, and commit it",
    );
}
