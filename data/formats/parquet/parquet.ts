// Parquet, a row group at a time. Flat columns are decoded page by page, and nested ones whole by hyparquet.
import { parquetMetadataAsync, parquetScan, type AsyncBuffer, type RowGroup } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { DEFAULT_PARSERS } from "hyparquet/src/convert.js";
import { fail, MlspecError, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { byteSize, groupDigits } from "../../../grammar/diagnostics/wording.js";
import type { Batch, ReadOptions } from "../../batch.js";
import type { Records, TypedColumn } from "../../cells/records.js";
import { isRow } from "../../cells/values.js";
import type { ByteStream } from "../../io/bytes.js";
import { seekable } from "../../io/seekable.js";
import { FlatColumn } from "./flat-column.js";
import { PageReader } from "./pages.js";
import { TRAILER_BYTES } from "./row-groups.js";
import { findIndexNames, prepareColumns, type ParquetColumn } from "./schema.js";

const VALUES_PER_BATCH = 1 << 19;
/** A row group is held in memory whole, so its values and bytes are limited. Spark's row groups have 128 MiB. */
const MAX_GROUP_VALUES = 2 ** 28;
const MAX_GROUP_BYTES = 2 ** 31;

type Values = ArrayLike<unknown> & { slice(from: number, to: number): ArrayLike<unknown> };

/** The field at `path` of each of a top-level column's values. */
const readNestedField = (values: ArrayLike<unknown>, [, ...path]: readonly string[]): unknown[] =>
  path.length === 0
    ? Array.isArray(values)
      ? values
      : Array.from(values)
    : Array.from(values, (value) => path.reduce((inner, field) => (isRow(inner) ? inner[field] : null), value));

/** Undefined for a column that is not flat. */
async function openFlatColumn(
  file: AsyncBuffer,
  group: RowGroup,
  { path, type, flatPath }: ParquetColumn,
): Promise<FlatColumn | undefined> {
  const chunks = flatPath ? group.columns.filter(({ meta_data: meta }) => meta?.path_in_schema[0] === path[0]) : [];
  const meta = chunks.length === 1 && !chunks[0].file_path ? chunks[0].meta_data : undefined;
  if (!flatPath || !meta) return undefined;
  // Some writers leave the offset of a dictionary that is not there at 0.
  const start = Number(meta.dictionary_page_offset ?? 0) || Number(meta.data_page_offset);
  const bytes = new Uint8Array(await file.slice(start, start + Number(meta.total_compressed_size)));
  const decoder = {
    pathInSchema: [...path],
    type: meta.type,
    element: flatPath[1].element,
    schemaPath: flatPath,
    codec: meta.codec,
    parsers: DEFAULT_PARSERS,
    compressors,
  };
  return new FlatColumn(new PageReader(bytes, decoder, type, Number(group.num_rows)));
}

export async function* readParquet(
  stream: ByteStream,
  records: Records,
  { onRead }: ReadOptions,
  [firstGroup, endGroup]: readonly [number, number] = [0, Infinity],
): AsyncGenerator<Batch, void> {
  const source = await seekable(stream);
  const file: AsyncBuffer = {
    byteLength: source.size,
    slice: async (start, end = source.size) => (await source.read(start, end - start)).buffer,
  };
  const withDiagnostic = <T>(work: () => T | Promise<T>): Promise<T> =>
    Promise.resolve()
      .then(work)
      .catch((error: unknown) => {
        if (error instanceof MlspecError) throw error;
        const reason = error instanceof Error ? error.message.replace(/^parquet /, "") : String(error);
        return fail(
          "badData",
          `cannot read this Parquet file: ${reason}`,
          { file: stream.file },
          "if it is cut short or damaged, copy it again",
        );
      });

  const { columns, groups, indexNames, scan, total, values } = await withDiagnostic(async () => {
    const metadata = await parquetMetadataAsync(file, { initialFetchSize: TRAILER_BYTES });
    for (const { columns, num_rows: rows } of metadata.row_groups) {
      const sum = (key: "num_values" | "total_uncompressed_size"): number =>
        columns.reduce((all, column) => all + Number(column.meta_data?.[key] ?? 0), 0);
      if (
        Math.max(Number(rows), sum("num_values")) > MAX_GROUP_VALUES ||
        sum("total_uncompressed_size") > MAX_GROUP_BYTES
      ) {
        const message = `a row group may unpack to ${groupDigits(MAX_GROUP_VALUES)} values and ${byteSize(MAX_GROUP_BYTES)}, and this file has a larger one`;
        fail("tooLarge", message, { file: stream.file }, "write it with smaller row groups");
      }
    }
    // Some writers leave the footer's own count at 0.
    const total = metadata.row_groups.reduce((sum, group) => sum + Number(group.num_rows), 0);
    metadata.num_rows = BigInt(total);
    return {
      columns: prepareColumns(metadata),
      groups: metadata.row_groups,
      indexNames: findIndexNames(metadata),
      scan: await parquetScan({ file, metadata, compressors, useOffsetIndex: false }),
      total,
      values: metadata.row_groups
        .flatMap(({ columns }) => columns)
        .reduce((sum, column) => sum + Number(column.meta_data?.num_values ?? 0), 0),
    };
  });
  const step = Math.max(1, Math.ceil((VALUES_PER_BATCH * total) / Math.max(values, total, 1)));
  let rowEnd = 0;
  for (const [index, rowGroup] of groups.entries()) {
    const rowStart = rowEnd;
    rowEnd += Number(rowGroup.num_rows);
    if (rowEnd <= rowStart || index < firstGroup || index >= endGroup) continue;
    const flat: (FlatColumn | undefined)[] = [];
    for (const column of columns) flat.push(await withDiagnostic(() => openFlatColumn(file, rowGroup, column)));
    const group = new Map<string, Values>();
    for (const column of new Set(columns.filter((_, i) => !flat[i]).map(({ path }) => path[0]))) {
      const all = await withDiagnostic(() => scan.readColumn({ column, rowStart, rowEnd }));
      if (all.length !== rowEnd - rowStart)
        fail("badData", "a column of this Parquet file has the wrong number of rows", { file: stream.file });
      group.set(column, all);
    }
    for (let first = 0; first < rowEnd - rowStart; first += step) {
      const rows = Math.min(step, rowEnd - rowStart - first);
      const decoded = await withDiagnostic(() => flat.map((column) => column?.take(rows)));
      const slices = columns.map(({ path, type, isPrimitive }, i): TypedColumn => {
        const name = path.join(".");
        if (decoded[i]) return { name, values: [], decoded: decoded[i], type, isPrimitive: true };
        return {
          name,
          values: readNestedField(group.get(path[0])?.slice(first, first + rows) ?? [], path),
          type,
          isPrimitive,
        };
      });
      const place = (row: number): Place => ({ file: stream.file, line: rowStart + first + row + 1 });
      yield { ...records.fromColumns(slices, rows, place), indexNames, isLasting: true };
    }
    onRead?.(Math.round((source.size * rowEnd) / total), source.size);
  }
}
