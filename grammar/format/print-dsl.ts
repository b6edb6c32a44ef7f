// Prints a formatter's document in the canonical layout of the DSL.
import { bug, fail } from "../diagnostics/diagnostic.js";
import { quote } from "../diagnostics/wording.js";
import { RANGE } from "../schema/written.js";
import { isWord } from "../syntax/names.js";
import { hasComments, isGroup, type Group, type Item, type Value } from "./document.js";
import { indented, prefixed, printItems, splitBody, suffixed, WIDTH, withoutGaps } from "./lines.js";

/** A container or a repeat with up to this many plain layers stays on one line, if it fits. */
const MAX_LAYERS_ON_A_LINE = 3;

/**
 * Prints a list on the current line, of which `used` characters are taken. If it does not fit, prints as many items to
 * a line as do.
 */
function printList(texts: readonly string[], used: number): string[] {
  const whole = `[${texts.join(", ")}]`;
  if (used + whole.length <= WIDTH) return [whole];
  const lines: string[] = [];
  for (const text of texts) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + text.length + 6 <= WIDTH) lines[lines.length - 1] += ` ${text},`;
    else lines.push(`${text},`);
  }
  return ["[", ...indented(lines), "]"];
}

export function printScalar({ kind, text }: Exclude<Value, Group>): string {
  if (/[\r\n]/.test(text)) fail("badValue", `${quote(text)} has a line end, which only YAML can write`);
  const isPlainName = kind === "name" && isWord(text) && text !== "true" && text !== "false";
  return kind === "literal" || kind === "expression" || kind === "formula" || isPlainName
    ? text
    : `"${text.replaceAll('"', '""')}"`;
}

function printValue(value: Value, used: number): string[] {
  if (!isGroup(value)) return [printScalar(value)];
  const inner = ({ key, isUnnamed, value: each }: Item): string[] =>
    prefixed(key && !isUnnamed ? `${key}: ` : "", printValue(each, 0));
  const [left, right] = value.isHole && value.name !== RANGE.name ? ["([", "])"] : ["(", ")"];
  const open = value.kind === "list" ? "[" : value.name + left;
  const close = value.kind === "list" ? "]" : right;
  const texts = hasComments(value) ? undefined : value.items.map(inner);
  if (texts?.every((lines) => lines.length === 1)) {
    if (value.kind === "list") return printList(texts.flat(), used);
    const whole = open + texts.flat().join(", ") + close;
    if (used + whole.length <= WIDTH) return [whole];
  }
  const printItem = (item: Item, index: number): string[] => suffixed(texts?.[index] ?? inner(item), ",");
  return [open, ...indented(printItems(value, printItem, withoutGaps)), close];
}

const hasBraces = ({ value }: Item): boolean => isGroup(value) && value.role === "braces";

/** `header` and the statements in braces. At most `maxOnALine` statements share the header's line. */
function printBraces(header: readonly string[], body: Group, indent: number, maxOnALine: number): string[] {
  const lines = printItems(body, (item) => printStatement(item, indent + 2));
  if (lines.length === 0) return suffixed(header, " {}");
  const whole = `${header[0]} { ${lines.join("; ")} }`;
  const isPlain =
    header.length === 1 && lines.length === body.items.length && !hasComments(body) && !body.items.some(hasBraces);
  if (isPlain && lines.length <= maxOnALine && indent + whole.length <= WIDTH) return [whole];
  return [...suffixed(header, " {"), ...indented(lines), "}"];
}

function printStatement({ key, value }: Item, indent: number): string[] {
  if (!isGroup(value) || value.role !== "braces") {
    const lead = key ? `${key} = ` : "";
    return prefixed(lead, printValue(value, indent + lead.length));
  }
  const { above, others, body } = splitBody(value);
  const times = others.at(0);
  const header = times ? suffixed(prefixed(`${value.name}(`, printValue(times.value, 0)), ")") : [`${value.name}`];
  return [...above, ...printBraces(header, body, indent, MAX_LAYERS_ON_A_LINE)];
}

/** Such as `block stage(width, drop: 0.1)`. */
function printHeader(keyword: string, name: string | undefined, parts: readonly Item[]): string[] {
  const list = parts.find(({ key }) => key === "arguments")?.value;
  if (!list || !isGroup(list)) return [`${keyword} ${name}${keyword === "function" ? "()" : ""}`];
  return prefixed(`${keyword} `, printValue({ ...list, kind: "call", name }, keyword.length + 1));
}

function printFunction(name: string | undefined, { items, closing }: Group): string[] {
  const { value, after } = items.find(({ key }) => key === "value") ?? bug("a function has no value");
  const above = items.flatMap((item) => [...item.before, item.key === "value" ? undefined : item.after]);
  const lines = suffixed(printHeader("function", name, items), ` = ${printValue(value, 0)[0]}`);
  const comments = [...above, ...closing].filter((line): line is string => Boolean(line));
  return [...comments, ...(after === undefined ? lines : suffixed(lines, ` ${after}`))];
}

function printSection({ key, value }: Item): string[] {
  if (!isGroup(value)) return prefixed(`${key} `, printValue(value, 0));
  if (value.role === "function") return printFunction(key, value);
  if (value.role !== "block") return printBraces([`${key}`], value, 0, 1);
  const { above, others, body } = splitBody(value);
  return [...above, ...printBraces(printHeader("block", key, others), body, 0, 1)];
}

/** Takes the definitions out of YAML's `functions` and `blocks`. The comments of those two go to the next item. */
function liftDefinitions(root: Group): Group {
  const items: Item[] = [];
  let carried: string[] = [];
  const add = (item: Item): void => {
    items.push({ ...item, before: [...carried, ...item.before] });
    carried = [];
  };
  for (const item of root.items) {
    const { value, before, after } = item;
    if (!isGroup(value) || value.role !== "definitions") add(item);
    else {
      carried.push(...before);
      value.items.forEach(add);
      carried.push(...value.closing, ...(after === undefined ? [] : [after]));
    }
  }
  return { ...root, items, closing: [...carried, ...root.closing] };
}

export function printDsl(document: Group): string[] {
  const root = liftDefinitions(document);
  const isFunction = (item?: Item): boolean =>
    item !== undefined && isGroup(item.value) && item.value.role === "function";
  // A blank line before each section. Functions may follow each other without one.
  return printItems(root, printSection, (item, index) => {
    const needsGap = index > 0 && item.before[0] !== "" && !(isFunction(item) && isFunction(root.items[index - 1]));
    return needsGap ? ["", ...item.before] : item.before;
  });
}
