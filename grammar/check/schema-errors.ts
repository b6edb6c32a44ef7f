// Turns schema errors into diagnostics. Ajv says where a tree breaks the schema; the wording comes from the declaration
// at that place.
import type { ErrorObject } from "ajv";
import { diagnose, MAX_DIAGNOSTICS, type Diagnostic } from "../diagnostics/diagnostic.js";
import { count, formatList, nearest, quote } from "../diagnostics/wording.js";
import { lookUp, namesOf, needsArguments, type Callable, type Fields, type Type } from "../schema/declare.js";
import {
  describeSecondKey,
  describeType,
  describeValue,
  suggestName,
  SYNONYMS,
  YAML_CALL_HELP,
} from "../schema/describe.js";
import { validate } from "../schema/validator.js";
import { SECTIONS, SPEC } from "../schema/vocabulary.js";
import { RANGE, RANGE_SPELLING, suggestHoleSpelling } from "../schema/written.js";
import { child, placeOf, spanAt, toJson, type Tree } from "../syntax/tree.js";

/** A node with its declaration and the name that a message calls it by. */
interface Position {
  readonly tree: Tree;
  readonly type: Type;
  readonly name: string;
  /** Set where the node is a call's arguments. */
  readonly callable?: Callable;
}

/** The schema does not know the spec's own functions. Expansion has checked their uses. */
const isCheckedUse = (tree: Tree, type: Type): boolean =>
  type.kind === "function" && tree.kind === "map" && tree.use !== undefined;

function descend({ tree: parent, type, name }: Position, step: string): Position | undefined {
  const tree = child(parent, step);
  if (!tree || isCheckedUse(parent, type)) return undefined;
  if (type.kind === "list") return { tree, type: type.item, name: `each item of ${name}` };
  if (type.kind === "record") return { tree, type: type.fields[step].type, name: quote(step) };
  if (type.kind !== "call" && type.kind !== "function") return undefined;
  const callable = type.calls[step];
  const [first, ...others] = Object.entries(callable.parameters);
  if (tree.kind !== "map" && first && !others.some(([, other]) => other.required)) {
    return { tree, type: first[1].type, name: `${quote(first[0])} of ${quote(step)}` };
  }
  return { tree, type: { kind: "record", fields: callable.parameters }, name: quote(step), callable };
}

/** Says where a key belongs, if it is a real key in the wrong place. */
function suggestSection(key: string): string | undefined {
  if (Object.hasOwn(SECTIONS, key) || key === "blocks") return `${quote(key)} belongs at the top level`;
  for (const [section, { type }] of Object.entries(SECTIONS)) {
    if (type.kind === "record" && lookUp(type.fields, key))
      return `${quote(key)} belongs in the ${quote(section)} section`;
  }
  const isRate = (lookUp(SYNONYMS, key) ?? key) === "rate";
  return isRate ? "the learning rate is the optimizer's first argument, as in `adam(0.001)`" : undefined;
}

/** YAML cannot leave out the name of an argument that is itself a call, so an unknown key here is likely that call. */
function takesOnlyCall(fields: Fields): boolean {
  const [first, ...others] = Object.values(fields);
  return first?.type.kind === "function" && others.length === 0;
}

function unknownKey({ tree, name, callable }: Position, fields: Fields, key: string, isRoot: boolean): Diagnostic {
  const place = placeOf(spanAt(tree, [key], "key"));
  const known = [...Object.keys(fields), ...(isRoot ? ["blocks"] : [])];
  if (callable) {
    const isSplitRange = child(tree, RANGE.name) !== undefined && (key === RANGE.name || key === "log");
    const isCall = takesOnlyCall(fields) && !nearest(key, known);
    const choices = known.length > 0 ? suggestName(key, known, "it takes") : "it takes none";
    const help = isCall
      ? `${choices}; in YAML a call goes under it, as in \`{ ${known[0]}: { ${key}: ... } }\``
      : choices;
    return diagnose("unknownKey", `${name} has no argument ${quote(key)}`, place, isSplitRange ? RANGE_SPELLING : help);
  }
  const isBlocksTypo = isRoot && key === "block" && child(tree, key)?.kind === "map";
  const message = isRoot ? `unknown section ${quote(key)}` : `unknown setting ${quote(key)} in ${name}`;
  return diagnose(
    "unknownKey",
    message,
    place,
    (isBlocksTypo ? undefined : suggestSection(key)) ?? suggestName(key, known, "the choices are"),
  );
}

function badValue({ tree, type, name, callable }: Position): Diagnostic {
  const place = placeOf(tree.span);
  const word = tree.kind === "scalar" && typeof tree.value === "string" ? tree.value : "";
  if (word && (type.kind === "word" || type.kind === "function" || type.kind === "call")) {
    const known = namesOf(type);
    const called = type.kind === "word" ? undefined : lookUp(type.calls, word);
    if (called && needsArguments(called)) {
      const [[key, { doc }]] = Object.entries(called.parameters);
      return diagnose("missingKey", `${quote(word)} needs ${quote(key)}`, place, `${key}: ${doc}`);
    }
    const help = word.includes("(")
      ? (suggestHoleSpelling(word) ?? YAML_CALL_HELP)
      : suggestName(word, known, "the choices are");
    return diagnose("unknownName", `unknown ${type.noun} ${quote(word)}`, place, help);
  }
  if (callable) {
    const known = Object.keys(callable.parameters).map(quote);
    return diagnose(
      "badValue",
      `${name} takes ${known.length > 0 ? `${formatList(known)} by name` : "no arguments"}`,
      place,
    );
  }
  const message = `${name} must be ${describeType(type)}, but is ${describeValue(tree)}`;
  return diagnose("badValue", message, place, suggestValueFix(type, tree, word));
}

function suggestValueFix(type: Type, tree: Tree, word: string): string | undefined {
  if (child(tree, RANGE.name) && child(tree, "log")) return RANGE_SPELLING;
  if (tree.kind !== "scalar") return undefined;
  if (/^\w+\(/.test(word) && suggestHoleSpelling(word)) return suggestHoleSpelling(word);
  if (type.kind === "list" && type.or) return suggestValueFix(type.or, tree, word);
  if (type.kind === "list" && tree.text) return `write it in brackets: [${tree.text}]`;
  if (type.kind === "text" && tree.text) return `put it in quotes: "${tree.text}"`;
  if ((type.kind !== "number" && type.kind !== "word") || !word) return undefined;
  if (type.kind === "number" && Number.isFinite(Number(word))) return "write the number without quotes";
  if (tree.style === "quoted" && /[+*/^]| - /.test(word)) return "text in quotes is never computed";
  const close = nearest(word, type.words);
  return close && `did you mean ${quote(close)}?`;
}

export interface SchemaCheck {
  readonly diagnostics: Diagnostic[];
  /** The nodes that have an error. */
  readonly faulty: ReadonlySet<Tree>;
}

function toDiagnostic(error: ErrorObject, at: Position, isRoot: boolean): Diagnostic | undefined {
  const { tree, type, name } = at;
  const params: Record<string, unknown> = error.params;
  if (error.keyword === "additionalProperties") {
    const key = String(params.additionalProperty);
    if (type.kind === "record") return unknownKey(at, type.fields, key, isRoot);
    if (type.kind !== "call" || tree.kind !== "map" || tree.entries.length > 1) return undefined;
    const help = suggestName(key, Object.keys(type.calls), "the choices are");
    return diagnose("unknownName", `unknown ${type.noun} ${quote(key)}`, placeOf(spanAt(tree, [key], "key")), help);
  }
  if (error.keyword === "required" && type.kind === "record" && tree.kind === "map") {
    const key = String(params.missingProperty);
    const unknownKeys = tree.entries.map((entry) => entry.key).filter((other) => !lookUp(type.fields, other));
    // A misspelled key has its own error.
    if (unknownKeys.length > 0 && takesOnlyCall(type.fields)) return undefined;
    if (tree.damaged || unknownKeys.some((other) => nearest(lookUp(SYNONYMS, other) ?? other, [key]))) return undefined;
    const place = placeOf(isRoot ? spanAt(tree, [], "key") : tree.span);
    return diagnose("missingKey", `${name} needs ${quote(key)}`, place, `${key}: ${type.fields[key].doc}`);
  }
  if (error.keyword === "maxProperties" && "calls" in type && tree.kind === "map") {
    const [first, second] = tree.entries;
    const { message, help } = describeSecondKey(type.noun, first.key, second.key);
    return diagnose("badValue", message, placeOf(second.keySpan), help);
  }
  if (type.kind === "list" && tree.kind === "list") {
    const { length } = tree.items;
    const bound = length < type.min ? `needs ${type.min}` : `may have ${type.max}`;
    const problem = length === 0 ? "is empty" : `has ${count(length, "item")}, and ${bound}`;
    return diagnose("badValue", `${name} ${problem}`, placeOf(tree.span));
  }
  return badValue(at);
}

/** Validates an expanded tree against the JSON Schema. */
export function checkSchema(root: Tree): SchemaCheck {
  const diagnostics: Diagnostic[] = [];
  const reported = new Map<Tree, string[]>();
  const faulty = new Set<Tree>();
  for (const error of validate(toJson(root)) ? [] : (validate.errors ?? [])) {
    // An `if` error only repeats that one of its branches failed.
    if (error.keyword === "if") continue;
    let at: Position | undefined = { tree: root, type: SPEC, name: "the spec" };
    for (const step of error.instancePath.split("/").slice(1)) at &&= descend(at, step);
    if (!at || at.tree.kind === "broken" || isCheckedUse(at.tree, at.type)) continue;
    const isUnknownKey = error.keyword === "additionalProperties" && at.type.kind === "record";
    if (!isUnknownKey && !(at.tree === root && error.keyword === "required")) faulty.add(at.tree);
    const diagnostic = diagnostics.length <= MAX_DIAGNOSTICS && toDiagnostic(error, at, at.tree === root);
    // The copies that a repeat makes are one node, met under many paths.
    if (!diagnostic || reported.get(at.tree)?.includes(diagnostic.message)) continue;
    reported.set(at.tree, [...(reported.get(at.tree) ?? []), diagnostic.message]);
    diagnostics.push(diagnostic);
  }
  return { diagnostics, faulty };
}
