// Opens a spec or a plan, whichever is given.
import { open } from "node:fs/promises";
import { displayPath, failOnFile, isRegularFile, readWhole } from "../../data/io/disk.js";
import { fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../grammar/diagnostics/wording.js";
import { MAX_PLAN_BYTES, parsePlan, type CompiledPlan } from "./plan.js";
import { looksLikeContainer } from "./safetensors.js";
import { parseBytes, requireValid, type ParsedSpec } from "./spec.js";

/** The path of a spec or a plan, or what `parse`, `compile` or `loadPlan` gave. */
export type Trainable = string | ParsedSpec | CompiledPlan;

const looksLikePlan = (bytes: Buffer, path: string): boolean =>
  path.endsWith(".mlplan") || /^\W*"format":\s*"mlspec-plan"/.test(bytes.toString("latin1", 0, 80));

/** Whether a file is a model or a checkpoint. A pipe is taken not to be, since it can be read only once. */
export async function isStoredFile(path: string): Promise<boolean> {
  if (!(await isRegularFile(path))) return false;
  const file = await open(path).catch((error: unknown) => failOnFile(error, "read", path));
  const { buffer, bytesRead } = await file.read(Buffer.alloc(16)).finally(() => file.close());
  return looksLikeContainer(buffer.subarray(0, bytesRead));
}

export interface Opened {
  readonly source: ParsedSpec;
  readonly plan?: CompiledPlan;
}

/** Unlike `openTrainable`, leaves a spec's errors in its diagnostics. */
export async function openLeniently(given: Trainable, set: readonly string[] = []): Promise<Opened> {
  let opened: ParsedSpec | CompiledPlan;
  if (typeof given !== "string") {
    if (set.length > 0)
      fail("badOption", "`set` cannot change a spec that is already parsed", undefined, "give it to `parse`");
    opened = given;
  } else {
    if (given.includes("\n"))
      fail("badOption", "expected the path of a spec, but got its text", undefined, "give the text to `parse` first");
    const bytes = await readWhole(given, MAX_PLAN_BYTES);
    if (looksLikeContainer(bytes))
      fail("file", "this is a model, but a spec or a plan is needed", { file: displayPath(given) });
    opened = await (looksLikePlan(bytes, given) ? parsePlan : parseBytes)(bytes, given, set);
  }
  return "source" in opened ? { source: opened.source, plan: opened } : { source: opened };
}

function refuseSearch({ search }: ParsedSpec): void {
  if (!search) return;
  const { dimensions } = search;
  const names = dimensions.map(({ name }) => quote(name));
  fail(
    "badValue",
    `${formatList(names, "and", 4)} ${names.length > 1 ? "are" : "is"} left to \`mlspec tune\``,
    dimensions[0].place,
    "`mlspec tune <spec> -o best.mlspec` finds the values, and writes a spec with them put in",
  );
}

/** Rejects if the spec has errors or leaves values to `tune`, and passes its warnings on. */
export async function openTrainable(
  given: Trainable,
  { set, onWarning }: { readonly set?: readonly string[]; readonly onWarning?: (warning: Diagnostic) => void },
): Promise<Opened> {
  const opened = await openLeniently(given, set);
  refuseSearch(requireValid(opened.source));
  opened.source.diagnostics.forEach((warning) => onWarning?.(warning));
  return opened;
}
