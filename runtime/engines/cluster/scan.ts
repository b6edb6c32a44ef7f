// A scan is work on one piece of a data set, before the rows are shuffled. Workers find a scan by its name.
import { countLines } from "../../../data/io/lines.js";
import type { Batches } from "../../../data/read.js";
import { MlspecError, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";
import { readPiece, type Layout, type Piece } from "./pieces.js";

export interface PieceContext {
  readonly data: Batches;
  /** Identifies the piece within its data set. */
  readonly key: string;
  readonly warn: (warning: Diagnostic) => void;
}

export type ScanName = "shapes" | "heading" | "survey" | "used" | "validate" | "test";

export interface Scan<Request, Reply> {
  readonly name: ScanName;
  run(piece: PieceContext, request: Request): Promise<Reply>;
}

/** Work for every piece: a scan, or one of the two jobs whose output streams. */
export interface PieceJob<Request = unknown> {
  readonly name: ScanName | "route" | "predict";
  readonly request: Request;
  readonly layout: Layout;
  /** The pieces after the first may be left out. */
  readonly isFirstOnly?: boolean;
}

/** The result of a scan on one piece. Line numbers in it count from the piece's start. */
export interface Scanned<Reply = unknown> {
  readonly file: number;
  readonly part: number;
  readonly lines: number;
  readonly warnings: Diagnostic[];
  readonly reply?: Reply;
  readonly errors?: readonly Diagnostic[];
}

export const pieceKey = ({ file, part }: Pick<Piece, "file" | "part">): string => `${file}.${part}`;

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
    typeof source === "object" && "chunks" in source && !source.seekable && !layout.files[piece.file].frame
      ? { ...source, chunks: counted(source.chunks) }
      : source,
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
