// A list column that was added to a Delta table counts as missing values in the older files. Only a newer file shows
// the list's length.
import { parquetMetadataAsync, type AsyncBuffer } from "hyparquet";
import { MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { ByteStream } from "../../io/bytes.js";
import { displayPathOrUrl, type FileSystem } from "../../io/filesystem.js";
import { readOne } from "../detect.js";
import type { Part, SchemaColumn } from "../folder/part.js";

/**
 * The dotted paths of a Parquet file's leaf columns, from its footer alone. Empty for a damaged file, which the Parquet
 * reader reports.
 */
async function readLeaves(system: FileSystem, { path, size }: Part): Promise<string[]> {
  const file: AsyncBuffer = {
    byteLength: size,
    async slice(start, end = size) {
      const stream = new ByteStream(path, system.read(path, start));
      return new Uint8Array(await stream.peek(end - start).finally(() => stream.close())).buffer;
    },
  };
  const metadata = await parquetMetadataAsync(file).catch(() => undefined);
  return metadata?.row_groups.at(0)?.columns.map(({ meta_data }) => meta_data?.path_in_schema.join(".") ?? "") ?? [];
}

/** The shapes of some dense lists in a file's first rows. */
async function readShapes(
  system: FileSystem,
  { path }: Part,
  names: readonly string[],
): Promise<Map<string, readonly number[]>> {
  const shapes = new Map<string, readonly number[]>();
  const source = { file: displayPathOrUrl(path), chunks: system.read(path) };
  const options = { dialect: { format: "parquet" as const }, names: [], missing: [], warn: () => {} };
  for await (const batch of readOne(source, options, {})) {
    for (const column of batch.vectors.filter(({ name }) => names.includes(name))) {
      try {
        const vectors = column.read();
        if (vectors.kind === "dense") shapes.set(column.name, vectors.shape);
      } catch (error) {
        // A list that is not one of numbers is a fault only if it is used.
        if (!(error instanceof MlspecError)) throw error;
      }
    }
    break;
  }
  return shapes;
}

/** Gives each list that the oldest file lacks the shape that it has in the newest. */
export async function addListShapes(
  system: FileSystem,
  schema: readonly SchemaColumn[],
  oldest: Part,
  newest: Part,
): Promise<readonly SchemaColumn[]> {
  const leaves = await readLeaves(system, oldest);
  const added = schema
    .filter(({ name, kind }) => kind === "list" && !leaves.some((leaf) => `${leaf}.`.startsWith(`${name}.`)))
    .map(({ name }) => name);
  if (added.length === 0) return schema;
  const shapes = await readShapes(system, newest, added);
  return schema.map((column) => ({ ...column, shape: shapes.get(column.name) }));
}
