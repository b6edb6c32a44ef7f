// Where a Parquet file's row groups lie, so that several readers can divide it.
import { parquetMetadataAsync, parquetSchema, type RowGroup } from "hyparquet";
import type { ByteRange, Seekable } from "../../io/bytes.js";

/** A file ends in the footer's length and a magic number. A reader that starts with these reads no byte too many. */
export const TRAILER_BYTES = 8;

export interface RowGroups {
  readonly footer: ByteRange;
  /** In the order of the rows. */
  readonly groups: readonly ByteRange[];
  /** Whether a column holds lists, maps or structs, whose shapes and keys a reader learns from the rows so far. */
  readonly isNested: boolean;
}

function findBytes({ columns }: RowGroup): ByteRange {
  let start = Infinity;
  let end = 0;
  for (const { meta_data: meta } of columns) {
    // Some writers leave the offset of a dictionary that is not there at 0.
    const first = Number(meta?.dictionary_page_offset ?? 0) || Number(meta?.data_page_offset);
    start = Math.min(start, first);
    end = Math.max(end, first + Number(meta?.total_compressed_size));
  }
  return [start, end];
}

/** Reads the footer only. Undefined for a damaged file, which the Parquet reader reports. */
export async function findRowGroups(source: Seekable): Promise<RowGroups | undefined> {
  const { size } = source;
  const slice = async (start: number, end = size): Promise<ArrayBuffer> =>
    (await source.read(start, end - start)).buffer;
  try {
    const metadata = await parquetMetadataAsync({ byteLength: size, slice }, { initialFetchSize: TRAILER_BYTES });
    const groups = metadata.row_groups.map(findBytes);
    if (!groups.every(([start, end]) => start >= 0 && start <= end && end <= size)) return undefined;
    return {
      footer: [size - TRAILER_BYTES - metadata.metadata_length, size],
      groups,
      isNested: parquetSchema(metadata).children.some(
        ({ children, element }) => children.length > 0 || element.repetition_type === "REPEATED",
      ),
    };
  } catch {
    return undefined;
  }
}
