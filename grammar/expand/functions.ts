// Checks a spec's functions: the names and calls in their expressions, recursion, and their size when written out.
import { count, formatList, groupDigits, nearest, quote } from "../diagnostics/wording.js";
import { ACTIVATIONS } from "../schema/activations.js";
import { lookUp } from "../schema/declare.js";
import { describeValue, suggestName } from "../schema/describe.js";
import { allNodes } from "../schema/expressions.js";
import { MATHS, type Expression, type FunctionDefinition } from "../schema/functions.js";
import { MAX_OPERATIONS } from "../schema/limits.js";
import { SEARCH_WORDS } from "../schema/written.js";
import { ExpressionFault, parseExpression, type ParsedExpression } from "../syntax/expression.js";
import { isEmpty, type Tree } from "../syntax/tree.js";
import { computeArithmetic, hasOperator, isBareText, NO_OPERANDS } from "./arithmetic.js";
import { recordUse, sortByCalls, type CallSite, type Definition, type Definitions } from "./definitions.js";
import type { Reporter } from "./reporter.js";

export interface SoundFunction extends FunctionDefinition {
  /** With the functions that it calls written out. */
  readonly operations: number;
}

type Call = Extract<Expression, { op: "call" }>;

/** The built-in functions of expressions, with their number of arguments. */
const BUILT_IN: Readonly<Record<string, number>> = {
  ...MATHS,
  ...Object.fromEntries(Object.keys(ACTIVATIONS).flatMap((name) => (name === "softmax" ? [] : [[name, 1]]))),
};

const CALL_CURES: Readonly<Record<string, string>> = {
  softmax: "softmax needs a whole row, and a function sees one value at a time",
  pow: "a power is written `x^2`",
  square: "a power is written `x^2`",
  ln: "`log` is the natural logarithm",
  ...Object.fromEntries(
    SEARCH_WORDS.map((word) => [word, "to search a number, make it a constant, as in `f(x, k: range(0, 1))`"]),
  ),
  where: "a choice is written `if(x > 0, then, otherwise)`",
  clamp: "write `min(max(x, low), high)`",
  clip: "write `min(max(x, low), high)`",
};

/** A function's constant must be a finite number. Returns undefined after an error. */
export function readConstant(name: string, tree: Tree, reporter: Reporter, help?: string): number | undefined {
  // Adding 0 turns -0 into 0, as storing it in JSON would.
  if (tree.kind === "scalar" && typeof tree.value === "number" && Number.isFinite(tree.value)) return tree.value + 0;
  if (tree.kind !== "broken")
    reporter.report(
      "badValue",
      `${quote(name)} must be a finite number, but is ${describeValue(tree)}`,
      tree.span,
      help,
    );
  return undefined;
}

function readSignature({ parameters }: Definition, reporter: Reporter): Omit<FunctionDefinition, "body"> | undefined {
  const inputs: string[] = [];
  const constants: [string, number][] = [];
  for (const [index, { name, span, fallback }] of parameters.entries()) {
    if (fallback) {
      const isComputed = isBareText(fallback) && hasOperator(fallback);
      const tree = isComputed ? computeArithmetic(fallback, NO_OPERANDS, reporter) : fallback;
      const value = readConstant(name, tree, reporter);
      if (value !== undefined) constants.push([name, value]);
    } else if (parameters.slice(0, index).some((earlier) => earlier.fallback)) {
      const message = `${quote(name)} has no default, but follows an argument that has one`;
      reporter.report("badValue", message, span, "put the inputs first, and the constants after them");
    } else inputs.push(name);
  }
  const isSound = inputs.length + constants.length === parameters.length;
  return isSound ? { inputs, constants: Object.fromEntries(constants) } : undefined;
}

function readBody({ body }: Definition, reporter: Reporter): ParsedExpression | undefined {
  if (!body || body.kind === "broken") return undefined;
  if (body.kind !== "scalar" || isEmpty(body)) {
    const help = body.kind === "scalar" ? undefined : "put it in quotes";
    const message = `\`value\` must be an expression, but is ${describeValue(body)}`;
    return void reporter.report("badValue", message, body.span, help);
  }
  const parsed = parseExpression(body);
  if (!(parsed instanceof ExpressionFault)) return parsed;
  return void reporter.report(parsed.problem, parsed.message, parsed.span, parsed.help);
}

class BodyChecker {
  readonly calls: CallSite[] = [];
  /** Whether every name and call is right. Whether the functions that it calls are sound is not yet known. */
  readonly isSound: boolean;

  constructor(
    private readonly definition: Definition,
    readonly parsed: ParsedExpression,
    private readonly definitions: Definitions,
    private readonly reporter: Reporter,
  ) {
    const results = allNodes(parsed.expression).map((node) =>
      node.op === "name" ? this.checkName(node) : node.op !== "call" || this.checkCall(node),
    );
    this.isSound = !results.includes(false);
  }

  private checkName(node: Extract<Expression, { op: "name" }>): boolean {
    const { name } = node;
    const { parameters, name: owner } = this.definition;
    const parameter = parameters.find((each) => each.name === name);
    if (parameter) recordUse(parameter, this.parsed.spanOf(node));
    else {
      this.reporter.report("unknownName", `unknown name ${quote(name)}`, this.parsed.spanOf(node), () => {
        if (this.definitions.has(name) || lookUp(BUILT_IN, name)) return `it is a function: write \`${name}(...)\``;
        if (name === "pi") return `write the number, or give ${quote(owner)} the constant \`pi: ${Math.PI}\``;
        const names = parameters.map((each) => each.name);
        if (names.length === 0) return `make it an argument: \`${owner}(${name})\``;
        // Any two single letters are one edit apart.
        const close = name.length > 1 ? nearest(name, names) : undefined;
        return close ? `did you mean ${quote(close)}?` : `${quote(owner)} has ${formatList(names.map(quote))}`;
      });
    }
    return parameter !== undefined;
  }

  private checkCall(call: Call): boolean {
    const { name } = call;
    const span = this.parsed.spanOf(call);
    const callee = this.definitions.get(name);
    if (callee) {
      recordUse(callee, span);
      this.calls.push({ callee, span });
      const constants = callee.parameters.filter(({ fallback }) => fallback).map((each) => each.name);
      return !callee.body || this.checkArguments(call, callee.parameters.length - constants.length, constants);
    }
    const inputs = lookUp(BUILT_IN, name);
    if (inputs !== undefined) return this.checkArguments(call, inputs, []);
    this.reporter.report("unknownName", `unknown function ${quote(name)}`, span, () => {
      if (this.definition.parameters.some((each) => each.name === name))
        return `to multiply, write \`${name} * (...)\``;
      const known = [...this.definitions.keys(), ...Object.keys(BUILT_IN)];
      return lookUp(CALL_CURES, name) ?? suggestName(name, known, "the choices are");
    });
    return false;
  }

  private checkArguments(call: Call, inputs: number, constants: readonly string[]): boolean {
    const { name, args, named } = call;
    const { reporter, parsed } = this;
    const given = new Set(constants.slice(0, Math.max(0, args.length - inputs)));
    for (const pair of named) {
      const [key] = pair;
      if (!constants.includes(key)) {
        const help = constants.length > 0 ? suggestName(key, constants, "it has") : "give its arguments unnamed";
        reporter.report("unknownKey", `${quote(name)} has no constant ${quote(key)}`, parsed.spanOf(pair), help);
        return false;
      }
      if (given.has(key)) {
        reporter.report("duplicateKey", `${quote(key)} is given twice`, parsed.spanOf(pair), "keep one");
        return false;
      }
      given.add(key);
    }
    if (args.length >= inputs && args.length <= inputs + constants.length) return true;
    const takes =
      constants.length > 0
        ? `${count(inputs, "input")} and up to ${count(constants.length, "constant")}`
        : count(inputs, "argument");
    const problem = args.length < inputs ? "missingKey" : "badValue";
    reporter.report(problem, `${quote(name)} takes ${takes}, but gets ${args.length}`, parsed.spanOf(call));
    return false;
  }
}

/** The functions that have no error and call none that has, in the order in which they are written. */
export function checkFunctions(definitions: Definitions, reporter: Reporter): ReadonlyMap<string, SoundFunction> {
  const bodies = new Map<Definition, BodyChecker>();
  for (const definition of definitions.values()) {
    const parsed = readBody(definition, reporter);
    if (parsed) bodies.set(definition, new BodyChecker(definition, parsed, definitions, reporter));
  }
  const sound = new Map<Definition, SoundFunction>();
  for (const definition of sortByCalls(definitions, (each) => bodies.get(each)?.calls ?? [], reporter).sorted) {
    const signature = readSignature(definition, reporter);
    const body = bodies.get(definition);
    // In a cycle, the first to be sorted calls one that is not yet sound, and so none of them becomes sound.
    if (!signature || !body?.isSound || !body.calls.every(({ callee }) => sound.has(callee))) continue;
    const inlined = body.calls.reduce((sum, { callee }) => sum + (sound.get(callee)?.operations ?? 0), 0);
    const operations = body.parsed.operations + inlined;
    if (operations <= MAX_OPERATIONS) sound.set(definition, { ...signature, body: body.parsed.expression, operations });
    else {
      const message = `${quote(definition.name)} has ${count(operations, "operation")}, with the functions that it calls written out`;
      reporter.report("tooLarge", message, definition.span, `the limit is ${groupDigits(MAX_OPERATIONS)}`);
    }
  }
  return new Map(
    [...definitions].flatMap(([name, definition]) => {
      const checked = sound.get(definition);
      return checked ? [[name, checked]] : [];
    }),
  );
}
