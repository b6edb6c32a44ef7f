// Lists the part files of a Delta table's newest version. A table that needs a feature which mlspec lacks is refused.
import * as v from "valibot";
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import { foldName } from "../../batch.js";
import { MAX_FIELD_DEPTH } from "../../cells/values.js";
import { displayPathOrUrl, sortNaturally, type FileSystem } from "../../io/filesystem.js";
import type { Part, PartitionKey, SchemaColumn } from "../folder/part.js";
import { EXPORT_HELP } from "../folder/table-formats.js";
import { failOnLog, type Add, type Metadata } from "./actions.js";
import { addListShapes } from "./lists.js";
import { readSnapshot, type Snapshot } from "./log.js";

const MAX_READER_VERSION = 3;

const SUPPORTED_FEATURES = ["timestampNtz", "vacuumProtocolCheck", "v2Checkpoint"];
/** A table may list these without using them. Each is refused where it is used. */
const TOLERATED_FEATURES = ["deletionVectors", "columnMapping", "typeWidening", "variantType", "variantShredding"];

const structSchema = v.object({
  fields: v.array(
    v.object({ name: v.string(), type: v.unknown(), metadata: v.nullish(v.record(v.string(), v.unknown())) }),
  ),
});
type Struct = v.InferOutput<typeof structSchema>;

const refuse = (what: string, place: Place, help = EXPORT_HELP): never =>
  fail("badData", `this Delta table uses ${what}, which mlspec does not read`, place, help);

function checkFeatures({ protocol, metadata, files }: Snapshot, place: Place): void {
  if (protocol.minReaderVersion > MAX_READER_VERSION) refuse(`reader version ${protocol.minReaderVersion}`, place);
  for (const feature of protocol.readerFeatures ?? []) {
    const name = feature.replace(/-preview$/, "");
    if (!SUPPORTED_FEATURES.includes(name) && !TOLERATED_FEATURES.includes(name))
      refuse(`the feature ${quote(feature)}`, place);
  }
  const provider = metadata.format?.provider ?? "parquet";
  if (provider !== "parquet") refuse(`${quote(provider)} files`, place);
  if (foldName(metadata.configuration?.get("delta.columnMapping.mode") ?? "none") !== "none")
    refuse("column mapping (`columnMapping`)", place);
  if (files.some(({ deletionVector }) => deletionVector)) {
    const help = `apply them with \`REORG TABLE ... APPLY (PURGE)\`, or ${EXPORT_HELP}`;
    refuse("deletion vectors (`deletionVectors`)", place, help);
  }
}

function parseSchema({ schemaString }: Metadata, place: Place): Struct {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), structSchema), schemaString);
  return parsed.success ? parsed.output : failOnLog("the table's schema is not valid", place);
}

/** The columns that the Parquet reader makes of a struct. */
function flattenStruct({ fields }: Struct, place: Place, prefix = "", depth = 0): SchemaColumn[] {
  return fields.flatMap(({ name: field, type, metadata }): SchemaColumn | SchemaColumn[] => {
    const name = prefix + field.normalize("NFC");
    if (metadata?.["delta.typeChanges"]) refuse(`type widening (\`typeWidening\`) in ${quote(name)}`, place);
    if (type === "variant") refuse(`the variant type (\`variantType\`) in ${quote(name)}`, place);
    if (v.is(structSchema, type)) {
      if (type.fields.map((inner) => inner.name).join() === "type,size,indices,values") return { name, kind: "list" };
      return depth < MAX_FIELD_DEPTH ? flattenStruct(type, place, `${name}.`, depth + 1) : { name, kind: "cell" };
    }
    const outer = v.is(v.object({ type: v.string() }), type) ? type.type : undefined;
    // Spark ML's vector is a user-defined type.
    const isList = outer === "array" || v.is(v.object({ class: v.pipe(v.string(), v.endsWith("VectorUDT")) }), type);
    return { name, kind: isList ? "list" : outer === "map" || outer === "udt" ? "map" : "cell" };
  });
}

/** A file's partition values, which come from the log: a Delta table's folder names mean nothing. */
function readKeys({ partitionValues }: Add, columns: Struct["fields"]): PartitionKey[] {
  const values = new Map([...(partitionValues ?? [])].map(([name, value]) => [foldName(name), value]));
  return columns.map(({ name, type }) => {
    // A null may be left out, or be an empty string, for every type.
    const value = values.get(foldName(name)) ?? "";
    return { name: name.normalize("NFC"), value, isText: type === "string" && value !== "" };
  });
}

/** Oldest first, by the times in the log, so that neither a checkpoint nor a copy changes the order. */
export async function listDeltaParts(system: FileSystem, root: string): Promise<Part[]> {
  const place = { file: displayPathOrUrl(root) };
  const snapshot = await readSnapshot(system, root);
  checkFeatures(snapshot, place);
  const struct = parseSchema(snapshot.metadata, place);
  let schema: readonly SchemaColumn[] = flattenStruct(struct, place);
  const keyColumns = (snapshot.metadata.partitionColumns ?? []).map(
    (name) =>
      struct.fields.find((field) => foldName(field.name) === foldName(name)) ??
      failOnLog(`the partition column ${quote(name)} is not in the schema`, place),
  );
  const files = sortNaturally(snapshot.files).sort((a, b) => (a.modificationTime ?? 0) - (b.modificationTime ?? 0));
  const parts: Part[] = [];
  for (const file of files) {
    const found = await system.find(file.path);
    if (!found || found.isFolder || found.size === 0) {
      fail(
        "badData",
        `the Delta table's log names this file, but it is ${found?.size === 0 ? "empty" : "missing"}`,
        { file: displayPathOrUrl(file.path) },
        "copy the table again; if the file is lost, take it out of the log with `FSCK REPAIR TABLE`",
      );
    }
    parts.push({ path: found.path, size: found.size, keys: readKeys(file, keyColumns) });
  }
  if (parts.length > 1 && schema.some(({ kind }) => kind === "list"))
    schema = await addListShapes(system, schema, parts[0], parts[parts.length - 1]);
  return parts.map((part) => ({ ...part, schema }));
}
