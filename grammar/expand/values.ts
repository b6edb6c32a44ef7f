// Resolves the values in a written tree by their declared types: puts in a block's arguments, computes arithmetic,
// names unnamed arguments, and matches the uses of functions with their definitions. Ranges are left to the schema.
import { count, NUMERAL, quote } from "../diagnostics/wording.js";
import { lookUp, namesOf, type Callable, type Fields, type Type } from "../schema/declare.js";
import { describeType, describeValue, suggestName, YAML_CALL_HELP } from "../schema/describe.js";
import { MATHS, showCall } from "../schema/functions.js";
import { ACTIVATION, STATEMENTS } from "../schema/written.js";
import { isIdentifier } from "../syntax/names.js";
import { isEmpty, type Entry, type Scalar, type Tree } from "../syntax/tree.js";
import { computeArithmetic, hasOperator, isArithmetic, isBareText } from "./arithmetic.js";
import { bindArguments, callTree, readCall, type Call } from "./calls.js";
import { recordUse, type Definition, type Definitions } from "./definitions.js";
import { readConstant, type SoundFunction } from "./functions.js";
import type { Reporter } from "./reporter.js";
import { Scope } from "./scope.js";

type FunctionType = Extract<Type, { kind: "function" }>;

/** What a spec defines. */
export interface Defined {
  readonly functions: Definitions;
  readonly soundFunctions: ReadonlyMap<string, SoundFunction>;
  readonly blocks: Definitions;
}

/** For values that are taken as they stand: those of most settings, and those that have been resolved before. */
export const LITERAL = new Scope([], false);

const NUMBER: Type = { kind: "number", range: {}, words: [] };

function recordType(type: Type, tree: Tree): Tree {
  if (tree.kind === "scalar") tree.usedAs?.forEach((types) => types.add(type));
  return tree;
}

export class ValueResolver {
  constructor(
    private readonly defined: Defined,
    private readonly reporter: Reporter,
    /** Is told of the work that is done, in nodes and characters, and may throw to end it. */
    private readonly spend: (work: number) => void = () => {},
  ) {}

  resolve(type: Type, tree: Tree, scope: Scope): Tree {
    const argument = this.substitute(tree, scope);
    if (argument) return this.resolve(type, argument, LITERAL);
    const span = scope.locate(tree.span);
    if (type.kind === "list" && type.or && tree.kind !== "list") return this.resolve(type.or, tree, scope);
    if (type.kind === "list" && tree.kind === "list")
      return { ...tree, items: tree.items.map((item) => this.resolve(type.item, item, scope)), span };
    if (type.kind === "record" && tree.kind === "map")
      return { ...tree, entries: this.resolveFields(type.fields, tree.entries, scope), span };
    if (type.kind === "function") return recordType(type, this.resolveUse(type, tree, scope));
    if (tree.kind === "scalar") return recordType(type, this.resolveScalar(type, tree, scope));
    const call = readCall(tree);
    if (call && type.kind === "number" && scope.hasArithmetic && Object.hasOwn(MATHS, call.name))
      return this.reporter.report(
        "badValue",
        `${quote(call.name)} is only for functions`,
        span,
        "arithmetic in an argument takes `+ - * / ^`",
      );
    const callable = call && type.kind === "call" ? lookUp(type.calls, call.name) : undefined;
    return call && callable ? this.resolveBuiltIn(call, callable, scope) : { ...tree, span };
  }

  /** A call of a layer, an optimizer or anything else that the vocabulary declares. */
  resolveBuiltIn(call: Call, { parameters }: Callable, scope: Scope): Tree {
    const { name, given } = call;
    const located = { ...call, nameSpan: scope.locate(call.nameSpan), span: scope.locate(call.span) };
    if (!given) return { kind: "scalar", value: name, text: name, span: located.span };
    const [first, ...others] = Object.values(parameters);
    if (given.kind !== "map") {
      const isFirst = first && !isEmpty(given) && !others.some(({ required }) => required);
      const value = isFirst ? this.resolve(first.type, given, scope) : { ...given, span: scope.locate(given.span) };
      if (!isFirst || value.kind === "scalar" || value.kind === "broken") return callTree(located, value);
      // A list or a call goes under its name, where paths into the Spec look for it.
      return callTree(located, [{ key: Object.keys(parameters)[0], keySpan: value.span, value }]);
    }
    const bound = bindArguments(
      call,
      { names: Object.keys(parameters), isDefined: false },
      scope.locate,
      this.reporter,
    );
    if (!bound) return { kind: "broken", span: located.span };
    const entries = this.resolveFields(parameters, bound, scope);
    return callTree(located, { ...given, entries, span: scope.locate(given.span) });
  }

  /** The argument of a block's call, or its default. Its type is not known until the block uses it. */
  resolveArgument(tree: Tree, scope: Scope): Tree {
    const argument = this.substitute(tree, scope);
    if (argument) return argument;
    const span = scope.locate(tree.span);
    if (tree.kind === "broken") return { ...tree, span };
    if (tree.kind === "list") {
      const items = tree.items.map((item) => this.resolveArgument(item, scope));
      // No setting takes a list of lists, and blocks that passed `[a, a]` on would double it at each level.
      const nested = items.find(({ kind }) => kind === "list" || kind === "map");
      if (!nested) return { ...tree, items, span };
      return this.reporter.report("badValue", "a list can only hold numbers and words", nested.span);
    }
    if (tree.kind === "map" && readCall(tree)) return this.resolveUse(ACTIVATION as FunctionType, tree, scope);
    if (tree.kind === "map" || isEmpty(tree)) {
      const message = `an argument must be a number, a word, a list or an activation, but is ${describeValue(tree)}`;
      return this.reporter.report("badValue", message, span);
    }
    this.spend(tree.text.length);
    if (isBareText(tree) && isArithmetic(tree, scope.has)) return computeArithmetic(tree, scope, this.reporter);
    // YAML's own spellings of numbers, such as 0x10, do not survive `fmt`.
    const isRespelled = typeof tree.value === "number" && !NUMERAL.test(tree.text);
    return { ...tree, text: isRespelled ? String(tree.value) : tree.text, span };
  }

  private substitute(tree: Tree, scope: Scope): Tree | undefined {
    const value = isBareText(tree) ? scope.valueAt(tree.value, tree.span) : undefined;
    this.spend(value?.kind === "list" ? value.items.length : 1);
    return value;
  }

  private resolveFields(fields: Fields, entries: readonly Entry[], scope: Scope): Entry[] {
    return entries.map(({ key, keySpan, value }) => {
      const type = lookUp(fields, key)?.type;
      // Of the settings outside the network, only a loss has arithmetic: in its constants.
      const inner = scope === LITERAL && type?.kind === "function" ? new Scope() : scope;
      return { key, keySpan: scope.locate(keySpan), value: type ? this.resolve(type, value, inner) : value };
    });
  }

  private resolveScalar(type: Type, scalar: Scalar, scope: Scope): Tree {
    const span = scope.locate(scalar.span);
    const { text, style, computedFrom } = scalar;
    if (type.kind === "number" && scope.hasArithmetic && isBareText(scalar) && !type.words.includes(text)) {
      this.spend(text.length);
      if (hasOperator(scalar)) return computeArithmetic(scalar, scope, this.reporter);
      if (scope.names.length > 0 && isIdentifier(text)) {
        const help = suggestName(text, [...scope.names, ...type.words], "write a number, or one of");
        return this.reporter.report("unknownName", `unknown name ${quote(text)}`, span, help);
      }
    }
    if (style === "quoted" && type.kind !== "text" && scope.has(text) && !namesOf(type).includes(text)) {
      const help = "to use the argument, remove the quotes";
      return this.reporter.report(
        "badValue",
        `expected ${describeType(type)}, found ${describeValue(scalar)}`,
        span,
        help,
      );
    }
    if (type.kind === "text" && (style === "arithmetic" || computedFrom !== undefined)) {
      const help = 'put names with spaces or signs in quotes: "like this"';
      return this.reporter.report("badValue", `expected ${type.noun}, found arithmetic`, span, help);
    }
    return scope.via.length > 0 ? { ...scalar, span } : scalar;
  }

  /** An activation or a loss. */
  private resolveUse(type: FunctionType, tree: Tree, scope: Scope): Tree {
    const span = scope.locate(tree.span);
    const call = readCall(tree);
    if (!call || (tree.kind === "map" && tree.use)) return { ...tree, span };
    const { name } = call;
    const definition = this.defined.functions.get(name);
    if (definition) return this.resolveDefinedUse(type, call, definition, scope);
    const callable = lookUp(type.calls, name);
    if (callable) return this.resolveBuiltIn(call, callable, scope);
    if (!type.words.includes(name)) {
      const help = (): string => this.suggestFunction(type, call, scope);
      return this.reporter.report(
        "unknownName",
        `unknown ${type.noun} ${quote(name)}`,
        scope.locate(call.nameSpan),
        help,
      );
    }
    if (!call.given) return { ...tree, span };
    return this.reporter.report("badValue", `${quote(name)} takes no arguments`, span, `write ${quote(name)} alone`);
  }

  private suggestFunction(type: FunctionType, { name, given }: Call, scope: Scope): string {
    const { functions, blocks } = this.defined;
    if (/^[\w-]+\([^()]*\)$/.test(name)) return YAML_CALL_HELP;
    if (/[*/^+(]/.test(name)) return "define it as a function, and write its name here";
    if (type.inputs === 1 && lookUp<number>(MATHS, name) === 1)
      return `define it, as in \`function f(x) = ${name}(x)\`, and write \`f\` here`;
    if (scope.has(name)) return given ? "an argument stands alone" : "to use the argument, remove the quotes";
    if (blocks.has(name) || lookUp(STATEMENTS, name)) return `${quote(name)} is a layer, and cannot be an argument`;
    const fitting = [...functions.values()].filter(
      ({ parameters }) => parameters.filter(({ fallback }) => !fallback).length === type.inputs,
    );
    return suggestName(
      name,
      [...scope.names, ...fitting.map((each) => each.name), ...namesOf(type)],
      "the choices are",
    );
  }

  private resolveDefinedUse(type: FunctionType, call: Call, definition: Definition, scope: Scope): Tree {
    const { name } = call;
    const { reporter } = this;
    const span = scope.locate(call.span);
    const broken: Tree = { kind: "broken", span };
    recordUse(definition, call.nameSpan);
    const sound = this.defined.soundFunctions.get(name);
    if (!sound) return broken;
    const { inputs, constants: defaults } = sound;
    if (inputs.length !== type.inputs) {
      const role = type.inputs === 1 ? "an activation" : "a loss";
      const message = `${role} has ${count(type.inputs, "input")}, but ${quote(name)} has ${inputs.length}`;
      const example = `${name}(${type.inputs === 1 ? "x" : "prediction, label"})`;
      return reporter.report(
        "badValue",
        message,
        span,
        `define it as ${quote(example)}; any other argument needs a default`,
      );
    }
    const help = `a use gives only the constants, as in ${quote(showCall({ name, constants: defaults }))}`;
    const bound = bindArguments(call, { names: Object.keys(defaults), isDefined: true, help }, scope.locate, reporter);
    if (!bound) return broken;
    const constants = new Map(Object.entries(defaults));
    const entries: Entry[] = [];
    for (const { key, keySpan, value: written, role } of bound) {
      const parameter = definition.parameters.find((each) => each.name === key);
      if (parameter && role === undefined) recordUse(parameter, keySpan);
      const value = this.resolve(NUMBER, written, scope);
      const constant = readConstant(key, value, reporter, help);
      if (constant === undefined) return broken;
      constants.set(key, constant);
      entries.push({ key, keySpan: scope.locate(keySpan), value });
    }
    const tree = callTree({ name, nameSpan: scope.locate(call.nameSpan), span }, entries);
    return { ...tree, use: { name, constants: Object.fromEntries(constants) } };
  }
}
