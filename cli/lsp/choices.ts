// What may be written at the cursor: the words of the language, and the names that the spec defines.
import type { SpecSymbol } from "../../grammar/check/located.js";
import type { Syntax } from "../../grammar/parse.js";
import { ACTIVATIONS, type Activation } from "../../grammar/schema/activations.js";
import {
  keysOf,
  lookUp,
  needsArguments,
  number,
  optional,
  type Callable,
  type Callables,
  type Field,
  type Fields,
  type Type,
} from "../../grammar/schema/declare.js";
import { describeType } from "../../grammar/schema/describe.js";
import { MATHS, type Functions } from "../../grammar/schema/functions.js";
import { LAYERS, SECTIONS, SPEC } from "../../grammar/schema/vocabulary.js";
import {
  ACTIVATION,
  CHOICE,
  DEFINITIONS,
  EACH,
  holdsLayers,
  LAYER_LIST,
  RANGE,
  SHARED_SETTINGS,
  STATEMENTS,
  whyUnsearchable,
  type DefinitionKind,
} from "../../grammar/schema/written.js";
import type { Cursor } from "./cursor.js";
import { describeArgument, describeDefinition, requiredArguments } from "./symbols.js";

export interface Choice {
  readonly label: string;
  readonly kind: "key" | "call" | "word" | "keyword" | "argument";
  /** In Markdown. */
  readonly doc?: string;
  readonly insert: string;
  /** Set if the spec defines the name. */
  readonly symbol?: SpecSymbol;
}

export interface Context {
  readonly syntax: Syntax;
  readonly symbols: readonly SpecSymbol[];
  readonly functions?: Functions;
}

/** The keys of some fields or of a call, or a value of some type. */
type Expectation =
  { readonly type: Type } | { readonly parameters: Fields; readonly symbol?: SpecSymbol; readonly type?: undefined };

const MATHS_DOCS: Readonly<Record<keyof typeof MATHS | "if", string>> = {
  exp: "e to the power of x.",
  log: "The natural logarithm: -Infinity at 0, and NaN below.",
  sqrt: "The square root: NaN below 0.",
  abs: "The magnitude.",
  min: "The lesser of two values.",
  max: "The greater of two values.",
  sin: "The sine, of radians.",
  cos: "The cosine, of radians.",
  if: "Chooses by one of `< <= > >= == !=`. Only the chosen side has a gradient.",
};

const EXAMPLES: Readonly<Record<DefinitionKind, string>> = {
  function: "function swish(x, beta: 1) = x * sigmoid(beta * x)",
  block: "block stage(width, drop: 0.1) { ... }",
};

const itemType = (type: Type): Type => (type.kind === "list" ? type.item : type);
/** What has words to offer in a list's own place: the single value that may stand for it, else its items. */
const wholeType = (type: Type): Type => (type.kind === "list" ? (type.or ?? type.item) : type);
const isLayer = (type: Type): boolean => type.kind === "call" && type.calls === LAYERS;

function builtInCalls(type: Type): Callables {
  return isLayer(type) ? STATEMENTS : "calls" in type ? type.calls : {};
}

/** The spec's blocks or functions that can be a value of this type. */
function definedCalls(type: Type, symbols: readonly SpecSymbol[]): SpecSymbol[] {
  if (type.kind !== "function") return isLayer(type) ? symbols.filter(({ kind }) => kind === "block") : [];
  return symbols.filter((each) => each.kind === "function" && requiredArguments(each).length === type.inputs);
}

/** The arguments that a call can name. A function's inputs are not among them. */
const namedArguments = (symbol: SpecSymbol): SpecSymbol[] =>
  symbol.arguments.filter(({ fallback }) => symbol.kind === "block" || fallback !== undefined);

/** A block's arguments have no declared types. Of all that they can be, only activations have words to offer. */
function parametersOf(symbol: SpecSymbol): Fields {
  const typeOf = ({ fallback = "" }: SpecSymbol): Type =>
    symbol.kind === "function" || /^((each|choice)\(\[|range\()?[-+.\d[]/.test(fallback) ? number() : ACTIVATION;
  return Object.fromEntries(namedArguments(symbol).map((each) => [each.name, optional(typeOf(each), "")]));
}

function stepInto(from: Expectation, step: string, symbols: readonly SpecSymbol[]): Expectation | undefined {
  if (!from.type) {
    const named = lookUp(from.parameters, step);
    if (named) return { type: named.type };
    // The step is inside a first argument without a name, as a container's layers are.
    const first = Object.values(from.parameters).at(0);
    return first && stepInto({ type: first.type }, step, symbols);
  }
  const type = itemType(from.type);
  if (type.kind === "record") {
    const field = lookUp(type.fields, step);
    return field && { type: field.type };
  }
  const symbol = definedCalls(type, symbols).find(({ name }) => name === step);
  if (symbol) return { parameters: parametersOf(symbol), symbol };
  if (step === RANGE.name) return RANGE;
  // The values of an `each` or a `choice` are what could stand in its place.
  return step === EACH.name || step === CHOICE.name ? from : lookUp(builtInCalls(type), step);
}

function describeField({ doc, type, fallback }: Field): string {
  return type.kind === "record" || type.kind === "functions"
    ? doc
    : `${doc}\n\nTakes ${describeType(type)}.${fallback === undefined ? "" : ` Default: \`${fallback}\`.`}`;
}

const keyChoice = (label: string, doc: string, tail: string): Choice => ({
  label,
  kind: "key",
  doc,
  insert: label + tail,
});

const keyChoices = (fields: Fields, tail: string): Choice[] =>
  Object.entries(fields).map(([label, field]) => keyChoice(label, describeField(field), tail));

function argumentChoices(owner: SpecSymbol | undefined, as: "key" | "argument"): Choice[] {
  if (!owner) return [];
  return (as === "key" ? namedArguments(owner) : owner.arguments).map((symbol) => ({
    label: symbol.name,
    kind: as,
    doc: describeArgument(symbol, owner),
    insert: symbol.name + (as === "key" ? ": " : ""),
    symbol,
  }));
}

function definedChoice(symbol: SpecSymbol, tail: string, { functions }: Context): Choice {
  const { name } = symbol;
  return { label: name, kind: "call", doc: describeDefinition(symbol, functions), insert: name + tail, symbol };
}

function builtInChoice(label: string, callable: Callable, syntax: Syntax): Choice {
  const hasBraces = holdsLayers(label);
  const names = Object.keys(callable.parameters).filter((name) => !hasBraces || name !== "layers");
  const signature = label + (names.length > 0 ? `(${names.join(", ")})` : "") + (hasBraces ? " { ... }" : "");
  const opening = syntax === "yaml" ? ": " : names.length > 0 ? "(" : " {";
  const insert = label + (needsArguments(callable) ? opening : "");
  return { label, kind: "call", doc: `\`${signature}\`\n\n${callable.doc}`, insert };
}

function valueChoices(type: Type, context: Context): Choice[] {
  const { syntax, symbols } = context;
  if (type.kind === "record") return keyChoices(type.fields, syntax === "yaml" ? ": " : " = ");
  const words = type.kind === "boolean" ? ["true", "false"] : "words" in type ? type.words : [];
  const docOf = (word: string): string | undefined =>
    "noun" in type && type.noun === "activation" ? lookUp<Activation>(ACTIVATIONS, word)?.doc : undefined;
  const tailOf = (symbol: SpecSymbol): string =>
    symbol.kind === "function" || requiredArguments(symbol).length === 0 ? "" : syntax === "yaml" ? ": " : "(";
  return [
    ...definedCalls(type, symbols).map((symbol) => definedChoice(symbol, tailOf(symbol), context)),
    ...words.map((label): Choice => {
      return { label, kind: "word", doc: docOf(label), insert: /^\w/.test(label) ? label : `"${label}"` };
    }),
    ...Object.entries(builtInCalls(type)).map(([label, callable]) => builtInChoice(label, callable, syntax)),
  ];
}

function expressionChoices(owner: SpecSymbol | undefined, { callee }: Cursor, context: Context): Choice[] {
  const functions = context.symbols.filter((each) => each.kind === "function" && each !== owner);
  // The DSL's lexer reads `x-f` as one word.
  const called = functions.find(({ name }) => name === callee?.split("-").at(-1));
  const builtIn = (label: string, operands: string, doc: string): Choice => ({
    label,
    kind: "call",
    doc: `\`${label}(${operands})\`\n\n${doc}`,
    insert: `${label}(`,
  });
  return [
    ...argumentChoices(owner, "argument"),
    ...argumentChoices(called, "key"),
    ...functions.map((symbol) => definedChoice(symbol, "(", context)),
    builtIn("if", "a > b, then, otherwise", MATHS_DOCS.if),
    ...keysOf(MATHS).map((name) => builtIn(name, MATHS[name] === 1 ? "x" : "a, b", MATHS_DOCS[name])),
    // Softmax needs a whole row.
    ...Object.entries(ACTIVATIONS).flatMap(([name, { doc }]) => (name === "softmax" ? [] : builtIn(name, "x", doc))),
  ];
}

function topLevelChoices(syntax: Syntax): Choice[] {
  const { block } = DEFINITIONS;
  if (syntax === "yaml") return [...keyChoices(SECTIONS, ": "), keyChoice(block.section, block.doc, ": ")];
  const { model, functions, ...sections } = SECTIONS;
  return [
    ...keyChoices({ model }, " "),
    ...keyChoices(sections, " {"),
    ...keysOf(DEFINITIONS).map((label): Choice => {
      return {
        label,
        kind: "keyword",
        doc: `\`${EXAMPLES[label]}\`\n\n${DEFINITIONS[label].doc}`,
        insert: `${label} `,
      };
    }),
  ];
}

function eachChoices({ path, startsCall }: Cursor, syntax: Syntax): Choice[] {
  const [section, setting] = path;
  const canVary =
    section === "train"
      ? path.length > 1 && !SHARED_SETTINGS.includes(setting)
      : section === "network" || section === DEFINITIONS.block.section;
  if (!canVary || path.includes(EACH.name)) return [];
  const insert = syntax === "mlspec" ? "each([" : `${startsCall ? "{ " : ""}each: [`;
  return [{ label: EACH.name, kind: "keyword", doc: `\`each([a, b, ...])\`\n\n${EACH.doc}`, insert }];
}

/** `type` is that of the value at the cursor, unless it is a block's argument. */
function searchChoices({ path, startsCall }: Cursor, syntax: Syntax, type?: Type): Choice[] {
  const [section, setting] = path;
  if (whyUnsearchable(section, setting) || type?.kind === "record" || path.includes(RANGE.name)) return [];
  const keyword = (label: string, signature: string, doc: string, opening: string): Choice => {
    const insert = syntax === "mlspec" ? label + opening : `${startsCall ? "{ " : ""}${label}: [`;
    return { label, kind: "keyword", doc: `\`${label}(${signature})\`\n\n${doc}`, insert };
  };
  const choice = keyword(CHOICE.name, "[a, b, ...]", CHOICE.doc, "([");
  const range = keyword(RANGE.name, Object.keys(RANGE.parameters).join(", "), RANGE.doc, "(");
  const single = type?.kind === "list" ? type.or : type;
  return !type || single?.kind === "number" ? [choice, range] : [choice];
}

/** The choices at the end of `path`, which starts at `start`. `block` is the one whose arguments have values there. */
function choicesAlong(
  start: Type,
  path: readonly string[],
  cursor: Cursor,
  context: Context,
  block?: SpecSymbol,
): Choice[] {
  const found = path.reduce<Expectation | undefined>((from, step) => from && stepInto(from, step, context.symbols), {
    type: start,
  });
  const each = eachChoices(cursor, context.syntax);
  const values = (type: Type): Choice[] => [
    ...(isLayer(type) ? [] : argumentChoices(block, "argument")),
    ...valueChoices(type, context),
    ...each,
    ...searchChoices(cursor, context.syntax, type),
  ];
  if (!found || found.type)
    return found ? values(cursor.startsItem ? itemType(found.type) : wholeType(found.type)) : [];
  const { parameters, symbol } = found;
  if (parameters === RANGE.parameters) return keyChoices(parameters, ": ");
  // A block or a function takes any of its arguments unnamed.
  if (symbol)
    return [
      ...argumentChoices(block, "argument"),
      ...argumentChoices(symbol, "key"),
      ...each,
      ...searchChoices(cursor, context.syntax),
    ];
  const first = Object.values(parameters).at(0)?.type;
  if (first && cursor.startsItem) return values(itemType(first));
  // A list's items can only follow its bracket.
  const unnamed = first && cursor.startsCall && !isLayer(itemType(first)) ? values(first) : [];
  return [...keyChoices(parameters, ": "), ...unnamed];
}

function listChoices(cursor: Cursor, context: Context): Choice[] {
  const { path } = cursor;
  if (path.length === 0) return topLevelChoices(context.syntax);
  const kind = keysOf(DEFINITIONS).find((each) => DEFINITIONS[each].section === path[0]);
  if (!kind) return choicesAlong(SPEC, path, cursor, context);
  const { body, bodyDoc, argumentsDoc } = DEFINITIONS[kind];
  if (path.length === 2) return [keyChoice("arguments", argumentsDoc, ": "), keyChoice(body, bodyDoc, ": ")];
  // A default, whose type is not declared.
  if (path[2] === "arguments" && path.length > 3)
    return path.at(-1) === RANGE.name ? keyChoices(RANGE.parameters, ": ") : searchChoices(cursor, context.syntax);
  if (path[2] !== body) return [];
  const owner = context.symbols.find((each) => each.kind === kind && each.name === path[1]);
  if (kind === "function") return expressionChoices(owner, cursor, context);
  // A block cannot call itself.
  const others = { ...context, symbols: context.symbols.filter((each) => each !== owner) };
  return choicesAlong(LAYER_LIST, path.slice(3), cursor, others, owner);
}

/** A definition hides a built-in of its name, so only the first of two such choices is kept. */
export function choicesAt(cursor: Cursor, context: Context): Choice[] {
  const seen = new Set<string>();
  return listChoices(cursor, context).filter(({ label, kind }) => {
    const key = kind === "key" ? `${label}:` : label;
    return !seen.has(key) && seen.add(key);
  });
}
