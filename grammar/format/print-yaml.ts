// Prints a formatter's document in the canonical layout of YAML.
import { DEFINITIONS } from "../schema/written.js";
import { hasComments, isGroup, type Group, type Item, type Value } from "./document.js";
import { indented, printItems, splitBody, WIDTH, withoutGaps } from "./lines.js";

export function printScalar({ kind, text }: Exclude<Value, Group>): string {
  // Quoted text is never computed, and a space after a colon would make a map.
  if (kind === "formula") return text.replaceAll(": ", ":");
  if (kind === "literal" || (kind === "expression" && !text.includes(": "))) return text;
  const isPlain =
    /^[\p{L}_/][\p{L}\d_./-]*$|^\.\.?\/[\w./-]+$/u.test(text) && !/^(true|false|null|yes|no|on|off|y|n)$/i.test(text);
  if (isPlain && kind !== "quoted") return text;
  return /[\r\n]/.test(text) ? JSON.stringify(text) : `'${text.replaceAll("'", "''")}'`;
}

const printPair = ({ key, value }: Item): string => (key === undefined ? "" : `${key}: `) + printFlow(value);

function printFlow(value: Value): string {
  if (!isGroup(value)) return printScalar(value);
  return value.kind === "list" ? `[${value.items.map(printPair).join(", ")}]` : `{ ${printCall(value)} }`;
}

function printCall({ name, items, isHole }: Group): string {
  if (isHole) return `${name}: [${items.map(printPair).join(", ")}]`;
  const [{ isUnnamed, value }] = items;
  // A call in that place would be read as the arguments by name.
  const standsAlone = items.length === 1 && isUnnamed && !(isGroup(value) && value.kind === "call");
  return `${name}: ${standsAlone ? printFlow(value) : `{ ${items.map(printPair).join(", ")} }`}`;
}

/** Inside brackets, YAML would split a formula at its commas. */
const hasFormula = (value: Value): boolean =>
  isGroup(value) ? value.items.some((item) => hasFormula(item.value)) : value.kind === "formula";

/** Lists of layers and definitions always take a line for each item. */
const isBlock = (group: Group): boolean => group.role !== undefined || hasComments(group) || hasFormula(group);

/** At the end of a container's last line, a comment would seem to be about its last layer. */
function raiseComment(item: Item): Item {
  const { value, before, after } = item;
  const isContainer = isGroup(value) && value.role === "braces";
  return isContainer && after !== undefined ? { ...item, before: [...before, after], after: undefined } : item;
}

function printListItem(item: Item, depth: number): string[] {
  const { key, value } = item;
  const dashed = ([first, ...rest]: string[]): string[] => [`- ${first}`, ...indented(rest)];
  const dashedBelowComments = (lines: string[]): string[] => {
    const first = lines.findIndex((line) => line !== "" && !line.startsWith("#"));
    return [...lines.slice(0, first), ...dashed(lines.slice(first))];
  };
  if (key !== undefined) return dashedBelowComments(printEntry(item, depth + 2));
  if (!isGroup(value)) return [`- ${printFlow(value)}`];
  if (value.kind === "list" && value.items.length === 0) return [...value.closing.filter(Boolean), "- []"];
  if (value.kind === "list" || value.isHole) {
    const whole = `- ${value.isHole ? printCall(value) : printFlow(value)}`;
    const fits = !hasComments(value) && !hasFormula(value) && depth + whole.length <= WIDTH;
    return fits ? [whole] : dashedBelowComments(printBlock(value, depth + 2));
  }
  if (value.role !== "braces" || value.items.length > 1)
    return dashed(isBlock(value) ? printBlock(value, depth + 2) : [printCall(value)]);
  const { above, body } = splitBody(value);
  return [...above, ...dashed([`${value.name}:`, ...indented(printBlock(body, depth + 4))])];
}

function printBlock(group: Group, depth: number): string[] {
  if (group.isHole)
    return [`${group.name}:`, ...indented(printBlock({ ...group, kind: "list", isHole: false }, depth + 2))];
  if (group.kind === "call")
    return [`${group.name}:`, ...indented(printItems(group, (item) => printEntry(item, depth + 2), withoutGaps))];
  if (group.kind === "list")
    return printItems({ ...group, items: group.items.map(raiseComment) }, (item) => printListItem(item, depth));
  const isDefinition = group.role === "function" || group.role === "block";
  return printItems(group, (item) => printEntry(item, depth), isDefinition ? withoutGaps : undefined);
}

function printEntry({ key, value }: Item, depth: number): string[] {
  if (!isGroup(value)) return [`${key}: ${printFlow(value)}`];
  if (value.items.length === 0)
    return [...value.closing.filter(Boolean), `${key}: ${value.kind === "list" ? "[]" : "{}"}`];
  const whole = depth > 0 && !isBlock(value) ? `${key}: ${printFlow(value)}` : undefined;
  return whole && depth + whole.length <= WIDTH ? [whole] : [`${key}:`, ...indented(printBlock(value, depth + 2))];
}

/** Gathers the DSL's functions under one key, where the first of them stands, and its blocks likewise. */
function gatherDefinitions(root: Group): Group {
  const gathered = new Map<string, Item[]>();
  const items = root.items.flatMap((item): Item[] => {
    const role = isGroup(item.value) ? item.value.role : undefined;
    if (role !== "function" && role !== "block") return [item];
    const earlier = gathered.get(role);
    if (earlier) {
      earlier.push(item);
      return [];
    }
    // Only the comments directly above the first definition are about it.
    const split = item.before.lastIndexOf("") + 1;
    const definitions = [{ ...item, before: item.before.slice(split) }];
    gathered.set(role, definitions);
    const value: Group = { kind: "record", role: "definitions", items: definitions, closing: [] };
    return [{ ...item, key: DEFINITIONS[role].section, value, before: item.before.slice(0, split), after: undefined }];
  });
  return { ...root, items };
}

export const printYaml = (root: Group): string[] => printBlock(gatherDefinitions(root), 0);
