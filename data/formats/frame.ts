// The rows of a Spark DataFrame, as python/mlspec/_packets.py passes them on from Arrow. A packet is the length of a
// JSON heading in 8 bytes, the heading and the columns' buffers, each padded to 8 bytes. A cell is read as it would be
// from a Parquet file of the same frame.
import type { Place } from "../../grammar/diagnostics/diagnostic.js";
import type { Batch, CellIds, Vectors } from "../batch.js";
import { formatTimestamp } from "../cells/dates.js";
import { parseNumber } from "../cells/numbers.js";
import { typedBatch, type TypedColumn } from "../cells/records.js";
import { shortestFloat32, type CellType } from "../cells/values.js";
import type { ByteStream } from "../io/bytes.js";

type CellHeading = { readonly name: string } & (
  | { readonly kind: "unused" | "double" | "float" | "timestamp" }
  /** `spelled` values are not strings in the frame: booleans, dates, and numbers that a double would round. */
  | { readonly kind: "string" | "spelled"; readonly words: readonly string[] }
);

interface VectorHeading {
  readonly name: string;
  readonly kind: "dense" | "sparse";
  readonly shape: readonly number[];
}

interface Heading {
  /** What diagnostics call the partition, and how many of its rows came before these. */
  readonly file: string;
  readonly first: number;
  readonly rows: number;
  readonly cells: readonly CellHeading[];
  readonly vectors: readonly VectorHeading[];
  /** Each buffer's length in bytes, in the order of `cells` and then `vectors`. */
  readonly buffers: readonly number[];
}

const finite = (value: unknown): number => (Number.isFinite(value) ? Number(value) : NaN);

const NUMBER_TYPES = {
  double: { number: finite, text: String },
  float: { number: finite, text: (value) => String(shortestFloat32(Number(value))) },
  timestamp: { number: () => NaN, text: (micros) => `${formatTimestamp(BigInt(Number(micros)) * 1000n)}Z` },
} satisfies Record<string, CellType>;

/** NaN is null. */
function readNumbers(name: string, values: Float64Array, type: CellType): TypedColumn {
  return {
    name,
    values: [],
    type,
    decoded: {
      at: (row) => (Number.isNaN(values[row]) ? null : values[row]),
      writeNumbers(into, start, stride) {
        for (let row = 0; row < values.length; row++) into[start + row * stride] = type.number(values[row]);
      },
      ids: () => undefined,
    },
  };
}

/** Null has the id 1, and `words` follow. */
function readWords(name: string, ids: Int32Array, words: readonly string[], areStrings: boolean): TypedColumn {
  const numbers = Float64Array.from(["", "", ...words], (word) => parseNumber(word.trim()));
  return {
    name,
    values: [],
    // A cell that is given as a string would count as stored text, so the others are given by their ids.
    type: areStrings ? undefined : { number: (id) => numbers[Number(id)], text: (id) => words[Number(id) - 2] },
    decoded: {
      at: (row) => (ids[row] === 1 ? null : areStrings ? words[ids[row] - 2] : ids[row]),
      writeNumbers(into, start, stride) {
        for (let row = 0; row < ids.length; row++) into[start + row * stride] = numbers[ids[row]];
      },
      ids: (): CellIds => ({ ids, maxId: words.length + 1 }),
    },
  };
}

const padded = (length: number): number => 8 * Math.ceil(length / 8);

function toBatch({ file, first, rows, cells, vectors, buffers }: Heading, body: ArrayBuffer, start = 0): Batch {
  let taken = 0;
  let offset = start;
  function take<T>(Type: {
    new (buffer: ArrayBuffer, offset: number, length: number): T;
    BYTES_PER_ELEMENT: number;
  }): T {
    const bytes = buffers[taken++];
    const values = new Type(body, offset, bytes / Type.BYTES_PER_ELEMENT);
    offset += padded(bytes);
    return values;
  }
  const columns = cells.map((cell): TypedColumn => {
    if ("words" in cell) return readWords(cell.name, take(Int32Array), cell.words, cell.kind === "string");
    return cell.kind === "unused"
      ? readWords(cell.name, new Int32Array(rows).fill(1), [], false)
      : readNumbers(cell.name, take(Float64Array), NUMBER_TYPES[cell.kind]);
  });
  const lists = vectors.map(({ name: given, kind, shape }) => {
    const name = given.normalize("NFC");
    const read: Vectors =
      kind === "dense"
        ? { kind, name, shape, values: take(Float64Array) }
        : {
            kind,
            name,
            size: shape[0],
            starts: take(Uint32Array),
            indices: take(Uint32Array),
            values: take(Float64Array),
          };
    return { name, read: () => read };
  });
  const place = (row: number): Place => ({ file, line: first + row + 1 });
  return typedBatch("parquet", columns, lists, rows, place);
}

/** The batch of one whole packet, which it does not copy. */
export function readPacket(packet: ArrayBuffer): Batch {
  const length = Number(new BigInt64Array(packet, 0, 1)[0]);
  return toBatch(JSON.parse(Buffer.from(packet, 8, length).toString()) as Heading, packet, 8 + length);
}

export async function* readPackets(stream: ByteStream): AsyncGenerator<Batch, void, undefined> {
  // Reused, since a new buffer for each packet would cost its page faults.
  let body = new ArrayBuffer(0);
  for (let length; (length = await stream.take(8)).length > 0;) {
    const heading = JSON.parse(String(await stream.take(Number(length.readBigInt64LE())))) as Heading;
    const bytes = heading.buffers.reduce((sum, each) => sum + padded(each), 0);
    if (body.byteLength < bytes) body = new ArrayBuffer(bytes);
    if ((await stream.fill(Buffer.from(body, 0, bytes))) < bytes) throw new Error("a packet of rows is cut short");
    yield toBatch(heading, body);
  }
}
