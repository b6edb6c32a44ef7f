// Model files: one safetensors file with all that prediction needs. docs/formats.md describes them.
import { createHash } from "node:crypto";
import * as v from "valibot";
import { networkOf } from "../../compiler/compile.js";
import type { Profile } from "../../compiler/network/profile.js";
import { fail } from "../../grammar/diagnostic.js";
import { checkTree } from "../../grammar/located.js";
import { specToJson } from "../../grammar/normalize.js";
import { fromJson } from "../../grammar/tree.js";
import type { Spec } from "../../grammar/vocabulary.js";
import type { Floats } from "../backends/machine.js";
import type { Scaling } from "../features/scaling.js";
import { bytesIn, decodeContainer, encodeContainer, type Container, type Tensor } from "./safetensors.js";
import { conform, profileSchema } from "./schemas.js";

const FORMAT = "mlspec-model";
export const MODEL_VERSION = 1;

/** Everything that was fitted. */
export interface Fitted {
  readonly spec: Spec;
  readonly profile: Profile;
  readonly scaling: Scaling;
  readonly weights: ReadonlyMap<string, Floats>;
}

const SCALING_TENSORS = ["fill", "center", "spread"] as const;

function checksumOf({ metadata, tensors }: Container): string {
  const hash = createHash("sha256").update(JSON.stringify([metadata.spec, metadata.profile, metadata.scaling]));
  for (const [name, { values }] of [...tensors].sort(([a], [b]) => (a < b ? -1 : 1)))
    hash.update(name).update(bytesIn(values));
  return hash.digest("hex");
}

export function encodeModel({ spec, profile, scaling, weights }: Fitted): Uint8Array[] {
  // Where the data lay and what ran on it is no part of a model, and nobody else's business.
  const portable = specToJson({
    ...spec,
    data: { ...spec.data, train: undefined, test: undefined },
    distribute: { ...spec.distribute, engine: "local", master: undefined, threads: undefined },
  });
  const { parameters } = networkOf(checkTree(fromJson(portable, "")), profile);
  const tensors = new Map<string, Tensor>();
  for (const { name, dimensions } of parameters)
    tensors.set(name, { shape: dimensions, values: weights.get(name) ?? new Float32Array() });
  for (const name of SCALING_TENSORS)
    tensors.set(`features.${name}`, { shape: [scaling[name].length], values: scaling[name] });
  const metadata = {
    format: FORMAT,
    version: String(MODEL_VERSION),
    spec: JSON.stringify(portable),
    profile: JSON.stringify(profile),
    scaling: JSON.stringify({ label: scaling.label, indexBase: scaling.indexBase }),
  };
  return encodeContainer({ metadata: { ...metadata, checksum: checksumOf({ metadata, tensors }) }, tensors });
}

const finite = v.pipe(v.number(), v.finite());
const scalingSchema = v.object({
  label: v.object({ center: finite, spread: finite }),
  indexBase: v.optional(v.picklist([0, 1])),
});

export function decodeModel(bytes: Buffer, file: string): Fitted {
  const refuse = (reason: string, help = "copy it again, or train it again"): never =>
    fail("badModel", `cannot use this model: ${reason}`, { file }, help);
  const container = decodeContainer(bytes);
  if (typeof container === "string") {
    return refuse(container, container.includes("not a") ? "`mlspec train <spec> -o <model>` makes one" : undefined);
  }
  const { metadata, tensors } = container;
  if (metadata.format !== FORMAT) refuse("mlspec did not write it", "`mlspec train <spec> -o <model>` makes one");
  if (metadata.version !== String(MODEL_VERSION)) {
    refuse(`it has format version ${metadata.version}, and this mlspec reads up to ${MODEL_VERSION}`, "upgrade mlspec");
  }
  if (metadata.checksum !== checksumOf(container)) refuse("its contents do not match its checksum");

  const field = <T>(name: string, schema: v.GenericSchema<T>): T => {
    const json = v.safeParse(v.pipe(v.string(), v.parseJson()), metadata[name]);
    const result = json.success ? conform(schema, json.output) : { fault: "it is not JSON" };
    return "value" in result ? result.value : refuse(`its ${name} is not valid: ${result.fault}`);
  };
  const profile = field("profile", profileSchema);
  if (profile.active !== undefined) refuse("its profile is a plan's");
  const located = checkTree(fromJson(field("spec", v.unknown()), file));
  const { parameters, inputs } = networkOf(located, profile);
  const tensor = (name: string, fits: (shape: readonly number[]) => boolean): Floats => {
    const found = tensors.get(name);
    return found && fits(found.shape) ? found.values : refuse(`its tensor ${name} is missing or has the wrong shape`);
  };
  const [fill, center, spread] = SCALING_TENSORS.map((name) =>
    Float64Array.from(tensor(`features.${name}`, (shape) => shape.length === 1 && [1, inputs].includes(shape[0]))),
  );
  if (profile.sparse && (spread.length > 1 || center.some((value) => value !== 0)))
    refuse("its scaling would not keep sparse rows sparse");
  const weights = new Map(
    parameters.map(({ name, dimensions }) => [name, tensor(name, (shape) => shape.join() === dimensions.join())]),
  );
  return {
    spec: located.spec,
    profile,
    scaling: { fill, center, spread, ...field("scaling", scalingSchema) },
    weights,
  };
}
