// Work on each piece of some data, and how its results come together as if one reader had gone through all of it.
import { MlspecError, type Diagnostic } from "../../grammar/diagnostic.js";
import { UNCLOSED, type ReadOptions } from "../data/batch.js";
import { countLines } from "../data/lines.js";
import type { Batches, Data } from "../data/read.js";
import type { Cluster } from "./cluster.js";
import { batchesOf, layoutOf, type Layout, type Piece } from "./pieces.js";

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

const pieceKey = ({ file, part }: Pick<Piece, "file" | "part">): string => `${file}.${part}`;

/** The message of a piece that did not come as the file has it. */
export const GARBLED = "this text is not UTF-8";

export const contextOf = (layout: Layout, piece: Piece, warn: PieceContext["warn"] = () => {}): PieceContext => ({
  data: batchesOf(layout, piece),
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
      contextOf(layout, { file, part, sources }, (warning) => warnings.push(warning)),
      request,
    );
    return { file, part, lines, warnings, reply };
  } catch (error) {
    if (error instanceof MlspecError) return { file, part, lines, warnings, errors: error.diagnostics };
    throw error;
  }
}

/** Moves every place in some plain data down the file. */
function shift(value: unknown, lines: number, seen: Set<unknown>): void {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
  seen.add(value);
  if ("file" in value && "line" in value && typeof value.line === "number") value.line += lines;
  else for (const inner of value instanceof Map ? value.values() : Object.values(value)) shift(inner, lines, seen);
}

/** For each piece in order, with its file's name. */
export type Replies<Reply> = { key: string; name: string; reply: Reply }[];

/** Some data on a cluster. */
export class Dataset {
  private readonly warned = new Set<string>();

  private constructor(
    private readonly cluster: Cluster,
    public layout: Layout,
    private readonly warn: PieceContext["warn"],
  ) {}

  static async open(cluster: Cluster, data: Data, options: ReadOptions): Promise<Dataset> {
    return new Dataset(cluster, await layoutOf(cluster, data, await cluster.workers(), options), options.warn);
  }

  /** Throws the first fault in the order of the rows. A file that cannot be read in pieces is read again whole. */
  async scan<Request, Reply>(scan: Scan<Request, Reply>, request: Request): Promise<Replies<Reply>> {
    const { layout } = this;
    const results = layout.files.length > 0 ? await this.cluster.scan({ name: scan.name, request, layout }) : [];
    const uncut = results.flatMap(({ file, errors }, i) => {
      const message = errors?.[0].message;
      return message === GARBLED || (message === UNCLOSED && results.at(i + 1)?.file === file) ? file : [];
    });
    if (uncut.length > 0) {
      this.layout = {
        ...layout,
        files: layout.files.map((file, i) => (uncut.includes(i) ? { ...file, lines: undefined } : file)),
      };
      return this.scan(scan, request);
    }
    let before = 0;
    return results.map((result) => {
      const { file, part, lines, warnings, reply, errors } = result;
      if (part > 0) shift([warnings, reply, errors], before, new Set());
      before = part > 0 ? before + lines : lines;
      for (const warning of warnings) if (this.warned.size < this.warned.add(warning.message).size) this.warn(warning);
      if (errors) throw new MlspecError(errors);
      return { key: pieceKey(result), name: layout.files[file].name, reply: reply as Reply };
    });
  }
}
