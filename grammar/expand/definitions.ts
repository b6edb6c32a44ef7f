// Reads the names and arguments of a spec's functions and blocks, and finds the ones that call themselves.
import { formatList, groupDigits, quote } from "../diagnostics/wording.js";
import { ACTIVATIONS } from "../schema/activations.js";
import { describeValue, suggestName } from "../schema/describe.js";
import { MATHS } from "../schema/functions.js";
import { MAX_ARGUMENTS, MAX_DEFINITIONS, MAX_NAME_LENGTH } from "../schema/limits.js";
import { LAYERS, SECTIONS } from "../schema/vocabulary.js";
import { namesOf } from "../schema/declare.js";
import { DEFINITIONS, holdsLayers, type DefinitionKind } from "../schema/written.js";
import { isIdentifier, isWord } from "../syntax/names.js";
import { child, isEmpty, placeOf, type Entry, type Span, type Tree } from "../syntax/tree.js";
import type { Reporter } from "./reporter.js";

/** A function, a block or one of their arguments. */
export interface Named {
  readonly name: string;
  /** Of the name, where it is defined. */
  readonly span: Span;
  /** The spans of the name's uses, by their offset. Filled in as they are met. */
  readonly uses: Map<number, Span>;
}

export interface Parameter extends Named {
  readonly fallback?: Tree;
}

export interface Definition extends Named {
  readonly kind: DefinitionKind;
  readonly parameters: readonly Parameter[];
  /** Absent if the definition has an error that leaves its body without a meaning. */
  readonly body?: Tree;
}

export type Definitions = ReadonlyMap<string, Definition>;

export function recordUse({ span: own, uses }: Named, { source, start, end }: Span): void {
  if (source === own.source) uses.set(start, { source, start, end });
}

/** The DSL or YAML would read these as values. */
const isLiteral = (name: string): boolean => /^(true|false|null)$/i.test(name);

function findNameFault(name: string, kind: DefinitionKind | "argument"): [message: string, help: string] | undefined {
  const message = `${quote(name)} cannot name ${kind === "argument" ? "an" : "a"} ${kind}`;
  if (name.length > MAX_NAME_LENGTH) return [message, `a name may have ${MAX_NAME_LENGTH} characters`];
  if (!(kind === "block" ? isWord(name) : isIdentifier(name))) {
    const spelled = name.replace(/[-. ]/g, "_");
    if (!isIdentifier(spelled)) return [message, "a name has letters, digits and `_`, and starts with no digit"];
    return [message, `${name.includes("-") ? "in an expression `-` is minus, so " : ""}write ${quote(spelled)}`];
  }
  const isReserved = kind === "block" ? holdsLayers(name) : name === "if" || (kind === "function" && name === "linear");
  return isReserved || isLiteral(name) ? [message, "the language needs this word; choose another"] : undefined;
}

function findHidden(name: string, kind: DefinitionKind): string | undefined {
  if (kind === "block") return Object.hasOwn(LAYERS, name) ? "layer" : undefined;
  if (Object.hasOwn(ACTIVATIONS, name)) return "activation";
  if (Object.hasOwn(MATHS, name)) return "function";
  const { type } = SECTIONS.train;
  return type.kind === "record" && namesOf(type.fields.loss.type).includes(name) ? "loss" : undefined;
}

function readParameter(item: Tree, reporter: Reporter): Parameter | undefined {
  if (item.kind === "broken") return undefined;
  const pair = item.kind === "map" && item.entries.length === 1 ? item.entries[0] : undefined;
  const name = pair?.key ?? (item.kind === "scalar" ? item.text : undefined);
  const span = pair?.keySpan ?? item.span;
  if (name === undefined) {
    const message = `an argument must be a name or \`name: default\`, but is ${describeValue(item)}`;
    return void reporter.report("badValue", message, span);
  }
  const fault = findNameFault(name, "argument");
  if (fault) return void reporter.report("badValue", fault[0], span, fault[1]);
  return { name, span, uses: new Map(), fallback: pair?.value };
}

function readParameters(list: Tree | undefined, reporter: Reporter): Parameter[] | undefined {
  if (!list || isEmpty(list)) return [];
  if (list.kind === "broken") return undefined;
  if (list.kind !== "list") {
    const message = `\`arguments\` must be a list, but is ${describeValue(list)}`;
    return void reporter.report("badValue", message, list.span, "for example: [x, beta: 1]");
  }
  if (list.items.length > MAX_ARGUMENTS) {
    const { span } = list.items[MAX_ARGUMENTS];
    return void reporter.report("tooLarge", `a definition may have ${MAX_ARGUMENTS} arguments`, span);
  }
  const parameters: Parameter[] = [];
  for (const item of list.items) {
    const parameter = readParameter(item, reporter);
    if (parameters.some(({ name }) => name === parameter?.name) && parameter)
      reporter.report("duplicateKey", `${quote(parameter.name)} is given twice`, parameter.span, "rename one");
    else if (parameter) parameters.push(parameter);
  }
  return parameters.length === list.items.length ? parameters : undefined;
}

function readDefinition(kind: DefinitionKind, { key: name, keySpan, value }: Entry, reporter: Reporter): Definition {
  const faulty: Definition = { kind, name, span: keySpan, uses: new Map(), parameters: [] };
  const fault = findNameFault(name, kind);
  if (fault) reporter.report("badValue", fault[0], keySpan, fault[1]);
  if (fault || value.kind === "broken") return faulty;
  const hidden = findHidden(name, kind);
  if (hidden) {
    const message = `this ${kind} hides the built-in ${hidden} ${quote(name)}`;
    reporter.report("suspicious", message, keySpan, "rename it, unless that is what you meant");
  }
  const { body: bodyKey, bodyDoc } = DEFINITIONS[kind];
  const keys = ["arguments", bodyKey];
  if (value.kind !== "map") {
    const message = `${quote(name)} must have ${formatList(keys.map(quote))}, but is ${describeValue(value)}`;
    const example = kind === "function" ? "[x], value: x * x" : "[width], layers: [dense: width]";
    reporter.report("badValue", message, value.span, `for example: { arguments: ${example} }`);
    return faulty;
  }
  const unknown = value.entries.filter(({ key }) => !keys.includes(key));
  for (const { key, keySpan: span } of unknown)
    reporter.report("unknownKey", `a ${kind} has no ${quote(key)}`, span, () => suggestName(key, keys, "it has"));
  const body = child(value, bodyKey);
  if (!body && unknown.length === 0 && !value.damaged)
    reporter.report("missingKey", `${quote(name)} needs ${quote(bodyKey)}`, keySpan, `${bodyKey}: ${bodyDoc}`);
  const parameters = readParameters(child(value, "arguments"), reporter);
  return parameters && unknown.length === 0 ? { ...faulty, parameters, body } : faulty;
}

export function readDefinitions(root: Tree, kind: DefinitionKind, reporter: Reporter): Definitions {
  const { section } = DEFINITIONS[kind];
  const tree = root.kind === "map" ? child(root, section) : undefined;
  if (!tree || tree.kind === "broken" || isEmpty(tree)) return new Map();
  if (tree.kind !== "map") {
    const message = `${quote(section)} must be a group of ${section} by name, but is ${describeValue(tree)}`;
    reporter.report("badValue", message, tree.span);
    return new Map();
  }
  const surplus = tree.entries.at(MAX_DEFINITIONS);
  if (surplus)
    reporter.report("tooLarge", `a spec may have ${groupDigits(MAX_DEFINITIONS)} ${section}`, surplus.keySpan);
  const definitions = tree.entries.slice(0, MAX_DEFINITIONS).map((entry) => readDefinition(kind, entry, reporter));
  // A reserved word keeps its meaning, so that its uses are not also errors.
  const isUsable = ({ name }: Definition): boolean => (kind === "block" ? !holdsLayers(name) : name !== "linear");
  return new Map(definitions.filter(isUsable).map((definition) => [definition.name, definition]));
}

export interface CallSite {
  readonly callee: Definition;
  readonly span: Span;
}

function reportCycle(cycle: readonly Definition[], span: Span, reporter: Reporter): void {
  const [{ name, kind, span: own }, ...others] = cycle;
  const through = others.length > 0 ? `, through ${formatList(others.map((other) => quote(other.name)))}` : "";
  const hidden = findHidden(name, kind);
  const line = placeOf(own).line;
  const help = hidden
    ? `to call the built-in ${hidden}, rename the ${kind}${line ? ` on line ${line}` : ""}`
    : `a ${kind} is written out where it is called, so this would never end`;
  reporter.report("conflict", `${quote(name)} calls itself${through}`, span, help);
}

/** Orders definitions so that each follows those it calls. Recursion is reported, and those in it are `recursive`. */
export function sortByCalls(
  definitions: Definitions,
  callsOf: (definition: Definition) => readonly CallSite[],
  reporter: Reporter,
): { sorted: Definition[]; recursive: ReadonlySet<Definition> } {
  const sorted = new Set<Definition>();
  const recursive = new Set<Definition>();
  const open: Definition[] = [];
  function visit(definition: Definition): void {
    if (sorted.has(definition)) return;
    open.push(definition);
    for (const { callee, span } of callsOf(definition)) {
      const index = sorted.has(callee) ? -1 : open.indexOf(callee);
      if (index < 0) visit(callee);
      else if (!recursive.has(definition)) {
        reportCycle(open.slice(index), span, reporter);
        for (const member of open.slice(index)) recursive.add(member);
      }
    }
    open.pop();
    sorted.add(definition);
  }
  for (const definition of definitions.values()) visit(definition);
  return { sorted: [...sorted], recursive };
}
