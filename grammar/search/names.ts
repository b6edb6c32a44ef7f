// Names each hole after its place, such as `train.optimizer.rate` or `dense_1.units`. Layers are numbered as they are
// written, since how many there are once blocks and repeats are written out may depend on the search.
import { argumentsOf, readCall, type Call } from "../expand/calls.js";
import type { Hole, Template } from "../expand/holes.js";
import { lookUp, type Field, type Fields, type Type } from "../schema/declare.js";
import { SECTIONS } from "../schema/vocabulary.js";
import { DEFINITIONS, EACH, holdsLayers, STATEMENTS, type DefinitionKind } from "../schema/written.js";
import { child, type Entry, type Tree } from "../syntax/tree.js";

type Steps = readonly string[];

const entriesOf = (tree: Tree | undefined): readonly Entry[] => (tree?.kind === "map" ? tree.entries : []);
const itemsOf = (tree: Tree | undefined): readonly Tree[] => (tree?.kind === "list" ? tree.items : []);

class HoleNamer {
  readonly names = new Map<Hole, string>();
  private readonly taken = new Set<string>();

  constructor(private readonly template: Template) {}

  /** In an order that does not depend on the syntax, so that a name which is taken gets the same number in both. */
  nameAll(): void {
    const { root } = this.template;
    this.sequence(child(root, "network"), [], "network");
    for (const kind of ["block", "function"] as const) {
      for (const { key: name, value } of entriesOf(child(root, DEFINITIONS[kind].section))) {
        for (const parameter of itemsOf(child(value, "arguments")).flatMap(entriesOf))
          this.value(parameter.value, undefined, [name, parameter.key]);
        if (kind === "block") this.sequence(child(value, DEFINITIONS.block.body), [name], "layers");
      }
    }
    for (const { key: section, value } of entriesOf(root)) {
      const type = lookUp<Field>(SECTIONS, section)?.type;
      if (type?.kind !== "record") continue;
      for (const setting of entriesOf(value))
        this.value(setting.value, lookUp(type.fields, setting.key)?.type, [section, setting.key]);
    }
  }

  private take(hole: Hole, steps: Steps): void {
    const wanted = steps.join(".");
    let name = wanted;
    for (let i = 2; this.taken.has(name); i++) name = `${wanted}_${i}`;
    this.taken.add(name);
    this.names.set(hole, name);
  }

  /** The layers of the network or of a block. A choice among all of them is called `whole`. */
  private sequence(list: Tree | undefined, owner: Steps, whole: string): void {
    const statements: Tree[] = [];
    const gather = (tree: Tree): void => {
      if (tree.kind === "list") return tree.items.forEach(gather);
      statements.push(tree);
      const call = readCall(tree);
      const inner = call && holdsLayers(call.name) ? argumentsOf(call).map(({ value }) => value) : [];
      (this.template.holes.get(tree)?.values ?? inner.filter(({ kind }) => kind === "list")).forEach(gather);
    };
    itemsOf(list).forEach(gather);
    const calls = statements.flatMap((tree) => readCall(tree) ?? []);
    const counts = new Map<string, number>();
    for (const tree of statements) {
      const call = readCall(tree);
      if (!call) continue;
      const number = (counts.get(call.name) ?? 0) + 1;
      counts.set(call.name, number);
      const numbered = `${call.name}_${number}`;
      const hole = this.template.holes.get(tree);
      const block = this.parametersOf("block", call.name);
      if (hole) {
        const isWhole = itemsOf(list).length === 1 && tree === statements[0];
        if (call.name !== EACH.name) this.take(hole, [...owner, isWhole ? whole : numbered]);
      } else if (block) {
        const isOnly = number === 1 && calls.filter(({ name }) => name === call.name).length === 1;
        this.arguments(call, block, {}, [...owner, isOnly ? call.name : numbered]);
      } else {
        const fields = lookUp(STATEMENTS, call.name)?.parameters ?? {};
        this.arguments(call, Object.keys(fields), fields, [...owner, numbered]);
      }
    }
  }

  private value(tree: Tree, type: Type | undefined, steps: Steps): void {
    const hole = this.template.holes.get(tree);
    if (hole) {
      const isEach = hole.call.name === EACH.name;
      if (!isEach) this.take(hole, steps);
      return hole.values?.forEach((value, i) => {
        const step = isEach ? `variant_${i + 1}` : (entriesOf(value).at(0)?.key ?? String(i + 1));
        this.value(value, type, [...steps, step]);
      });
    }
    for (const operand of this.template.formulas.get(tree) ?? []) this.value(operand.tree, undefined, steps);
    if (tree.kind === "list")
      return tree.items.forEach((item, i) => this.value(item, undefined, [...steps, `${i + 1}`]));
    const call = readCall(tree);
    if (!call) return;
    const fields = (type && "calls" in type && lookUp(type.calls, call.name)?.parameters) || {};
    const defined = !type || type.kind === "function" ? this.parametersOf("function", call.name) : undefined;
    this.arguments(call, defined ?? Object.keys(fields), fields, steps);
  }

  private arguments(call: Call, names: readonly string[], fields: Fields, steps: Steps): void {
    for (const [i, { key, role, value }] of argumentsOf(call).entries()) {
      if (holdsLayers(call.name) && value.kind === "list") continue;
      const name = role === "unnamed" ? (names.at(i) ?? String(i + 1)) : key;
      this.value(value, lookUp(fields, name)?.type, [...steps, name]);
    }
  }

  /** The arguments that a call gives: all of a block's, and a function's constants. */
  private parametersOf(kind: DefinitionKind, name: string): string[] | undefined {
    const definition = child(child(this.template.root, DEFINITIONS[kind].section), name);
    const given = itemsOf(child(definition, "arguments")).filter((item) => kind === "block" || item.kind === "map");
    return definition && given.map((item) => readCall(item)?.name ?? "");
  }
}

/** A hole in a place that has an error of its own may get no name. */
export function nameHoles(template: Template): ReadonlyMap<Hole, string> {
  const namer = new HoleNamer(template);
  namer.nameAll();
  return namer.names;
}
