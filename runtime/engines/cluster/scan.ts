// A scan is work on one piece of some data, which a worker does by name.
import { countLines } from "../../../data/io/lines.js";
import type { Batches } from "../../../data/read.js";
import { MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { readPiece, type Layout, type Piece } from "./pieces.js";

export interface PieceContext {
  readonly data: Batches;
  /** Names the piece among all. */
  readonly key: string;
  readonly warn: (warning: Diagnostic) => void;
}

export interface Scan<Request, Reply> {
  readonly name: string;
  run(piece: PieceContext, request: Request): Promise<Reply>;
}

export interface PieceJob<Request = unknown> {
  readonly name: string;
  readonly request: Request;
  readonly layout: Layout;
}

/** Its places count lines from the piece's start. */
export interface Scanned<Reply = unknown> {
  readonly file: number;
  readonly part: number;
  readonly lines: number;
  readonly warnings: Diagnostic[];
  readonly reply?: Reply;
  readonly errors?: readonly Diagnostic[];
}

export const pieceKey = ({ file, part }: Pick<Piece, "file" | "part">): string => `${file}.${part}`;

/** The message of a piece that did not come as the file has it. */
export const NOT_UTF8 = "this text is not UTF-8";

export const createPieceContext = (
  layout: Layout,
  piece: Piece,
  warn: PieceContext["warn"] = () => {},
): PieceContext => ({
  data: readPiece(layout, piece),
  key: pieceKey(piece),
  warn,
});

export async function scanPiece(
  scan: Scan<unknown, unknown>,
  { request, layout }: PieceJob,
  piece: Piece,
): Promise<Scanned> {
  const warnings: Diagnostic[] = [];
  let lines = 0;
  async function* counted(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      lines += countLines(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
      yield chunk;
    }
  }
  const sources = piece.sources.map((source) =>
    typeof source === "object" && "chunks" in source ? { ...source, chunks: counted(source.chunks) } : source,
  );
  const { file, part } = piece;
  try {
    const reply = await scan.run(
      createPieceContext(layout, { file, part, sources }, (warning) => warnings.push(warning)),
      request,
    );
    return { file, part, lines, warnings, reply };
  } catch (error) {
    if (error instanceof MlspecError) return { file, part, lines, warnings, errors: error.diagnostics };
    throw error;
  }
}
