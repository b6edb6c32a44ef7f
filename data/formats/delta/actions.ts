// The actions in one file of a Delta table's log: JSON Lines for a commit, and usually Parquet for a checkpoint.
import { parquetMetadata, parquetReadObjects, parquetSchema } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import * as v from "valibot";
import { fail, MlspecError, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { byteSize, quote } from "../../../grammar/diagnostics/wording.js";
import { displayPathOrUrl, type Entry, type FileSystem } from "../../io/filesystem.js";

/** A file of the log is held whole. */
const MAX_LOG_FILE_BYTES = 2 ** 28;

/** Parquet gives a 64-bit number as a bigint. */
const whole = v.pipe(v.union([v.number(), v.bigint()]), v.transform(Number));
/** Not `v.record`, which drops keys such as `constructor`. */
const stringMap = v.pipe(
  v.custom<object>((input) => typeof input === "object" && input !== null),
  v.transform((input) => Object.entries(input)),
  v.array(v.tuple([v.string(), v.nullish(v.string())])),
  v.transform((entries) => new Map(entries)),
);
const fileFields = {
  path: v.string(),
  deletionVector: v.nullish(v.object({ pathOrInlineDv: v.nullish(v.string()), offset: v.nullish(whole) })),
};

/** The actions and fields that a reader needs. The Delta protocol says to ignore all others. */
const actionSchema = v.object({
  add: v.nullish(
    v.object({ ...fileFields, partitionValues: v.nullish(stringMap), modificationTime: v.nullish(whole) }),
  ),
  remove: v.nullish(v.object(fileFields)),
  sidecar: v.nullish(v.object({ path: v.string() })),
  protocol: v.nullish(v.object({ minReaderVersion: whole, readerFeatures: v.nullish(v.array(v.string())) })),
  metaData: v.nullish(
    v.object({
      format: v.nullish(v.object({ provider: v.string() })),
      schemaString: v.nullish(v.string()),
      partitionColumns: v.nullish(v.array(v.string())),
      configuration: v.nullish(stringMap),
    }),
  ),
});

export type Action = v.InferOutput<typeof actionSchema>;
export type Add = NonNullable<Action["add"]>;
export type Protocol = NonNullable<Action["protocol"]>;
export type Metadata = NonNullable<Action["metaData"]>;

/** A checkpoint's `remove` rows are only tombstones of files that it does not add. */
const CHECKPOINT_COLUMNS = ["add", "sidecar", "protocol", "metaData"];

export const failOnLog = (reason: string, place: Place): never =>
  fail(
    "badData",
    `cannot read this Delta log: ${reason}`,
    place,
    "if it is cut short or damaged, copy the table again",
  );

export async function readLogFile(system: FileSystem, { path, size }: Entry): Promise<Buffer> {
  const place = { file: displayPathOrUrl(path) };
  if (size === 0) failOnLog("this file is empty", place);
  if (size > MAX_LOG_FILE_BYTES) {
    const message = `a file of a Delta log may have ${byteSize(MAX_LOG_FILE_BYTES)}, and this one is larger`;
    fail("tooLarge", message, place, "compact the table with OPTIMIZE, and write a checkpoint");
  }
  const chunks: Uint8Array[] = [];
  for await (const chunk of system.read(path)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function parseAction(row: unknown, place: Place): Action {
  const parsed = v.safeParse(actionSchema, row);
  if (parsed.success) return parsed.output;
  const field = v.getDotPath(parsed.issues[0]);
  return failOnLog(field === null ? "this is no action" : `${quote(field)} is missing or of the wrong type`, place);
}

function parseJsonActions(bytes: Buffer, file: string): Action[] {
  return String(bytes)
    .split("\n")
    .flatMap((source, i) => {
      if (source.trim() === "") return [];
      const place = { file, line: i + 1 };
      let row: unknown;
      try {
        row = JSON.parse(source);
      } catch {
        failOnLog("this line is not valid JSON", place);
      }
      return parseAction(row, place);
    });
}

async function parseParquetActions(bytes: Buffer, file: string): Promise<Action[]> {
  try {
    const { buffer } = new Uint8Array(bytes);
    const metadata = parquetMetadata(buffer);
    const columns = parquetSchema(metadata)
      .children.map(({ element }) => element.name)
      .filter((name) => CHECKPOINT_COLUMNS.includes(name));
    if (columns.length === 0) failOnLog("this file has no actions", { file });
    const actions: Action[] = [];
    let rowStart = 0;
    // A row group at a time, so that the files' statistics are not all held at once.
    for (const group of metadata.row_groups) {
      const rowEnd = rowStart + Number(group.num_rows);
      for (const row of await parquetReadObjects({ file: buffer, metadata, columns, compressors, rowStart, rowEnd }))
        actions.push(parseAction(row, { file, line: actions.length + 1 }));
      rowStart = rowEnd;
    }
    return actions;
  } catch (error) {
    if (error instanceof MlspecError) throw error;
    return failOnLog(error instanceof Error ? error.message : String(error), { file });
  }
}

export async function readActions(system: FileSystem, entry: Entry): Promise<Action[]> {
  const parse = entry.name.endsWith(".json") ? parseJsonActions : parseParquetActions;
  return parse(await readLogFile(system, entry), displayPathOrUrl(entry.path));
}
