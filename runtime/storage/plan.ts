// Plan files: versioned JSON. docs/formats.md describes them.
import { createHash } from "node:crypto";
import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { compilePlan } from "../../compiler/pipeline.js";
import type { Executable, Plan } from "../../compiler/plan/plan.js";
import { verifyPlan } from "../../compiler/plan/verify.js";
import { displayPath } from "../../data/io/disk.js";
import { decodeWhole } from "../../data/io/encoding.js";
import { mapPaths, rebasePath } from "../../data/io/sources.js";
import { diagnose, fail } from "../../grammar/diagnostics/diagnostic.js";
import { checkWithOverrides } from "../../grammar/parse.js";
import { specToJson } from "../../grammar/schema/normalize.js";
import type { DataSource } from "../../grammar/schema/vocabulary.js";
import { fromJson, nestsTooDeep } from "../../grammar/syntax/tree.js";
import { profileSchema } from "./profile-schema.js";
import { executableSchema, parseWithSchema } from "./schemas.js";
import { partitionsFollowWorkers, requireValid, withShapes, type ParsedSpec } from "./spec.js";

const FORMAT = "mlspec-plan";
const PLAN_VERSION = 1;
/** Room for millions of names of columns and categories. */
export const MAX_PLAN_BYTES = 1 << 28;

export interface CompiledPlan extends Plan {
  /** The spec that the plan was compiled from, with its source positions and its folder. */
  readonly source: ParsedSpec;
}

const computeChecksum = (content: object): string => createHash("sha256").update(JSON.stringify(content)).digest("hex");

/** JSON that is indented down to the values and buffers, which take a line each: short enough to review in a diff. */
function print(value: unknown, indent = ""): string {
  const flat = JSON.stringify(value);
  if (
    typeof value !== "object" ||
    value === null ||
    "op" in value ||
    "view" in value ||
    indent.length + flat.length <= 110
  )
    return flat;
  const inner = `${indent}  `;
  const items = Array.isArray(value)
    ? value.map((item) => print(item, inner))
    : Object.entries(value).flatMap(([key, item]) =>
        item === undefined ? [] : `${JSON.stringify(key)}: ${print(item, inner)}`,
      );
  return `${flat[0]}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${flat.at(-1)}`;
}

/** The text of a plan file in `directory`. Relative data paths are rewritten to be relative to that folder. */
export function planText(
  { source, spec, profile, precision, operands, arena, buffers, programs }: CompiledPlan,
  directory: string,
): string {
  const rebase = (path: string): string => rebasePath(path, source.directory, directory);
  const rebased = (data?: DataSource): DataSource | undefined => data && mapPaths(data, rebase);
  const train = rebased(spec.data.train);
  const test = rebased(spec.data.test);
  const stored = specToJson({ ...spec, data: { ...spec.data, train, test } });
  const { distribute } = stored;
  if (partitionsFollowWorkers(source) && typeof distribute === "object" && distribute && "partitions" in distribute)
    delete distribute.partitions;
  const content = {
    format: FORMAT,
    version: PLAN_VERSION,
    spec: stored,
    profile,
    precision,
    operands,
    arena,
    buffers,
    programs,
  };
  return `${print({ ...content, checksum: computeChecksum(content) })}\n`;
}

const envelope = v.looseObject({ format: v.literal(FORMAT), version: v.number(), checksum: v.string() });

export async function parsePlan(bytes: Buffer, path: string, set: readonly string[] = []): Promise<CompiledPlan> {
  const file = displayPath(path);
  const refuse = (reason: string, help = "compile it again from its spec"): never =>
    fail("badPlan", reason, { file }, help);
  let json: unknown;
  try {
    json = JSON.parse(decodeWhole(bytes, file).text);
  } catch {
    refuse("this plan is cut short or damaged: it is not JSON");
  }
  if (!v.is(envelope, json) || nestsTooDeep(json))
    return refuse("this is not an mlspec plan", "`mlspec compile` makes one from a spec");
  const { checksum, ...content } = json;
  if (json.version !== PLAN_VERSION) {
    refuse(
      `this plan has format version ${json.version}, and this mlspec reads up to ${PLAN_VERSION}`,
      "upgrade mlspec, or compile the plan again",
    );
  }
  if (checksum !== computeChecksum(content))
    refuse("this plan was changed after it was compiled", "change the spec and compile it again, or use --set");

  const executable = parseWithSchema(executableSchema, json);
  const profile = parseWithSchema(profileSchema, json.profile);
  if ("problem" in executable) return refuse(`this plan is not valid: ${executable.problem}`);
  if ("problem" in profile) return refuse(`this plan's profile is not valid: ${profile.problem}`);
  const source = requireValid(
    withShapes(await checkWithOverrides(fromJson(json.spec, file), set), resolve(dirname(path))),
  );
  const problem = verifyPlan(executable.value);
  if (problem !== undefined) refuse(`this plan is not valid: ${problem}`);
  // A file's kernels are not trusted, and never reach a code generator. Compiling its spec again takes milliseconds.
  const plan = compilePlan(source, profile.value);
  const kernelsOf = ({ precision, operands, arena, buffers, programs }: Executable): unknown =>
    JSON.parse(JSON.stringify([precision, operands, arena, buffers, programs]));
  if (set.length > 0 || isDeepStrictEqual(kernelsOf(plan), kernelsOf(executable.value))) return { source, ...plan };
  const warning = diagnose(
    "guessed",
    "this plan's kernels are not those that this mlspec makes of its spec, which are used instead",
    { file },
    "compile it again",
  );
  return { source: { ...source, diagnostics: [...source.diagnostics, warning] }, ...plan };
}
