// Finds a `choice` or a `range` inside arithmetic, as in `8 * range(1, 16)`. Arithmetic is held as text, so such a hole
// is filled by writing its value into the text.
import { NUMERAL } from "../diagnostics/wording.js";
import { allNodes } from "../schema/expressions.js";
import { CHOICE, RANGE } from "../schema/written.js";
import { ExpressionFault, parseExpression } from "../syntax/expression.js";
import { IDENTIFIER_PATTERN, isIdentifier } from "../syntax/names.js";
import { MAX_NESTING, type Entry, type MapTree, type Scalar, type Span, type Tree } from "../syntax/tree.js";
import { callTree } from "./calls.js";

/** Offsets into a scalar's text. */
interface Stretch {
  readonly start: number;
  readonly end: number;
}

/** A hole in arithmetic, as the tree that it would be on its own. */
export interface Operand<T extends Tree = Tree> extends Stretch {
  readonly tree: T;
}

const CALL = new RegExp(`(${IDENTIFIER_PATTERN})(\\s*\\()?`, "g");
const ARGUMENT_NAME = new RegExp(`^(${IDENTIFIER_PATTERN})\\s*:\\s*`);

/** The items in the brackets that open at `open`, without the space around them, and the offset past the brackets. */
function splitItems(text: string, open: number): { items: Stretch[]; end: number } | undefined {
  const items: Stretch[] = [];
  let depth = 0;
  let start = open + 1;
  for (let i = open; i < text.length && depth <= MAX_NESTING; i++) {
    depth += Number("([".includes(text[i])) - Number(")]".includes(text[i]));
    if (depth > 0 && (depth > 1 || text[i] !== ",")) continue;
    const item = text.slice(start, i);
    if (item.trim()) items.push({ start: i - item.trimStart().length, end: start + item.trimEnd().length });
    if (depth === 0) return { items, end: i + 1 };
    start = i + 1;
  }
  return undefined;
}

/** The text with each of its operands replaced. */
export const replaceOperands = (text: string, operands: readonly Operand[], texts: readonly string[]): string =>
  operands.reduceRight((whole, { start, end }, i) => whole.slice(0, start) + texts[i] + whole.slice(end), text);

/** A value's text as it must stand in arithmetic. */
export const asOperand = (text: string): string =>
  isIdentifier(text) || (NUMERAL.test(text) && !/^[-+]/.test(text)) ? text : `(${text})`;

/** None unless the text is arithmetic around well-formed holes, since in YAML it could also be a column's name. */
export function findOperands(scalar: Scalar, isArgument: (name: string) => boolean): Operand<MapTree>[] {
  const { text, span } = scalar;
  if (scalar.style === "quoted" || !text.includes("(")) return [];
  const spanOf = ({ start, end }: Stretch): Span => ({ ...span, start: span.start + start, end: span.start + end });
  function readScalar(stretch: Stretch): Scalar {
    const own = text.slice(stretch.start, stretch.end);
    const value = NUMERAL.test(own) ? Number(own) : own === "true" || own === "false" ? own === "true" : own;
    return { kind: "scalar", value, text: own, span: spanOf(stretch) };
  }
  function readArgument({ start, end }: Stretch, index: number): Entry {
    const [lead = "", key] = ARGUMENT_NAME.exec(text.slice(start, end)) ?? [];
    const value = readScalar({ start: start + lead.length, end });
    if (key) return { key, keySpan: spanOf({ start, end: start + key.length }), value };
    return { key: String(index), keySpan: value.span, value, role: "unnamed" };
  }
  function readGiven(name: string, items: readonly Stretch[]): Tree | Entry[] | undefined {
    if (name === RANGE.name) return items.length > 1 ? items.map(readArgument) : undefined;
    const list = items.length === 1 && text[items[0].start] === "[" ? splitItems(text, items[0].start) : undefined;
    if (list?.end !== items.at(0)?.end) return undefined;
    return list && { kind: "list", items: list.items.map(readScalar), span: spanOf(items[0]) };
  }
  const operands: Operand<MapTree>[] = [];
  for (const { 0: opening, 1: name, 2: parenthesis, index: start } of text.matchAll(CALL)) {
    if (!parenthesis || start < (operands.at(-1)?.end ?? 0)) continue;
    const call = name === CHOICE.name || name === RANGE.name ? splitItems(text, start + opening.length - 1) : undefined;
    const given = call && readGiven(name, call.items);
    if (!call || !given || call.end - start === text.length) return [];
    const nameSpan = spanOf({ start, end: start + name.length });
    operands.push({
      start,
      end: call.end,
      tree: callTree({ name, nameSpan, span: spanOf({ start, end: call.end }) }, given),
    });
  }
  if (operands.length === 0) return [];
  const plain = replaceOperands(
    text,
    operands,
    operands.map(() => " 1 "),
  );
  const parsed = parseExpression({ ...scalar, text: plain });
  if (parsed instanceof ExpressionFault) return [];
  return allNodes(parsed.expression).every((node) => node.op !== "name" || isArgument(node.name)) ? operands : [];
}
