// Turns schema errors into diagnostics. Ajv says where a tree breaks the schema; the wording comes from the declaration
// at that place.
import type { ErrorObject } from "ajv";
import { diagnose, MAX_DIAGNOSTICS, type Diagnostic } from "../diagnostics/diagnostic.js";
import { formatList, groupDigits, nearest, quote, suggest } from "../diagnostics/wording.js";
import { lookUp, needsArguments, type Callable, type Fields, type NumberRange, type Type } from "../schema/declare.js";
import { validate } from "../schema/validator.js";
import { SECTIONS, SPEC } from "../schema/vocabulary.js";
import { child, placeOf, spanAt, toJson, type Tree } from "../syntax/tree.js";

/** What other tools call our settings. */
const SYNONYMS: Readonly<Record<string, string>> = {
  layers: "network",
  name: "model",
  target: "label",
  lr: "rate",
  learning_rate: "rate",
  weight_decay: "decay",
  eps: "epsilon",
  delimiter: "separator",
  linear: "dense",
  mse: "squared",
  float32: "f32",
  float64: "f64",
  conv: "conv2d",
  kernel_size: "kernel",
  max_iter: "iterations",
  tol: "tolerance",
  xavier: "glorot",
};

function describeRange({ whole, min, max, above, below }: NumberRange): string {
  const noun = whole ? "a whole number" : "a number";
  if (min !== undefined && max !== undefined) return `${noun} from ${groupDigits(min)} to ${groupDigits(max)}`;
  const bounds = Object.entries({ "of at least": min, above, "of at most": max, below });
  return `${noun} ${bounds.flatMap(([word, bound]) => (bound === undefined ? [] : `${word} ${bound}`)).join(" and ")}`.trim();
}

/** What a value of this type must be, in words. */
export function describeType(type: Type): string {
  switch (type.kind) {
    case "number":
      return formatList([describeRange(type.range), ...type.words.map(quote)], "or");
    case "boolean":
      return "`true` or `false`";
    case "text":
      return type.noun;
    case "list":
      return type.or ? `${describeType(type.or)}, or ${type.noun}` : type.noun;
    case "functions":
      return "a group of functions";
    case "function":
    case "word":
      return formatList(type.words.map(quote), "or");
    case "call":
      return formatList([...(type.orPath ? ["a file's path"] : []), ...Object.keys(type.calls).map(quote)], "or");
    case "record":
      return "a group of settings";
  }
}

function describeValue(tree: Tree): string {
  if (tree.kind === "list") return "a list";
  if (tree.kind !== "scalar") return "a call or a group of settings";
  if (tree.value === null || tree.value === "") return "empty";
  return typeof tree.value === "string" ? `the text ${quote(tree.value)}` : quote(tree.text);
}

/** A node with its declaration and the name that a message calls it by. */
interface Position {
  readonly tree: Tree;
  readonly type: Type;
  readonly name: string;
  /** Set where the node is a call's arguments. */
  readonly callable?: Callable;
}

function descend({ tree: parent, type, name }: Position, step: string): Position | undefined {
  const tree = child(parent, step);
  if (!tree) return undefined;
  if (type.kind === "list") return { tree, type: type.item, name: `each item of ${name}` };
  if (type.kind === "record") return { tree, type: type.fields[step].type, name: quote(step) };
  if (type.kind !== "call") return undefined;
  const callable = type.calls[step];
  const [first, ...others] = Object.entries(callable.parameters);
  if (tree.kind !== "map" && first && !others.some(([, other]) => other.required)) {
    return { tree, type: first[1].type, name: `${quote(first[0])} of ${quote(step)}` };
  }
  return { tree, type: { kind: "record", fields: callable.parameters }, name: quote(step), callable };
}

function suggestName(typed: string, known: readonly string[], lead: string): string {
  const synonym = lookUp(SYNONYMS, typed.toLowerCase());
  return suggest(synonym && known.includes(synonym) ? synonym : typed, known, lead);
}

/** Says where a key belongs, if it is a real key in the wrong place. */
function suggestSection(key: string): string | undefined {
  if (Object.hasOwn(SECTIONS, key)) return `${quote(key)} belongs at the top level`;
  for (const [section, { type }] of Object.entries(SECTIONS)) {
    if (type.kind === "record" && lookUp(type.fields, key))
      return `${quote(key)} belongs in the ${quote(section)} section`;
  }
  const isRate = (lookUp(SYNONYMS, key) ?? key) === "rate";
  return isRate ? "the learning rate is the optimizer's first argument, as in `adam(0.001)`" : undefined;
}

function unknownKey({ tree, name, callable }: Position, fields: Fields, key: string, isRoot: boolean): Diagnostic {
  const place = placeOf(spanAt(tree, [key], "key"));
  const known = Object.keys(fields);
  if (callable) {
    const help = known.length > 0 ? suggestName(key, known, "it takes") : "it takes none";
    return diagnose("unknownKey", `${name} has no argument ${quote(key)}`, place, help);
  }
  const message = isRoot ? `unknown section ${quote(key)}` : `unknown setting ${quote(key)} in ${name}`;
  return diagnose("unknownKey", message, place, suggestSection(key) ?? suggestName(key, known, "the choices are"));
}

function badValue({ tree, type, name, callable }: Position): Diagnostic {
  const place = placeOf(tree.span);
  const word = tree.kind === "scalar" && typeof tree.value === "string" ? tree.value : "";
  if (word && (type.kind === "word" || type.kind === "function" || type.kind === "call")) {
    const known = type.kind === "call" ? Object.keys(type.calls) : type.words;
    const called = type.kind === "call" ? lookUp(type.calls, word) : undefined;
    if (called && needsArguments(called)) {
      const [[key, { doc }]] = Object.entries(called.parameters);
      return diagnose("missingKey", `${quote(word)} needs ${quote(key)}`, place, `${key}: ${doc}`);
    }
    const help = word.includes("(")
      ? "YAML writes a call as a map, as in `dense: 32`"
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
  if (tree.kind !== "scalar") return undefined;
  if (type.kind === "list" && tree.text) return `write it in brackets: [${tree.text}]`;
  if (type.kind === "text" && tree.text) return `put it in quotes: "${tree.text}"`;
  if (type.kind !== "number" || !word) return undefined;
  if (Number.isFinite(Number(word))) return "write the number without quotes";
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
    if (tree.damaged || unknownKeys.some((other) => nearest(lookUp(SYNONYMS, other) ?? other, [key]))) return undefined;
    const place = placeOf(isRoot ? spanAt(tree, [], "key") : tree.span);
    return diagnose("missingKey", `${name} needs ${quote(key)}`, place, `${key}: ${type.fields[key].doc}`);
  }
  if (error.keyword === "maxProperties" && type.kind === "call" && tree.kind === "map") {
    const [first, second] = tree.entries;
    const message = `expected one ${type.noun}, but ${quote(second.key)} stands beside ${quote(first.key)}`;
    const help = `if it is an argument, write \`${first.key}: { ..., ${second.key}: ... }\``;
    return diagnose("badValue", message, placeOf(second.keySpan), help);
  }
  if (type.kind === "list" && tree.kind === "list") {
    const problem = tree.items.length === 0 ? "is empty" : `has ${tree.items.length} items, and may have ${type.max}`;
    return diagnose("badValue", `${name} ${problem}`, placeOf(tree.span));
  }
  return badValue(at);
}

/** Validates a tree against the JSON Schema. */
export function checkSchema(root: Tree): SchemaCheck {
  const diagnostics = new Map<string, Diagnostic>();
  const faulty = new Set<Tree>();
  for (const error of validate(toJson(root)) ? [] : (validate.errors ?? [])) {
    // An `if` error only repeats that one of its branches failed.
    if (error.keyword === "if") continue;
    let at: Position | undefined = { tree: root, type: SPEC, name: "the spec" };
    for (const step of error.instancePath.split("/").slice(1)) at &&= descend(at, step);
    if (!at || at.tree.kind === "broken") continue;
    const isUnknownKey = error.keyword === "additionalProperties" && at.type.kind === "record";
    if (!isUnknownKey && !(at.tree === root && error.keyword === "required")) faulty.add(at.tree);
    const diagnostic = diagnostics.size <= MAX_DIAGNOSTICS && toDiagnostic(error, at, at.tree === root);
    if (diagnostic) diagnostics.set(`${error.instancePath} ${diagnostic.message}`, diagnostic);
  }
  return { diagnostics: [...diagnostics.values()], faulty };
}
