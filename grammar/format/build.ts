// Builds the formatter's document from a tree that has no errors, as it is written: blocks and repeats stay.
import { bug } from "../diagnostics/diagnostic.js";
import { NUMERAL } from "../diagnostics/wording.js";
import { hasOperator, isArithmetic, isBareText } from "../expand/arithmetic.js";
import { argumentsOf, readCall, type Call } from "../expand/calls.js";
import type { Definition } from "../expand/definitions.js";
import { replaceOperands, type Operand } from "../expand/formulas.js";
import type { Hole, Template } from "../expand/holes.js";
import type { Defined } from "../expand/values.js";
import type { Syntax } from "../parse.js";
import { keysOf, lookUp, number, type Field, type Fields, type Type } from "../schema/declare.js";
import { showExpression } from "../schema/expressions.js";
import { PATH, SECTIONS } from "../schema/vocabulary.js";
import { ACTIVATION, DEFINITIONS, holdsLayers, LAYER_LIST, RANGE, STATEMENTS } from "../schema/written.js";
import { rangeArguments } from "../search/read.js";
import { ExpressionFault, parseExpression } from "../syntax/expression.js";
import { type Entry, type Scalar, type Span, type Tree } from "../syntax/tree.js";
import { isGroup, type Group, type Item, type Value } from "./document.js";

/** A call's parameter. That of a block has no type. */
interface Slot {
  readonly name: string;
  readonly type?: Type;
  readonly isRequired: boolean;
}

interface Signature {
  readonly slots: readonly Slot[];
  /** How many arguments may go unnamed. */
  readonly unnamed: number;
}

function signatureOfBuiltIn(parameters: Fields): Signature {
  const slots = Object.entries(parameters).map(([name, { type, required = false }]) => ({
    name,
    type,
    isRequired: required,
  }));
  return { slots, unnamed: slots.slice(1).some(({ isRequired }) => isRequired) ? 0 : 1 };
}

/** A use of a function gives only its constants. */
function signatureOf({ kind, parameters }: Definition): Signature {
  const given = kind === "block" ? parameters : parameters.filter(({ fallback }) => fallback);
  const type = kind === "block" ? undefined : number();
  return { slots: given.map(({ name, fallback }) => ({ name, type, isRequired: !fallback })), unnamed: given.length };
}

/** The names of the arguments that are in scope. */
type Names = readonly string[];

const entriesOf = (tree: Tree): readonly Entry[] => (tree.kind === "map" ? tree.entries : []);
const itemsOf = (tree: Tree): readonly Tree[] => (tree.kind === "list" ? tree.items : []);

function reprint(scalar: Scalar): string {
  const parsed = parseExpression(scalar);
  if (parsed instanceof ExpressionFault) return bug("an expression with errors is being formatted");
  return showExpression(parsed.expression, parsed.spellingOf);
}

function buildScalar(type: Type | undefined, scalar: Scalar, names: Names): Value {
  const { value, text } = scalar;
  if (typeof value === "number" && NUMERAL.test(text)) return { kind: "literal", text };
  if (typeof value !== "string" && type?.kind !== "text") return { kind: "literal", text: String(value) };
  const isComputed = type
    ? type.kind === "number" && hasOperator(scalar)
    : isArithmetic(scalar, (name) => names.includes(name));
  // Quotes are what keeps such a word from being replaced.
  if (isComputed || names.includes(text))
    return isBareText(scalar)
      ? { kind: "literal", text: isComputed ? reprint(scalar) : text }
      : { kind: "quoted", text };
  const isPath = type?.kind === "text" ? type.noun === PATH : type?.kind === "call" && type.orPath;
  return { kind: isPath ? "path" : "name", text };
}

export class DocumentBuilder {
  constructor(
    private readonly syntax: Syntax,
    private readonly defined: Defined,
    private readonly template: Template,
    /** The offset past the bracket that closes the tree at a span, if that tree has a bracket. */
    private readonly findClose: (span: Span) => number | undefined,
  ) {}

  /** The DSL's definitions are items of the root, since they can stand anywhere among the sections. */
  root(tree: Tree): Group {
    const items = entriesOf(tree).flatMap(({ key, keySpan, value }): Item[] => {
      const type = lookUp<Field>(SECTIONS, key)?.type;
      if (type && key !== "functions") return [this.item(value, this.value(type, value, []), keySpan.start, key)];
      const known = key === "functions" ? this.defined.functions : this.defined.blocks;
      const definitions = entriesOf(value).map((entry) =>
        this.definition(entry, known.get(entry.key) ?? bug("a definition was not read")),
      );
      if (this.syntax === "mlspec") return definitions;
      return [
        this.item(value, { kind: "record", role: "definitions", items: definitions, closing: [] }, keySpan.start, key),
      ];
    });
    return { kind: "record", items: items.sort((a, b) => a.start - b.start), closing: [] };
  }

  private item(tree: Tree, value: Value, start: number, key?: string, isUnnamed?: boolean): Item {
    const { text } = tree.span.source;
    const last = isGroup(value) ? value.items.at(-1)?.end : undefined;
    const close = tree.kind === "scalar" ? undefined : this.findClose(tree.span);
    let end = Math.max(start, close ?? last ?? tree.span.end, last ?? 0);
    // The span of a YAML block scalar takes in the line end.
    while (end > start && /\s/.test(text[end - 1])) end--;
    const isOpen =
      this.syntax === "yaml" && isGroup(value) && close === undefined && /[\r\n]/.test(text.slice(start, end));
    return { start, end, key, isUnnamed, isOpen, value, before: [] };
  }

  private definition({ key, keySpan, value: tree }: Entry, { kind, parameters }: Definition): Item {
    const names = parameters.map(({ name }) => name);
    const buildParameter = (written: Tree, index: number): Item => {
      const { name } = parameters[index];
      // The definition has only the first variant's default.
      const fallback = entriesOf(written).at(0)?.value;
      const { start } = written.span;
      if (!fallback) return this.item(written, { kind: "literal", text: name }, start);
      const type = kind === "function" ? number() : undefined;
      return this.item(fallback, this.value(type, fallback, names.slice(0, index)), start, name);
    };
    const buildPart = (part: string, written: Tree): Value => {
      if (part === "arguments") return { kind: "list", items: itemsOf(written).map(buildParameter), closing: [] };
      if (part === DEFINITIONS.block.body) return this.value(LAYER_LIST, written, names);
      return written.kind === "scalar"
        ? { kind: "expression", text: reprint(written) }
        : bug("a function has no value");
    };
    const items = entriesOf(tree)
      .filter((part) => part.key !== "arguments" || names.length > 0)
      .map((part) => this.item(part.value, buildPart(part.key, part.value), part.keySpan.start, part.key));
    return this.item(tree, { kind: "record", role: kind, items, closing: [] }, keySpan.start, key);
  }

  private hole({ call, values = [] }: Hole, build: (value: Tree) => Value): Value {
    if (call.name === RANGE.name) return this.range(call);
    const items = values.map((value) => this.item(value, build(value), value.span.start));
    return { kind: "call", name: call.name, isHole: true, items, closing: [] };
  }

  /** Its ends go unnamed where they are in order. */
  private range(call: Call): Group {
    const names = keysOf(RANGE.parameters);
    let isInOrder = true;
    const items = rangeArguments(call).map(({ key, keySpan, value, role }, index) => {
      const name = role === "unnamed" ? names[index] : key;
      isInOrder &&= name === names[index] && name !== "log";
      return this.item(value, this.value(number(), value, []), keySpan.start, isInOrder ? undefined : name);
    });
    return { kind: "call", name: call.name, isHole: true, items, closing: [] };
  }

  /** The holes are printed apart, since an expression has no lists. */
  private formula(scalar: Scalar, operands: readonly Operand[], names: Names): Value {
    const print = (value: Value): string => {
      if (!isGroup(value)) return value.text;
      const texts = value.items.map((item) => (item.key ? `${item.key}: ` : "") + print(item.value));
      return value.name === RANGE.name ? `${value.name}(${texts.join(", ")})` : `${value.name}([${texts.join(", ")}])`;
    };
    const holes = operands.map(({ tree }) => print(this.value(number(), tree, names)));
    // Any other call in arithmetic is an error, so this name is free.
    const text = replaceOperands(
      scalar.text,
      operands,
      operands.map((_, i) => `hole(${i})`),
    );
    // Parentheses around a lone hole are all that makes it arithmetic.
    const printed = reprint({ ...scalar, text }).replace(/^hole\(0\)$/, "($&)");
    return { kind: "formula", text: printed.replace(/hole\((\d+)\)/g, (_, i: string) => holes[Number(i)]) };
  }

  private value(type: Type | undefined, tree: Tree, names: Names): Value {
    const hole = this.template.holes.get(tree);
    if (hole) return this.hole(hole, (value) => this.value(type, value, names));
    if (type?.kind === "record") {
      const items = entriesOf(tree).map(({ key, keySpan, value }) =>
        this.item(value, this.value(type.fields[key].type, value, names), keySpan.start, key),
      );
      return { kind: "record", items, closing: [] };
    }
    if (tree.kind === "list") {
      const itemType = type?.kind === "list" ? type.item : undefined;
      const build = (item: Tree): Value =>
        type === LAYER_LIST ? this.statement(item, names) : this.value(itemType, item, names);
      const items = tree.items.map((item) => this.item(item, build(item), item.span.start));
      return { kind: "list", role: type === LAYER_LIST ? "layers" : undefined, items, closing: [] };
    }
    if (type?.kind === "list" && type.or) return this.value(type.or, tree, names);
    const operands = this.template.formulas.get(tree);
    if (tree.kind === "scalar" && operands) return this.formula(tree, operands, names);
    if (tree.kind === "scalar") return buildScalar(type, tree, names);
    const call = readCall(tree) ?? bug("a spec with errors is being formatted");
    const callType = type ?? ACTIVATION;
    const definition = callType.kind === "function" ? this.defined.functions.get(call.name) : undefined;
    const builtIn = "calls" in callType ? lookUp(callType.calls, call.name) : undefined;
    const value = this.call(
      call,
      definition ? signatureOf(definition) : signatureOfBuiltIn(builtIn?.parameters ?? {}),
      names,
    );
    // Without its parentheses, the name would stand for the block's argument.
    return !isGroup(value) && names.includes(call.name) ? { kind: "quoted", text: call.name } : value;
  }

  private statement(tree: Tree, names: Names): Value {
    const hole = this.template.holes.get(tree);
    if (hole)
      return this.hole(hole, (value) =>
        value.kind === "list" ? this.value(LAYER_LIST, value, names) : this.statement(value, names),
      );
    const call = readCall(tree) ?? bug("a spec with errors is being formatted");
    const block = this.defined.blocks.get(call.name);
    const value = this.call(
      call,
      block ? signatureOf(block) : signatureOfBuiltIn(STATEMENTS[call.name].parameters),
      names,
    );
    return isGroup(value) && holdsLayers(call.name) ? { ...value, role: "braces" } : value;
  }

  private call(call: Call, { slots, unnamed }: Signature, names: Names): Value {
    // YAML names every argument of several. The DSL's usual form leaves the required ones at the start unnamed.
    let isInOrder = this.syntax === "yaml";
    const items = argumentsOf(call).map(({ key, keySpan, value, role }, index) => {
      const slot =
        (role === "unnamed" ? slots[index] : slots.find(({ name }) => name === key)) ?? bug("an unknown argument");
      isInOrder &&= index < unnamed && slot === slots[index] && slot.isRequired;
      // The comments between a container's name and its first layer belong in the list.
      const start = value === call.given && slot.type === LAYER_LIST ? call.nameSpan.start : keySpan.start;
      return this.item(value, this.value(slot.type, value, names), start, slot.name, role === "unnamed" || isInOrder);
    });
    return items.length > 0 ? { kind: "call", name: call.name, items, closing: [] } : { kind: "name", text: call.name };
  }
}
