// Tables whose metadata says which of their files count. Read as plain folders, they would give deleted or unfinished rows.
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { childPath, displayPathOrUrl, parentPath, type FileSystem } from "../../io/filesystem.js";

export interface TableFormat {
  readonly noun: string;
  /** The folder of metadata, at the table's root. */
  readonly marker: string;
  /** A pattern for a file that the marker folder must hold, if the folder's name alone proves nothing. */
  readonly proof?: RegExp;
}

export const DELTA: TableFormat = { noun: "a Delta table", marker: "_delta_log" };

/**
 * In order of precedence: a Delta log beside Hudi's may be a stale copy, and Iceberg's metadata beside a Delta log is
 * made from that log.
 */
const FORMATS: readonly TableFormat[] = [
  { noun: "a Hudi table", marker: ".hoodie" },
  DELTA,
  { noun: "an Iceberg table", marker: "metadata", proof: /\.metadata\.json(\.gz)?$/ },
  { noun: "the output of a Spark stream", marker: "_spark_metadata" },
];

export const EXPORT_HELP = "read it with Spark or its own library, and write its rows to a new folder as plain Parquet";

export const isTableMarker = (name: string): boolean => FORMATS.some(({ marker }) => marker === name);

/** The format of the table whose root is this folder. */
export async function findTableFormat(system: FileSystem, folder: string): Promise<TableFormat | undefined> {
  for (const format of FORMATS) {
    const { marker, proof } = format;
    const found = await system.find(childPath(folder, marker));
    if (found?.isFolder && (!proof || (await system.list(found.path, (name) => proof.test(name))).length > 0))
      return format;
  }
  return undefined;
}

export const refuseTable = ({ noun }: TableFormat, folder: string): never =>
  fail(
    "badData",
    `this folder is ${noun}, and mlspec cannot tell which of its files hold current rows`,
    { file: displayPathOrUrl(folder) },
    EXPORT_HELP,
  );

/** Fails if a table's root is above `realPath`, which is absolute. `path` is what the user called it. */
export async function checkOutsideTables(system: FileSystem, path: string, realPath: string): Promise<void> {
  for (let folder = parentPath(realPath); folder !== undefined; folder = parentPath(folder)) {
    const format = await findTableFormat(system, folder);
    if (!format) continue;
    const root = displayPathOrUrl(folder).replace(/(?<=.)[\\/]$/, "");
    fail(
      "badData",
      `this is inside ${format.noun}, so its files may hold deleted or unfinished rows`,
      { file: displayPathOrUrl(path) },
      `${format === DELTA ? `name the table, ${root}` : `the table is ${root}: ${EXPORT_HELP}`}; move other data out of it`,
    );
  }
}
