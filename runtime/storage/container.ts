// The container of models and checkpoints: safetensors whose metadata has a format, a version, some JSON fields, and a
// checksum of the fields and the tensors.
import { createHash, type Hash } from "node:crypto";
import * as v from "valibot";
import { isAllFinite, type Floats } from "../../data/floats.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { decodeContainer, encodeContainer, type Container } from "./safetensors.js";
import { parseWithSchema } from "./schemas.js";

export interface FileKind {
  /** What messages call such a file. */
  readonly noun: "model" | "checkpoint" | "search checkpoint";
  readonly version: number;
  /** The names of the JSON fields, in the order in which they are hashed. */
  readonly fields: readonly string[];
  /** The help for a file that is damaged. */
  readonly damagedHelp: string;
  /** The help for a file of some other kind. */
  readonly wrongKindHelp: string;
}

/** Hashes in chunks, since one `update` takes at most 2 GiB. */
export function hashAll(hash: Hash, values: ArrayBufferView): void {
  for (let at = 0; at < values.byteLength; at += 1 << 30)
    hash.update(new Uint8Array(values.buffer, values.byteOffset + at, Math.min(1 << 30, values.byteLength - at)));
}

function computeChecksum({ fields }: FileKind, { metadata, tensors }: Container): string {
  const hash = createHash("sha256").update(JSON.stringify(fields.map((name) => metadata[name])));
  for (const [name, { values }] of [...tensors].sort(([a], [b]) => (a < b ? -1 : 1)))
    hashAll(hash.update(name), values);
  return hash.digest("hex");
}

export function encodeStoredFile(
  kind: FileKind,
  fields: Readonly<Record<string, unknown>>,
  tensors: Container["tensors"],
): Uint8Array[] {
  const texts = Object.fromEntries(kind.fields.map((name) => [name, JSON.stringify(fields[name])]));
  const metadata = { format: `mlspec-${kind.noun.replace(" ", "-")}`, version: String(kind.version), ...texts };
  return encodeContainer({
    metadata: { ...metadata, checksum: computeChecksum(kind, { metadata, tensors }) },
    tensors,
  });
}

/** A file whose checksum is right. `field` and `tensor` refuse the file if the part asked for is missing or invalid. */
export interface StoredFile {
  /** @internal Users do not have valibot's types. */
  readonly field: <T>(name: string, schema: v.GenericSchema<unknown, T>) => T;
  readonly tensor: (name: string, fits: (shape: readonly number[]) => boolean) => Floats;
  readonly refuse: (reason: string, help?: string) => never;
}

export function decodeStoredFile(kind: FileKind, bytes: Buffer, file: string): StoredFile {
  const refuse = (reason: string, help = kind.damagedHelp): never =>
    fail("badModel", `cannot use this ${kind.noun}: ${reason}`, { file }, help);
  const container = decodeContainer(bytes);
  if (typeof container === "string")
    return refuse(container, container.includes("not a") ? kind.wrongKindHelp : undefined);
  const { metadata, tensors } = container;
  const noun = /^mlspec-(model|checkpoint|search-checkpoint)$/.exec(metadata.format)?.[1].replace("-", " ");
  if (noun !== kind.noun) refuse(noun ? `it is a ${noun}` : "mlspec did not write it", kind.wrongKindHelp);
  if (metadata.version !== String(kind.version))
    refuse(`it has format version ${metadata.version}, and this mlspec reads up to ${kind.version}`, "upgrade mlspec");
  if (metadata.checksum !== computeChecksum(kind, container)) refuse("its contents do not match its checksum");
  return {
    refuse,
    field(name, schema) {
      const json = v.safeParse(v.pipe(v.string(), v.parseJson()), metadata[name]);
      const result = json.success ? parseWithSchema(schema, json.output) : { problem: "it is not JSON" };
      return "value" in result ? result.value : refuse(`its ${name} is not valid: ${result.problem}`);
    },
    tensor(name, fits) {
      const found = tensors.get(name);
      if (!found || !fits(found.shape)) return refuse(`its tensor ${name} is missing or has the wrong shape`);
      return isAllFinite(found.values) ? found.values : refuse(`its tensor ${name} has a value that is not finite`);
    },
  };
}
