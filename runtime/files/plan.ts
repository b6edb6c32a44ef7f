// Plan files: versioned JSON. docs/formats.md describes them.
import { createHash } from "node:crypto";
import { dirname, isAbsolute, relative, resolve, sep } from "node:path";
import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { compilePlan, networkOf, statesOf } from "../../compiler/compile.js";
import { trainingPrograms } from "../../compiler/network/solvers.js";
import { layOut } from "../../compiler/plan/layout.js";
import { bytesOf, readsOf, valuesOf, writesOf, type Kernel, type Plan, type Value } from "../../compiler/plan/plan.js";
import { faultOf } from "../../compiler/plan/verify.js";
import { fail } from "../../grammar/diagnostic.js";
import { specToJson } from "../../grammar/normalize.js";
import { checkWithOverrides } from "../../grammar/parse.js";
import { fromJson } from "../../grammar/tree.js";
import type { DataSource } from "../../grammar/vocabulary.js";
import { decodeWhole } from "../data/encoding.js";
import { shown } from "./disk.js";
import { conform, executableSchema, profileSchema } from "./schemas.js";
import { isUrl, mapPaths, sound, takesWorkers, withShapes, type ParsedSpec } from "./spec.js";

const FORMAT = "mlspec-plan";
export const PLAN_VERSION = 1;

export interface CompiledPlan extends Plan {
  /** The spec that it came from, with its places and its folder. */
  readonly source: ParsedSpec;
}

const checksumOf = (content: object): string => createHash("sha256").update(JSON.stringify(content)).digest("hex");

/** Indented down to the values and buffers, which take a line each: short enough to read, and to review in a diff. */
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

/** The text of a plan that is to lie in `directory`. Relative data paths stay relative, to there. */
export function planText(
  { source, spec, profile, precision, arena, buffers, programs }: CompiledPlan,
  directory: string,
): string {
  const rebase = (path: string): string =>
    isAbsolute(path) || isUrl(path)
      ? path
      : relative(directory, resolve(source.directory, path.replaceAll("\\", "/"))).replaceAll(sep, "/") || ".";
  const [train, test] = [spec.data.train, spec.data.test].map((each?: DataSource) => each && mapPaths(each, rebase));
  const stored = specToJson({ ...spec, data: { ...spec.data, train, test } });
  const { distribute } = stored;
  if (takesWorkers(source) && typeof distribute === "object" && distribute && "partitions" in distribute)
    delete distribute.partitions;
  const content = { format: FORMAT, version: PLAN_VERSION, spec: stored, profile, precision, arena, buffers, programs };
  return `${print({ ...content, checksum: checksumOf(content) })}\n`;
}

/** Whether the kernels have the buffers, the rows and the view of the data that the runtime will take them to have. */
function contractFault({ source, spec, profile, precision, buffers, programs }: CompiledPlan): string | undefined {
  const network = networkOf(source, profile);
  const expected = trainingPrograms(spec, profile, network);
  const outline = (list: readonly { name: string; rows: number }[]): string =>
    list.map(({ name, rows }) => `${name} ${rows}`).join();
  if (precision !== spec.train.precision || outline(programs) !== outline(expected))
    return "its programs are not the spec's";
  const states = layOut(statesOf(expected), [], bytesOf(precision)).buffers;
  const hasStraySlot = buffers.slice(states.length).some(({ offset }) => typeof offset !== "number");
  if (!isDeepStrictEqual(buffers.slice(0, states.length), states) || hasStraySlot)
    return "its buffers are not the spec's";

  const slots = new Set(states.flatMap(({ name, offset }) => (typeof offset === "number" ? [] : name)));
  const fitsData = (part: Kernel | Value): boolean => {
    if ("inputs" in part) return network.sparse && part.inputs === network.inputs;
    if (!("source" in part)) return true;
    return part.source === "targets" ? part.columns === 1 : !network.sparse && part.columns === network.inputs;
  };
  for (const [i, { name, kernels }] of programs.entries()) {
    const { kernel: own } = expected[i];
    if (own ? !isDeepStrictEqual(kernels, [own]) : kernels.some(({ kind }) => kind === "dual"))
      return "its programs are not the spec's";
    // A call gives only the slots that its program is known to use.
    const given = name === "combine" ? [...slots] : name === "dot" ? ["x", "y"] : [];
    const used = kernels.flatMap((kernel) => [...readsOf(kernel), ...writesOf(kernel)]);
    if (used.some((buffer) => slots.has(buffer) && !given.includes(buffer)))
      return "a program uses a vector that it is not given";
    if (!kernels.flatMap((kernel) => [kernel, ...valuesOf(kernel)]).every(fitsData))
      return "it reads rows of another width than the data's";
  }
  return undefined;
}

const envelope = v.looseObject({ format: v.literal(FORMAT), version: v.number(), checksum: v.string() });

export async function parsePlan(bytes: Buffer, path: string, set: readonly string[] = []): Promise<CompiledPlan> {
  const file = shown(path);
  const refuse = (reason: string, help = "compile it again from its spec"): never =>
    fail("badPlan", reason, { file }, help);
  let json: unknown;
  try {
    json = JSON.parse(decodeWhole(bytes, file).text);
  } catch {
    refuse("this plan is cut short or damaged: it is not JSON");
  }
  if (!v.is(envelope, json)) return refuse("this is not an mlspec plan", "`mlspec compile` makes one from a spec");
  const { checksum, ...content } = json;
  if (json.version !== PLAN_VERSION) {
    refuse(
      `this plan has format version ${json.version}, and this mlspec reads up to ${PLAN_VERSION}`,
      "upgrade mlspec, or compile the plan again",
    );
  }
  if (checksum !== checksumOf(content))
    refuse("this plan was changed after it was compiled", "change the spec and compile it again, or use --set");

  const [executable, profile] = [conform(executableSchema, json), conform(profileSchema, json.profile)];
  if ("fault" in executable) return refuse(`this plan is not valid: ${executable.fault}`);
  if ("fault" in profile) return refuse(`this plan's profile is not valid: ${profile.fault}`);
  const source = sound(withShapes(await checkWithOverrides(fromJson(json.spec, file), set), resolve(dirname(path))));
  // The stored kernels have the old settings built in.
  if (set.length > 0) return { source, ...compilePlan(source, profile.value) };
  const plan = { source, spec: source.spec, profile: profile.value, ...executable.value };
  const fault = faultOf(plan) ?? contractFault(plan);
  return fault === undefined ? plan : refuse(`this plan is not valid: ${fault}`);
}
