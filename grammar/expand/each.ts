// From a tree with `each` to a plain tree for each variant. Variant i takes the i-th value of every `each`.
import { diagnose, MAX_DIAGNOSTICS, type Diagnostic } from "../diagnostics/diagnostic.js";
import { count, quote } from "../diagnostics/wording.js";
import { MAX_VARIANTS } from "../schema/limits.js";
import { EACH, SHARED_SETTINGS } from "../schema/written.js";
import { placeOf, type Span, type Tree } from "../syntax/tree.js";
import { argumentsOf } from "./calls.js";
import { fillHoles, findHoles, type Hole, type Template } from "./holes.js";

export interface Variation {
  readonly template: Template;
  /** One, if the spec has no sound `each`. */
  readonly trees: readonly Tree[];
  /** Of the first sound `each`. */
  readonly span?: Span;
  readonly diagnostics: readonly Diagnostic[];
}

function checkSite({ call, section, setting = "", role, within }: Hole): Diagnostic | undefined {
  const refuse = (message: string, help: string): Diagnostic =>
    diagnose("badValue", message, placeOf(call.nameSpan), help);
  if (within.length > 0)
    return refuse("`each` cannot stand inside another `each`", "write out every variant's value in the outer list");
  if (section === "functions")
    return refuse("a function's default cannot vary", "put `each` where the function is used, as in `f(each([1, 2]))`");
  if (section !== "network" && section !== "blocks" && section !== "train")
    return refuse(
      `\`each\` cannot stand in ${quote(section)}`,
      "variants differ only in `network` and `train`; give one value",
    );
  if (role === "section")
    return refuse("`each` cannot stand for a whole section", "put it in the place of each setting that varies");
  if (SHARED_SETTINGS.includes(setting))
    return refuse(
      `${quote(setting)} must be the same in all variants`,
      "they are measured and blended together; give one value",
    );
  return undefined;
}

function checkValues({ call, values }: Hole): Diagnostic | undefined {
  const place = placeOf(call.span);
  if (!values)
    return diagnose(
      "badValue",
      "`each` takes one list of values",
      place,
      "write `each([a, b])`, or in YAML `{ each: [a, b] }`",
    );
  const has = `\`each\` has ${count(values.length, "value")}`;
  if (values.length < 2)
    return diagnose("badValue", `${has}, and needs 2`, place, "add a value, or write one without `each`");
  if (values.length > MAX_VARIANTS)
    return diagnose(
      "tooLarge",
      `${has}, and may have ${MAX_VARIANTS}`,
      place,
      "every value is a variant to train; keep the most different ones",
    );
  return undefined;
}

function checkLength({ call, values = [] }: Hole, first: Hole | undefined): Diagnostic | undefined {
  if (!first?.values || first.values.length === values.length) return undefined;
  return diagnose(
    "conflict",
    `this \`each\` has ${values.length} values, but the first has ${first.values.length}`,
    placeOf(call.span),
    "variant i takes the i-th value of every `each`, so make them equally long; a value may repeat",
    [{ message: "the first `each` is here", place: placeOf(first.call.span) }],
  );
}

const isFromOverride = ({ call }: Hole, root: Tree): number => Number(call.span.source.file !== root.span.source.file);

export function expandEach(written: Tree): Variation {
  const template = findHoles(written, [EACH.name]);
  const inOrder = [...template.holes.values()].sort(
    (a, b) => isFromOverride(a, written) - isFromOverride(b, written) || a.call.span.start - b.call.span.start,
  );
  const diagnostics: Diagnostic[] = [];
  const sound = new Set<Hole>();
  let first: Hole | undefined;
  for (const hole of inOrder) {
    // A syntax error has been reported already.
    if (argumentsOf(hole.call).some(({ value }) => value.kind === "broken")) continue;
    const fault = checkSite(hole) ?? checkValues(hole) ?? checkLength(hole, first);
    if (!fault) {
      sound.add(hole);
      first ??= hole;
    } else if (diagnostics.length <= MAX_DIAGNOSTICS) diagnostics.push(fault);
  }
  const trees = Array.from({ length: first?.values?.length ?? 1 }, (_, i) =>
    fillHoles(template, (hole) => (sound.has(hole) ? hole.values?.[i] : undefined)),
  );
  return { template, trees, span: first?.call.span, diagnostics };
}
