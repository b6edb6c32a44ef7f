// Parquet, through hyparquet, a row group at a time.
import { parquetMetadataAsync, parquetScan, parquetSchema, type AsyncBuffer } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { fail, MlspecError } from "../../grammar/diagnostic.js";
import { byteSize, grouped } from "../../grammar/wording.js";
import type { Batch, ReadOptions } from "./batch.js";
import type { ByteStream } from "./bytes.js";
import type { Records } from "./records.js";
import { seekable } from "./seekable.js";

const VALUES_PER_BATCH = 1 << 19;
/** A row group is held whole. Spark's have 128 MiB. */
const [MOST_GROUP_VALUES, MOST_GROUP_BYTES] = [2 ** 28, 2 ** 31];

/** pandas stores a frame's index under such a name. It is not one of the frame's columns. */
const isPandasIndex = (name: string): boolean => /^__index_level_\d+__$/.test(name);

export async function* readParquet(
  stream: ByteStream,
  records: Records,
  { onRead }: ReadOptions,
): AsyncGenerator<Batch, void> {
  const source = await seekable(stream);
  const file: AsyncBuffer = {
    byteLength: source.size,
    slice: async (start, end = source.size) => (await source.read(start, end - start)).buffer,
  };
  const attempt = <T>(work: () => Promise<T>): Promise<T> =>
    work().catch((error: unknown) => {
      if (error instanceof MlspecError) throw error;
      const reason = error instanceof Error ? error.message.replace(/^parquet /, "") : String(error);
      return fail(
        "badData",
        `cannot read this Parquet file: ${reason}`,
        { file: stream.file },
        "if it is cut short or damaged, copy it again",
      );
    });

  const { names, scan, total, values } = await attempt(async () => {
    const metadata = await parquetMetadataAsync(file);
    for (const { columns, num_rows: rows } of metadata.row_groups) {
      const sum = (key: "num_values" | "total_uncompressed_size"): number =>
        columns.reduce((all, column) => all + Number(column.meta_data?.[key] ?? 0), 0);
      if (
        Math.max(Number(rows), sum("num_values")) > MOST_GROUP_VALUES ||
        sum("total_uncompressed_size") > MOST_GROUP_BYTES
      ) {
        const message = `a row group may unpack to ${grouped(MOST_GROUP_VALUES)} values and ${byteSize(MOST_GROUP_BYTES)}, and this file has a larger one`;
        fail("tooLarge", message, { file: stream.file }, "write it with smaller row groups");
      }
    }
    return {
      names: parquetSchema(metadata)
        .children.map(({ element }) => element.name)
        .filter((name) => !isPandasIndex(name)),
      scan: await parquetScan({ file, metadata, compressors }),
      total: Number(metadata.num_rows),
      values: metadata.row_groups
        .flatMap(({ columns }) => columns)
        .reduce((sum, column) => sum + Number(column.meta_data?.num_values ?? 0), 0),
    };
  });
  const step = Math.ceil((VALUES_PER_BATCH * total) / Math.max(values, total));
  for (const { rowStart, rowEnd } of scan.ranges) {
    const columns: [string, ArrayLike<unknown> & { slice(from: number, to: number): ArrayLike<unknown> }][] = [];
    for (const column of names) {
      columns.push([column, await attempt(() => scan.readColumn({ column, rowStart, rowEnd }))]);
      if (columns[columns.length - 1][1].length !== rowEnd - rowStart)
        fail("badData", "a column of this Parquet file has the wrong number of rows", { file: stream.file });
    }
    for (let first = 0; first < rowEnd - rowStart; first += step) {
      const rows = Math.min(step, rowEnd - rowStart - first);
      const lot = columns.map(([name, all]) => [name, Array.from(all.slice(first, first + rows))] as const);
      yield records.batch(lot, rows, (row) => ({ file: stream.file, line: rowStart + first + row + 1 }));
    }
    onRead?.(Math.round((source.size * rowEnd) / total), source.size);
  }
}
