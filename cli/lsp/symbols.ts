// The functions, blocks and arguments that a spec defines, in words.
import type { SpecSymbol } from "../../grammar/check/located.js";
import { lookUp } from "../../grammar/schema/declare.js";
import { showExpression } from "../../grammar/schema/expressions.js";
import type { Functions } from "../../grammar/schema/functions.js";

/** A function's inputs, or the arguments that a block's call must give. */
export const requiredArguments = (symbol: SpecSymbol): SpecSymbol[] =>
  symbol.arguments.filter(({ fallback }) => fallback === undefined);

const showArgument = ({ name, fallback }: SpecSymbol): string =>
  fallback === undefined ? name : `${name}: ${fallback.replace(/\s+/g, " ")}`;

/** As the DSL writes it. */
function showSignature({ kind, name, arguments: all }: SpecSymbol): string {
  return `${kind} ${name}${all.length > 0 || kind === "function" ? `(${all.map(showArgument).join(", ")})` : ""}`;
}

/** A signature has no line ends, so nothing in it can close the fence. */
const fenced = (code: string): string => `\`\`\`mlspec\n${code}\n\`\`\``;

const ROLES_BY_INPUTS: Readonly<Record<number, string | undefined>> = { 1: "An activation.", 2: "A loss." };

/** In Markdown. `functions` has the bodies of those without errors. */
export function describeDefinition(symbol: SpecSymbol, functions: Functions = {}): string {
  if (symbol.kind === "block") return fenced(showSignature(symbol));
  const body = lookUp(functions, symbol.name)?.body;
  const code = fenced(showSignature(symbol) + (body ? ` = ${showExpression(body)}` : ""));
  return `${code}\n\n${ROLES_BY_INPUTS[requiredArguments(symbol).length] ?? "For use in other functions."}`;
}

export function describeArgument({ name, fallback }: SpecSymbol, owner: SpecSymbol): string {
  const role = owner.kind === "block" ? "an argument" : fallback === undefined ? "an input" : "a constant";
  return `\`${name}\` is ${role} of\n\n${fenced(showSignature(owner))}`;
}

/** `all` has the spec's functions and blocks. */
export function describeSymbol(symbol: SpecSymbol, all: readonly SpecSymbol[], functions?: Functions): string {
  const owner = all.find((each) => each.arguments.includes(symbol));
  return owner ? describeArgument(symbol, owner) : describeDefinition(symbol, functions);
}
