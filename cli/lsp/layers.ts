// A layer's shape and parameters, for a hover. Small training data is read, to find the widths that it decides.
import { stat } from "node:fs/promises";
import { showDimensions } from "../../compiler/layers/layer.js";
import { lastActivation, takesImages } from "../../compiler/network/ends.js";
import { statedTask } from "../../compiler/network/output.js";
import type { Profile } from "../../compiler/network/profile.js";
import { inferShapes, parameterCount } from "../../compiler/network/shapes.js";
import { isRegularFile } from "../../data/io/disk.js";
import { resolveSource, sourcePaths } from "../../data/io/sources.js";
import { bytesOnDisk } from "../../data/read.js";
import { count } from "../../grammar/diagnostics/wording.js";
import type { ParsedSpec } from "../../runtime/storage/spec.js";
import { prepareData } from "../../runtime/training/data.js";

/** A hover should not wait while more data than this is read. */
const MAX_READ_BYTES = 32 << 20;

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
    ]);
    const read = async (): Promise<Profile | undefined> =>
      (await bytesOnDisk(data)) > MAX_READ_BYTES
        ? undefined
        : { ...(await prepareData(parsed, {})).profile, active: undefined };
    if (this.last?.key !== key) this.last = { key, profile: read().catch(() => undefined) };
    return this.last.profile;
  }

  /** The hover text for the layer at this position, if there is one. Lines and columns count from 1. */
  async at(parsed: ParsedSpec, line: number, column: number): Promise<string | undefined> {
    const index = parsed.spec.network.findIndex((_, i) => {
      const { line: layerLine, column: start = 0, length = 0 } = parsed.at(["network", i]);
      return layerLine === line && start <= column && column <= start + length;
    });
    if (index < 0) return undefined;
    const { name, input, output, parameters } = inferShapes(parsed, await this.readProfile(parsed)).layers[index];
    const total = parameterCount(parameters);
    return `**${name}**: \`${showDimensions(input)}\` → \`${showDimensions(output)}\`, ${Number.isNaN(total) ? "with as many parameters as the data's widths call for" : count(total, "parameter")}`;
  }
}
