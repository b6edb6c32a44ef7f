// Writes out the blocks and repeats in a list of layers. A repeat's body is expanded once and counted before it is
// copied, and the copies share their nodes.
import { count, formatList, quote } from "../diagnostics/wording.js";
import { ACTIVATIONS } from "../schema/activations.js";
import { lookUp } from "../schema/declare.js";
import { describeSecondKey, describeType, describeValue, suggestName, YAML_CALL_HELP } from "../schema/describe.js";
import { MAX_CALL_DEPTH, MAX_CONTAINER_DEPTH } from "../schema/limits.js";
import { holdsLayers, REPEAT, STATEMENTS, wiringOf } from "../schema/written.js";
import { MAX_NESTING, type Span, type Tree } from "../syntax/tree.js";
import { Budget, OverBudget, STATEMENT_WORK, type Size } from "./budget.js";
import { bindArguments, bindGroup, callTree, readCall, type Call } from "./calls.js";
import { recordUse, type Definition } from "./definitions.js";
import type { Reporter } from "./reporter.js";
import { noteAt, Scope } from "./scope.js";
import { ValueResolver, type Defined } from "./values.js";

/** Where a statement stands. */
interface Position {
  readonly scope: Scope;
  /** Directly inside `concat`, `add` or `multiply`. */
  readonly isBranch: boolean;
  /** The levels that YAML takes for the containers and repeats around the statement, within its network or block. */
  readonly levels: number;
}

/** A block's layers start four levels deep in YAML, and a layer takes up to four. So `fmt` can always write YAML. */
const MAX_LEVELS = MAX_NESTING - 8;

const sequenceIn = (scope: Scope): Position => ({ scope, isBranch: false, levels: 0 });

function withinBudget(expand: () => Tree[]): Tree[] {
  try {
    return expand();
  } catch (error) {
    if (error instanceof OverBudget) return [];
    throw error;
  }
}

export class LayerExpander {
  /** The blocks that have been written out. */
  readonly called = new Set<Definition>();
  /** The bodies of the network's own `repeat(0)`s, which are still to be checked. */
  readonly skipped: Tree[] = [];
  private readonly budget = new Budget();
  private readonly values: ValueResolver;
  /** How deep the containers in an expanded container nest, with itself. */
  private readonly depths = new Map<Tree, number>();
  private hasRefusedDepth = false;

  constructor(
    private readonly defined: Defined,
    private readonly recursive: ReadonlySet<Definition>,
    private readonly reporter: Reporter,
    /** A trial only looks for errors: it writes each repeat out once, and its layers are no part of the network. */
    private readonly isTrial: boolean,
  ) {
    this.values = new ValueResolver(defined, reporter, this.budget.spend);
  }

  expandNetwork(network: Tree): Tree {
    if (network.kind !== "list" || network.items.length === 0) return network;
    const items: Tree[] = [];
    for (const statement of network.items) {
      try {
        items.push(...this.expandStatement(statement, sequenceIn(new Scope())));
      } catch (error) {
        if (!(error instanceof OverBudget)) throw error;
        const message = `${quote(readCall(statement)?.name ?? "this")} ${error.message}`;
        items.push(this.reporter.report("tooLarge", message, statement.span, error.help));
        break;
      }
    }
    return items.length > 0 ? { ...network, items } : this.reportEmpty("network", network.span, true);
  }

  /** The layers of a block that is not called: its arguments are not known, unless it `usesDefaults`. */
  tryBlock({ parameters, body }: Definition, usesDefaults: boolean): Tree[] {
    return withinBudget(() => {
      const scope = new Scope();
      for (const parameter of parameters) {
        const fallback = parameter.fallback && this.values.resolveArgument(parameter.fallback, scope);
        const value: Tree = usesDefaults && fallback ? fallback : { kind: "broken", span: parameter.span };
        scope.add({ parameter, value, isDefault: true });
      }
      return body ? this.expandList(body, sequenceIn(scope)) : [];
    });
  }

  tryList(list: Tree): Tree[] {
    return withinBudget(() => this.expandList(list, sequenceIn(new Scope())));
  }

  private add(size: Partial<Size>): void {
    if (!this.isTrial) this.budget.add(size);
  }

  private expandList(list: Tree, position: Position): Tree[] {
    const span = position.scope.locate(list.span);
    if (list.kind === "list") return list.items.flatMap((statement) => this.expandStatement(statement, position));
    if (list.kind === "broken") return [list];
    return [
      this.reporter.report("badValue", `\`layers\` must be a list of layers, but is ${describeValue(list)}`, span),
    ];
  }

  private expandStatement(statement: Tree, position: Position): Tree[] {
    this.budget.spend(STATEMENT_WORK);
    const call = readCall(statement);
    const block = call && this.defined.blocks.get(call.name);
    if (call && block) return this.expandBlock(call, block, position);
    if (call && holdsLayers(call.name)) return this.expandGroup(call, position);
    const layer = call ? this.resolveLayer(call, position.scope) : this.rejectStatement(statement, position.scope);
    const size = { layers: 1, operations: 0, characters: 0 };
    this.measure(layer, size);
    this.budget.spend(size.characters);
    this.add(size);
    return [layer];
  }

  private measure(tree: Tree, size: { operations: number; characters: number }): void {
    size.characters += tree.kind === "scalar" ? Math.max(1, tree.text.length) : 1;
    if (tree.kind === "list") for (const item of tree.items) this.measure(item, size);
    if (tree.kind !== "map") return;
    if (tree.use) size.operations += this.defined.soundFunctions.get(tree.use.name)?.operations ?? 0;
    for (const { value } of tree.entries) this.measure(value, size);
  }

  private rejectStatement(statement: Tree, scope: Scope): Tree {
    const span = scope.locate(statement.span);
    if (statement.kind === "broken" || (statement.kind === "map" && statement.damaged)) return { kind: "broken", span };
    if (statement.kind !== "map" || statement.entries.length === 0)
      return this.reporter.report("badValue", `expected a layer, found ${describeValue(statement)}`, span);
    const [first, second] = statement.entries;
    const { message, help } = describeSecondKey("layer", first.key, second.key);
    return this.reporter.report("badValue", message, scope.locate(second.keySpan), help);
  }

  private resolveLayer(call: Call, scope: Scope): Tree {
    const { name } = call;
    const callable = lookUp(STATEMENTS, name);
    if (callable) return this.values.resolveBuiltIn(call, callable, scope);
    return this.reporter.report("unknownName", `unknown layer ${quote(name)}`, scope.locate(call.nameSpan), () => {
      const { functions, blocks } = this.defined;
      if (name.includes("(")) return YAML_CALL_HELP;
      if (scope.has(name)) return "a block's argument cannot be a layer; an activation goes in `activation(...)`";
      if (functions.has(name) || (Object.hasOwn(ACTIVATIONS, name) && name !== "linear"))
        return `as a layer, an activation is written \`activation(${name})\``;
      return suggestName(name, [...blocks.keys(), ...Object.keys(STATEMENTS)], "the choices are");
    });
  }

  private expandBlock(call: Call, block: Definition, { scope: outer, isBranch }: Position): Tree[] {
    const span = outer.locate(call.span);
    recordUse(block, call.nameSpan);
    const scope = block.body && !this.recursive.has(block) ? this.enterBlock(call, block, outer) : undefined;
    // Trials keep half of their work for the blocks' own statements.
    if (!scope || !block.body || (this.isTrial && (this.budget.isHalfSpent || scope.via.length > MAX_CALL_DEPTH)))
      return [{ kind: "broken", span }];
    if (scope.via.length > MAX_CALL_DEPTH)
      throw new OverBudget(`calls blocks more than ${MAX_CALL_DEPTH} deep`, "write some of them out");
    this.called.add(block);
    const layers = this.expandList(block.body, sequenceIn(scope));
    if (!isBranch || layers.length === 1) return layers;
    if (layers.length > 0) return [this.buildContainer({ name: "chain", nameSpan: span, span }, layers)];
    const help = "for a branch that is the input itself, put `identity` in the block";
    return [this.reporter.report("badValue", `${quote(block.name)} gives no layers, so it is no branch`, span, help)];
  }

  /** The scope of a block's body, or undefined if the call has an error. */
  private enterBlock(call: Call, { name, parameters }: Definition, outer: Scope): Scope | undefined {
    const names = parameters.map((parameter) => parameter.name);
    const help = `it is defined as \`${name}(${names.join(", ")})\``;
    const bound = bindArguments(call, { names, isDefined: true, help }, outer.locate, this.reporter);
    if (!bound) return undefined;
    const given = new Map(bound.map((entry) => [entry.key, entry]));
    const missing = parameters.filter((parameter) => !parameter.fallback && !given.has(parameter.name));
    if (missing.length > 0) {
      const message = `${quote(name)} needs ${formatList(missing.map((parameter) => quote(parameter.name)))}`;
      const isDamaged = call.given?.kind === "map" && call.given.damaged;
      if (!isDamaged) this.reporter.report("missingKey", message, outer.locate(call.span), help);
      return undefined;
    }
    const scope = new Scope([noteAt(`in this call of ${quote(name)}`, call.span), ...outer.via]);
    for (const parameter of parameters) {
      const entry = given.get(parameter.name);
      if (entry && entry.role === undefined) recordUse(parameter, entry.keySpan);
      // A default may use the arguments before it, which are all that the new scope has so far.
      const value = entry
        ? this.values.resolveArgument(entry.value, outer)
        : parameter.fallback && this.values.resolveArgument(parameter.fallback, scope);
      if (value) scope.add({ parameter, value, isDefault: !entry });
    }
    return scope;
  }

  private expandGroup(call: Call, position: Position): Tree[] {
    const { name } = call;
    const { scope } = position;
    const span = scope.locate(call.span);
    const given = bindGroup(call, scope.locate, this.reporter);
    const body = given?.get("layers");
    const times = given?.get("times");
    if (!body) return [{ kind: "broken", span }];
    const levels = position.levels + (times ? 3 : 2);
    if (levels > MAX_LEVELS) {
      this.hasRefusedDepth = true;
      const help = `containers may nest ${MAX_CONTAINER_DEPTH} deep, and repeats ${MAX_LEVELS / 3}`;
      return [this.reporter.report("tooLarge", "containers and repeats nest too deep here", span, help)];
    }
    if (times) return this.expandRepeat(span, times, body, { ...position, levels });
    const layers = this.expandList(body, { scope, isBranch: wiringOf(name) === "branches", levels });
    if (layers.length === 0) return [this.reportEmpty(name, span, body.kind === "list" && body.items.length > 0)];
    return [this.buildContainer({ name, nameSpan: scope.locate(call.nameSpan), span }, layers)];
  }

  private expandRepeat(span: Span, written: Tree, body: Tree, position: Position): Tree[] {
    const { scope, isBranch } = position;
    const times = this.readTimes(written, scope);
    if (isBranch && body.kind === "list" && body.items.length > 1) {
      const message = `each of the ${count(body.items.length, "layer")} in this \`repeat\` is a branch of its own`;
      this.reporter.report("suspicious", message, span, "to run them one after the other, put them in a `chain`");
    }
    if (times === 0 && !this.isTrial) {
      // A block's own repeats are checked with the block.
      if (scope.via.length === 0) this.skipped.push(body);
      return [];
    }
    const before = this.budget.size;
    const layers = this.expandList(body, position);
    if (times === undefined) return [{ kind: "broken", span }, ...layers];
    if (this.isTrial || layers.length === 0) return layers;
    // A call or a container with an error has not been counted, so it must not be copied.
    if (layers.some(({ kind }) => kind === "broken")) return layers;
    this.budget.addAgain(before, times - 1);
    return Array.from({ length: times }, () => layers).flat();
  }

  private readTimes(written: Tree, scope: Scope): number | undefined {
    const { type } = REPEAT.parameters.times;
    const tree = this.values.resolve(type, written, scope);
    const times = tree.kind === "scalar" ? tree.value : undefined;
    if (typeof times === "number" && Number.isInteger(times) && times >= 0) return times;
    if (tree.kind !== "broken")
      this.reporter.report(
        "badValue",
        `\`times\` must be ${describeType(type)}, but is ${describeValue(tree)}`,
        tree.span,
      );
    return undefined;
  }

  private buildContainer(call: Call, items: readonly Tree[]): Tree {
    const { span } = call;
    // Statements with errors have not been counted, and a repeat around this container copies them.
    this.add({ layers: 1, characters: items.filter(({ kind }) => kind === "broken").length });
    const depth = 1 + items.reduce((deepest, item) => Math.max(deepest, this.depths.get(item) ?? 0), 0);
    if (depth > MAX_CONTAINER_DEPTH) {
      // One error is enough: a deep nest would pass the limit again every few levels.
      if (this.hasRefusedDepth) return { kind: "broken", span };
      this.hasRefusedDepth = true;
      const help = "a block with several layers counts as a `chain` where it is a branch";
      return this.reporter.report("tooLarge", `containers nest more than ${MAX_CONTAINER_DEPTH} deep here`, span, help);
    }
    const container = callTree(call, [{ key: "layers", keySpan: span, value: { kind: "list", items, span } }]);
    this.depths.set(container, depth);
    return container;
  }

  private reportEmpty(name: string, span: Span, hasStatements: boolean): Tree {
    const help = hasStatements ? "its blocks and repeats give no layers" : "put a layer in it, or remove it";
    return this.reporter.report("badValue", `${quote(name)} is empty`, span, help);
  }
}
