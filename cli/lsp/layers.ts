// The shapes and parameters of layers, for a hover. Small training data is read, to find the widths that it decides.
import { stat } from "node:fs/promises";
import { showDimensions, type LayerInstance } from "../../compiler/layers/layer.js";
import { findEmbedding, lastActivation, takesImages } from "../../compiler/network/ends.js";
import { statedTask } from "../../compiler/network/output.js";
import type { Profile } from "../../compiler/network/profile.js";
import { inferShapes, parameterCount } from "../../compiler/network/shapes.js";
import { isRegularFile } from "../../data/io/disk.js";
import { resolveSource, sourcePaths } from "../../data/io/sources.js";
import { bytesOnDisk } from "../../data/read.js";
import { count, formatList, nameVariants, quote } from "../../grammar/diagnostics/wording.js";
import type { Syntax } from "../../grammar/parse.js";
import type { Path, Source } from "../../grammar/syntax/tree.js";
import type { ParsedSpec } from "../../runtime/storage/spec.js";
import { prepareData } from "../../runtime/training/data.js";
import { findUses, type Position } from "./uses.js";

/** A hover should not wait while more data than this is read. */
const MAX_READ_BYTES = 32 << 20;

/** A block that widens at each of many calls would fill the screen. */
const MAX_LINES = 8;
const MAX_NAMES = 4;

interface Use {
  /** Such as dense_2. Absent for what only groups layers: a chain, a repeat or a block's call. */
  readonly name?: string;
  readonly shapes: string;
  /** NaN if only the data can say. */
  readonly parameters: number;
}

/** Undefined if the layers at `path` do nothing. */
function measureUse(path: Path, layers: readonly LayerInstance[]): Use | undefined {
  const inside = layers.filter((layer) => path.every((step, i) => layer.path[i] === step));
  const last = inside.at(-1);
  if (!last) return undefined;
  return {
    name: last.path.length === path.length ? last.name : undefined,
    shapes: `\`${showDimensions(inside[0].input)}\` → \`${showDimensions(last.output)}\``,
    parameters: parameterCount(inside.flatMap(({ parameters }) => parameters)),
  };
}

/** Uses with the same figures, as one line. */
function describeAlike(written: string, uses: readonly Use[]): string {
  const [{ shapes, parameters }] = uses;
  const names = uses.flatMap(({ name }) => (name ? `**${name}**` : []));
  const subject =
    names.length > 0
      ? formatList(names, "and", MAX_NAMES)
      : `**${written}**${uses.length > 1 ? `, ${uses.length} times` : ""}`;
  const size = Number.isNaN(parameters)
    ? "with as many parameters as the data's widths call for"
    : count(parameters, "parameter") + (uses.length > 1 ? " each" : "");
  return `${subject}: ${shapes}, ${size}`;
}

function describeUses(written: string, uses: readonly Use[]): string {
  if (uses.length === 1) return describeAlike(written, uses);
  const groups = new Map<string, Use[]>();
  for (const use of uses) {
    const key = `${use.shapes} ${use.parameters}`;
    groups.set(key, [...(groups.get(key) ?? []), use]);
  }
  const lines = [...groups.values()].slice(0, MAX_LINES).map((alike) => `- ${describeAlike(written, alike)}`);
  const total = uses.reduce((sum, { parameters }) => sum + parameters, 0);
  return [
    `Used ${count(uses.length, "time")}${total > 0 ? `, with ${count(total, "parameter")} in all` : ""}:\n`,
    ...lines,
    ...(groups.size > MAX_LINES ? [`- and ${count(groups.size - MAX_LINES, "other shape")}`] : []),
  ].join("\n");
}

/** `texts` has a text for each variant that has the layer. Variants with the same text are named together. */
function describeVariants(texts: readonly (string | undefined)[]): string | undefined {
  const distinct = [...new Set(texts)];
  if (distinct.length === 1) return distinct[0];
  const describe = (text: string | undefined): string =>
    `In ${nameVariants(texts.flatMap((other, i) => (other === text ? i : [])))}, ${text}`;
  return distinct.filter(Boolean).map(describe).join("\n\n");
}

export class LayerHover {
  /** The latest profile. Its key holds everything that the profile depends on. */
  private last?: { key: string; profile: Promise<Profile | undefined> };

  private async readProfile(parsed: ParsedSpec): Promise<Profile | undefined> {
    const { spec, directory } = parsed;
    const data = spec.data.train && resolveSource(spec.data.train, directory);
    if (!data || !(await Promise.all(sourcePaths(data).map(isRegularFile))).every(Boolean)) return undefined;
    const found = await stat(sourcePaths(data)[0]);
    const key = JSON.stringify([
      data,
      found.mtimeMs,
      spec.data,
      spec.features,
      statedTask(spec),
      takesImages(spec),
      lastActivation(spec),
      findEmbedding(spec),
    ]);
    const read = async (): Promise<Profile | undefined> =>
      (await bytesOnDisk(data)) > MAX_READ_BYTES
        ? undefined
        : { ...(await prepareData(parsed, {})).profile, active: undefined };
    if (this.last?.key !== key) this.last = { key, profile: read().catch(() => undefined) };
    return this.last.profile;
  }

  /** The hover text for the layer, container, repeat or block's call at a position, if there is one. */
  async at(parsed: ParsedSpec, source: Source, syntax: Syntax, position: Position): Promise<string | undefined> {
    const found = findUses(parsed, source, syntax, position);
    if (!found) return undefined;
    const profile = await this.readProfile(parsed);
    const texts = found.variants.map(({ located, uses }) => {
      const { layers } = inferShapes(located, profile);
      const measured = uses.flatMap(({ path }) => measureUse(path, layers) ?? []);
      return measured.length > 0 ? describeUses(found.name, measured) : undefined;
    });
    const text = describeVariants(texts);
    const values = formatList(found.example.map(quote), "and", MAX_NAMES);
    return text && values ? `${text}\n\nThat is with ${values}.` : text;
  }
}
