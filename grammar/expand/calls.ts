// Reads a call in any of its spellings, and gives its unnamed arguments their names.
import { count, formatList, quote } from "../diagnostics/wording.js";
import { lookUp } from "../schema/declare.js";
import { suggestName } from "../schema/describe.js";
import { STATEMENTS } from "../schema/written.js";
import { isEmpty, placeOf, type Entry, type Span, type Tree } from "../syntax/tree.js";
import type { Reporter } from "./reporter.js";

export interface Call {
  readonly name: string;
  readonly nameSpan: Span;
  readonly span: Span;
  /** A map of arguments, or in YAML the first argument alone. Absent after a bare name. */
  readonly given?: Tree;
}

export function readCall(tree: Tree): Call | undefined {
  const { span } = tree;
  if (tree.kind === "scalar" && typeof tree.value === "string" && tree.value !== "")
    return { name: tree.value, nameSpan: span, span };
  if (tree.kind !== "map" || tree.entries.length !== 1) return undefined;
  const [{ key, keySpan, value }] = tree.entries;
  return { name: key, nameSpan: keySpan, span, given: value };
}

export function argumentsOf({ given }: Call): readonly Entry[] {
  if (!given || isEmpty(given)) return [];
  return given.kind === "map" ? given.entries : [{ key: "", keySpan: given.span, value: given, role: "unnamed" }];
}

export function callTree({ name, nameSpan, span }: Call, given: Tree | readonly Entry[]): Tree & { kind: "map" } {
  const value: Tree = "kind" in given ? given : { kind: "map", entries: given, span };
  return { kind: "map", entries: [{ key: name, keySpan: nameSpan, value }], span };
}

/** What a call's arguments are matched with. */
export interface Signature {
  readonly names: readonly string[];
  /** A function or block of the spec takes any of its arguments unnamed, and a built-in only its first. */
  readonly isDefined: boolean;
  /** The help for a call with too many arguments. */
  readonly help?: string;
}

function reportUnnamed(call: Call, index: number, span: Span, signature: Signature, reporter: Reporter): void {
  const { names, isDefined, help } = signature;
  if (isDefined && index >= names.length) {
    const takes = names.length > 0 ? count(names.length, "argument") : "no arguments";
    reporter.report("badValue", `${quote(call.name)} takes ${takes}, but gets ${argumentsOf(call).length}`, span, help);
  } else if (names.length === 0) reporter.report("syntax", `${quote(call.name)} takes no arguments`, span);
  else {
    const message = isDefined ? "unnamed arguments go before named ones" : "only the first argument may go unnamed";
    const takesList =
      !isDefined && Object.values(lookUp(STATEMENTS, call.name)?.parameters ?? {}).at(0)?.type.kind === "list";
    const listHelp = takesList ? `a list goes in brackets, as in \`${call.name}([a, b])\`` : undefined;
    const free = names.slice(index).find((name) => !argumentsOf(call).some(({ key }) => key === name));
    reporter.report("syntax", message, span, free ? `put its name before it, as in \`${free}: ...\`` : listHelp);
  }
}

/**
 * The arguments, each under its name, or undefined after an error. A built-in's unknown arguments are left for the
 * schema to report. `locate` adds the calls through which a span was reached.
 */
export function bindArguments(
  call: Call,
  signature: Signature,
  locate: (span: Span) => Span,
  reporter: Reporter,
): Entry[] | undefined {
  const { names, isDefined } = signature;
  const entries = argumentsOf(call);
  const bound = new Map<string, Entry>();
  for (const [index, entry] of entries.entries()) {
    const span = locate(entry.keySpan);
    if (entry.role === "body" && (isDefined || !names.includes(entry.key))) {
      const help = "only `repeat` and containers such as `chain` and `residual` do";
      return void reporter.report("syntax", `${quote(call.name)} takes no layers in braces`, span, help);
    }
    const isInOrder = index < names.length && (index === 0 || (isDefined && entries[index - 1].role === "unnamed"));
    if (entry.role === "unnamed" && !isInOrder) return void reportUnnamed(call, index, span, signature, reporter);
    const key = entry.role === "unnamed" ? names[index] : entry.key;
    if (isDefined && !names.includes(key)) {
      const help = names.length > 0 ? suggestName(key, names, "it takes") : "it takes none";
      return void reporter.report("unknownKey", `${quote(call.name)} has no argument ${quote(key)}`, span, help);
    }
    const first = bound.get(key);
    if (!first) bound.set(key, { ...entry, key });
    else {
      const help = `it is first given on line ${placeOf(first.keySpan).line}; keep one`;
      reporter.report("duplicateKey", `${quote(key)} is given twice`, span, help);
    }
  }
  return [...bound.values()];
}

/** The arguments of a container or a repeat by name, or undefined after an error. */
export function bindGroup(call: Call, locate: (span: Span) => Span, reporter: Reporter): Map<string, Tree> | undefined {
  const { name } = call;
  const names = Object.keys(STATEMENTS[name].parameters);
  const entries = argumentsOf(call);
  const example =
    name === "repeat"
      ? "write `repeat(3) { ... }`, or in YAML `repeat: { times: 3, layers: [...] }`"
      : `write \`${name} { ... }\`, or in YAML \`${name}: [...]\``;
  const isStray = ({ role, value }: Entry, index: number): boolean =>
    role === "unnamed" &&
    value.kind !== "broken" &&
    (name === "repeat" ? index > 0 : value.kind !== "list" || entries.length > 1);
  const stray = entries.find(isStray);
  if (stray) {
    const message = `${quote(name)} takes ${name === "repeat" ? "a count and layers" : "layers"}, and no other argument`;
    return void reporter.report("badValue", message, locate(stray.keySpan), example);
  }
  const bound = bindArguments(call, { names, isDefined: false }, locate, reporter);
  if (!bound || call.given?.kind === "broken") return undefined;
  const unknown = bound.find(({ key }) => !names.includes(key));
  if (unknown) {
    const message = `${quote(name)} has no argument ${quote(unknown.key)}`;
    return void reporter.report("unknownKey", message, locate(unknown.keySpan), example);
  }
  const given = new Map(bound.filter(({ value }) => !isEmpty(value)).map(({ key, value }) => [key, value]));
  const missing = names.filter((key) => !given.has(key));
  if (missing.length === 0) return given;
  const message = `${quote(name)} needs ${formatList(missing.map(quote))}`;
  if (call.given?.kind !== "map" || !call.given.damaged)
    reporter.report("missingKey", message, locate(call.span), example);
  return undefined;
}
