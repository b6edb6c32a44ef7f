// Writes a spec's own text with a point's values and its overrides put in.
import { checkTree } from "../check/check.js";
import { bug, failOnErrors, isError, type Diagnostic } from "../diagnostics/diagnostic.js";
import { entriesOf, parseTree, SpecText, type Edit, type SettingPath } from "../format/edit.js";
import { findComments } from "../format/comments.js";
import { formatSpec } from "../format/format.js";
import { printScalar as printDslScalar } from "../format/print-dsl.js";
import { printScalar as printYamlScalar } from "../format/print-yaml.js";
import { lookUp, type Field } from "../schema/declare.js";
import { SECTIONS } from "../schema/vocabulary.js";
import { applyOverride } from "../syntax/override.js";
import { child, type Syntax, type Tree } from "../syntax/tree.js";
import type { Origin, Point } from "./dimension.js";
import { TextFiller } from "./fill-text.js";
import { openSpace, type Space } from "./space.js";

function reopen(origin: Origin): Space {
  const { source, syntax, overrides } = origin;
  const tree = overrides.reduce((root, override) => applyOverride(root, override, []), parseTree(source, syntax));
  return openSpace(tree, origin, []);
}

/** Every setting, and the sections that are one value. */
function listSettings(root: Tree): { path: SettingPath; value: Tree }[] {
  return entriesOf(root).flatMap(({ key: section, value }) => {
    const isRecord = lookUp<Field>(SECTIONS, section)?.type.kind === "record";
    const settings = entriesOf(value).map((entry) => ({
      path: [section, entry.key] as SettingPath,
      value: entry.value,
    }));
    return isRecord ? settings : { path: [section], value };
  });
}

/** `spell` gives the text of an overridden setting, from the DSL's. */
function fillText(space: Space, point: Point, spell = (_: SettingPath, inDsl: string): string => inDsl): SpecText {
  const { template, origin } = space;
  const { source, syntax } = origin;
  const fillerOf = (own: Origin["source"], ownSyntax: Syntax): TextFiller =>
    new TextFiller(template, (hole) => space.pick(point, hole), own, new SpecText(own.text, ownSyntax));
  let text = new SpecText(fillerOf(source, syntax).fillAll(), syntax);
  const wanted = new Set(listSettings(space.fillTree(point)).map(({ path }) => path.join(".")));
  for (const { path, value } of listSettings(template.root)) {
    if (value.span.source === source || !wanted.has(path.join("."))) continue;
    const filler = fillerOf(value.span.source, "mlspec");
    const [section, key] = path;
    const layers = (): string[] => filler.listLayers(value).map((layer) => filler.show(layer));
    const inDsl =
      section === "network"
        ? `network { ${layers().join("; ")} }`
        : `${key ? `${key} =` : section} ${filler.show(value)}`;
    text = text.write(path, spell(path, inDsl));
  }
  for (const { path } of listSettings(text.tree)) if (!wanted.has(path.join("."))) text = text.write(path, undefined);
  return text;
}

function isFaithful({ text, syntax }: SpecText, space: Space, point: Point): boolean {
  const syntaxErrors: Diagnostic[] = [];
  const { spec, diagnostics } = checkTree(parseTree({ file: "", text }, syntax, syntaxErrors), syntaxErrors);
  const { source, syntax: own } = space.origin;
  const hasComments = findComments(text, syntax).length >= findComments(source.text, own).length;
  return hasComments && !diagnostics.some(isError) && JSON.stringify(spec) === JSON.stringify(space.fill(point).spec);
}

/** YAML by way of the DSL, in the canonical layout. */
function fillCanonically(space: Space, point: Point): SpecText {
  const { source, overrides } = space.origin;
  const { file } = source;
  const text = formatSpec(source.text, { file, syntax: "yaml", to: "mlspec" });
  const converted = reopen({ source: { file, text }, syntax: "mlspec", overrides });
  // Formatting may move the definitions, and with them their holes.
  const same = converted.dimensions.map(({ name }) => point[space.dimensions.findIndex((own) => own.name === name)]);
  return new SpecText(formatSpec(fillText(converted, same).text, { file, syntax: "mlspec", to: "yaml" }), "yaml");
}

function fillYaml(space: Space, point: Point): SpecText {
  const { blocks, functions } = Object.fromEntries(
    entriesOf(space.template.root).map(({ key, value }) => [key, value]),
  );
  let canonical: SpecText | undefined;
  const spell = (path: SettingPath, inDsl: string): string => {
    // A value may use the spec's definitions, and cannot be converted without them.
    if ((blocks || functions) && (path[0] === "network" || path[1] === "loss"))
      return (canonical ??= fillCanonically(space, point)).read(path);
    const entry = path[1] ? `${path[0]} { ${inDsl} }` : inDsl;
    const text = path[0] === "network" ? entry : `network { identity }\n${entry}`;
    return new SpecText(formatSpec(text, { syntax: "mlspec", to: "yaml" }), "yaml").read(path);
  };
  const edited = fillText(space, point, spell);
  // Aliases, and values that YAML spells differently where they land, cannot be moved as text.
  return isFaithful(edited, space, point) ? edited : (canonical ?? fillCanonically(space, point));
}

function changePaths(text: SpecText, change: (path: string) => string): string {
  const print = text.syntax === "yaml" ? printYamlScalar : printDslScalar;
  const findEdits = (tree: Tree | undefined): Edit[] => {
    if (tree?.kind !== "scalar") return entriesOf(tree).flatMap(({ value }) => findEdits(value));
    const path = change(tree.text);
    return path === tree.text ? [] : [{ ...text.extentOf(tree), text: print({ kind: "path", text: path }) }];
  };
  const data = child(text.tree, "data");
  const edits = [...findEdits(child(data, "train")), ...findEdits(child(data, "test"))];
  // An alias has the span of its anchor.
  return text.apply([...new Map(edits.map((edit) => [edit.start, edit])).values()]);
}

export interface WriteOptions {
  /** Default: the spec's own. */
  readonly to?: Syntax;
  /** Is given each data path. */
  readonly changePath?: (path: string) => string;
}

/** Throws the point's errors, if it has any. */
export function writeFilled(
  origin: Origin,
  point: Point,
  { to = origin.syntax, changePath }: WriteOptions = {},
): string {
  const { syntax, source } = origin;
  const space = reopen(origin);
  failOnErrors(space.fill(point).diagnostics);
  const filled = syntax === "yaml" ? fillYaml(space, point) : fillText(space, point);
  if (!isFaithful(filled, space, point)) bug("the written spec is not the one that was tuned");
  const text = changePath ? changePaths(filled, changePath) : filled.text;
  return to === syntax ? text : formatSpec(text, { file: source.file, syntax, to });
}
