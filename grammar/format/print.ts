// Prints a formatter's document in the canonical layout of the DSL or of YAML.
import { fail } from "../diagnostics/diagnostic.js";
import { quote } from "../diagnostics/wording.js";
import { tokenize, Word } from "../syntax/tokens.js";
import { hasComments, isGroup, type Group, type Item, type Value } from "./document.js";

const WIDTH = 100;

const indented = (lines: readonly string[]): string[] => lines.map((line) => line && `  ${line}`);
const prefixed = (lead: string, [first, ...rest]: readonly string[]): string[] => [lead + first, ...rest];
const suffixed = (lines: readonly string[], tail: string): string[] => lines.with(-1, lines[lines.length - 1] + tail);

/** Each item's lines, with the comments around them. */
function printItems(
  { items, closing }: Group,
  linesOf: (item: Item) => string[],
  before = (item: Item): string[] => item.before,
): string[] {
  const ended = (lines: string[], { value, after }: Item): string[] => {
    if (after === undefined) return lines;
    // A YAML block has no closing bracket to put the comment behind.
    return hasComments(value) && !/^[)\]}],?$/.test(lines[lines.length - 1])
      ? [...lines, after]
      : suffixed(lines, ` ${after}`);
  };
  return [...items.flatMap((item) => [...before(item), ...ended(linesOf(item), item)]), ...closing];
}

const withoutGaps = ({ before }: Item): string[] => before.filter(Boolean);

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

const isPlainName = (text: string): boolean => {
  const [token, other] = tokenize(text);
  return token?.tokenType === Word && !other && token.image === text && text !== "true" && text !== "false";
};

function dslValue(value: Value, used: number): string[] {
  if (!isGroup(value)) {
    if (/[\r\n]/.test(value.text)) fail("badValue", `${quote(value.text)} has a line end, which only YAML can write`);
    return [
      value.kind === "literal" || (value.kind === "name" && isPlainName(value.text))
        ? value.text
        : `"${value.text.replaceAll('"', '""')}"`,
    ];
  }
  const inner = ({ key, isUnnamed, value: each }: Item): string[] =>
    prefixed(key && !isUnnamed ? `${key}: ` : "", dslValue(each, 0));
  const open = value.kind === "list" ? "[" : `${value.name}(`;
  const close = value.kind === "list" ? "]" : ")";
  if (value.kind === "list" && !hasComments(value)) return printList(value.items.flatMap(inner), used);
  const whole = hasComments(value) ? undefined : open + value.items.flatMap(inner).join(", ") + close;
  if (whole && used + whole.length <= WIDTH) return [whole];
  return [open, ...indented(printItems(value, (item) => suffixed(inner(item), ","), withoutGaps)), close];
}

function dslSection({ key, value }: Item): string[] {
  if (!isGroup(value)) return prefixed(`${key} `, dslValue(value, 0));
  const statement = (item: Item): string[] => {
    const lead = item.key ? `${item.key} = ` : "";
    return prefixed(lead, dslValue(item.value, 2 + lead.length));
  };
  const lines = printItems(value, statement);
  if (lines.length === 0) return [`${key} {}`];
  const whole = `${key} { ${lines[0]} }`;
  return lines.length === 1 && !hasComments(value) && whole.length <= WIDTH
    ? [whole]
    : [`${key} {`, ...indented(lines), "}"];
}

export function printDsl(root: Group): string[] {
  // A blank line before each section.
  return printItems(root, dslSection, (item) =>
    item === root.items[0] || item.before[0] === "" ? item.before : ["", ...item.before],
  );
}

function yamlScalar(text: string): string {
  if (/^[\p{L}_/][\p{L}\d_./-]*$|^\.\.?\/[\w./-]+$/u.test(text) && !/^(true|false|null|yes|no|on|off|y|n)$/i.test(text))
    return text;
  return /[\r\n]/.test(text) ? JSON.stringify(text) : `'${text.replaceAll("'", "''")}'`;
}

function yamlFlow(value: Value): string {
  if (!isGroup(value)) return value.kind === "literal" ? value.text : yamlScalar(value.text);
  return value.kind === "list"
    ? `[${value.items.map((item) => yamlFlow(item.value)).join(", ")}]`
    : `{ ${yamlCall(value)} }`;
}

function yamlCall({ name, items }: Group): string {
  if (items.length === 1 && items[0].isUnnamed) return `${name}: ${yamlFlow(items[0].value)}`;
  return `${name}: { ${items.map(({ key, value }) => `${key}: ${yamlFlow(value)}`).join(", ")} }`;
}

function yamlBlock(group: Group, depth: number): string[] {
  if (group.kind === "call")
    return [`${group.name}:`, ...indented(printItems(group, (item) => yamlEntry(item, depth + 2), withoutGaps))];
  if (group.kind === "record") return printItems(group, (item) => yamlEntry(item, depth));
  return printItems(group, ({ value }) => {
    if (!isGroup(value)) return [`- ${yamlFlow(value)}`];
    const [first, ...rest] = hasComments(value) ? yamlBlock(value, depth + 2) : [yamlCall(value)];
    return [`- ${first}`, ...indented(rest)];
  });
}

function yamlEntry({ key, value }: Item, depth: number): string[] {
  if (!isGroup(value)) return [`${key}: ${yamlFlow(value)}`];
  if (value.items.length === 0)
    return [...value.closing.filter(Boolean), `${key}: ${value.kind === "list" ? "[]" : "{}"}`];
  const whole = `${key}: ${yamlFlow(value)}`;
  return depth > 0 && !hasComments(value) && depth + whole.length <= WIDTH
    ? [whole]
    : [`${key}:`, ...indented(yamlBlock(value, depth + 2))];
}

export const printYaml = (root: Group): string[] => yamlBlock(root, 0);
