// A data set on a cluster: runs a scan on every piece, and joins the results as if one reader had read all the pieces.
import { UNCLOSED_QUOTE, type ReadOptions } from "../../../data/batch.js";
import type { Data } from "../../../data/read.js";
import { MlspecError } from "../../../grammar/diagnostics/diagnostic.js";
import { planSplits, type DataFile, type Layout, type Storage } from "./pieces.js";
import { pieceKey, type PieceContext, type PieceJob, type Scan, type Scanned } from "./scan.js";

/** The part of a cluster engine that reads data. */
export interface ClusterReader extends Storage {
  /**
   * How many processes can work at once. The number may grow while the data is read. Given the size of the data, an
   * engine may ask for more processes, and wait for them.
   */
  workers(bytes?: number): Promise<number>;
  /** Runs a scan on every piece. The results are in the order of the rows. */
  scan(job: PieceJob): Promise<Scanned[]>;
}

/** A scan's reply for each piece in order, with the piece's key and its file's name. */
export type Replies<Reply> = { key: string; name: string; reply: Reply }[];

/** Adds `lines` to the line number of every Place inside `value`. */
function shiftLines(value: unknown, lines: number, seen: Set<unknown>): void {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
  seen.add(value);
  if ("file" in value && "line" in value && typeof value.line === "number") value.line += lines;
  else for (const inner of value instanceof Map ? value.values() : Object.values(value)) shiftLines(inner, lines, seen);
}

export class Dataset {
  private readonly warned = new Set<string>();

  private constructor(
    private readonly cluster: ClusterReader,
    public layout: Layout,
    private readonly warn: PieceContext["warn"],
  ) {}

  static async open(cluster: ClusterReader, data: Data, options: ReadOptions): Promise<Dataset> {
    return new Dataset(
      cluster,
      await planSplits(cluster, data, (bytes) => cluster.workers(bytes), options),
      options.warn,
    );
  }

  /**
   * Joins the pieces of each text file, so that its batches are those of a single reader. Parquet's are anyway, since
   * none spans two row groups.
   */
  keepTextWhole(): void {
    const files = this.layout.files.map(({ sample, ...file }) => (sample ? { ...file, cuts: undefined } : file));
    this.layout = { ...this.layout, files };
  }

  /** Runs a scan on the first piece alone, or on its first row group. Undefined if that gives an error. */
  async scanStart<Request, Reply>(scan: Scan<Request, Reply>, request: Request): Promise<Reply | undefined> {
    const files = this.layout.files.map((file, i): DataFile => {
      const cut = i === 0 ? file.cuts?.[0] : undefined;
      return cut?.rowGroups ? { ...file, cuts: [{ ranges: cut.ranges.slice(0, 2), rowGroups: [0, 1] }] } : file;
    });
    if (files.length === 0) return undefined;
    const job = { name: scan.name, request, layout: { ...this.layout, files }, isFirstOnly: true };
    return (await this.cluster.scan(job)).at(0)?.reply as Reply | undefined;
  }

  /** Throws the first error in the order of the rows. A file that cannot be read in pieces is read again whole. */
  async scan<Request, Reply>(scan: Scan<Request, Reply>, request: Request): Promise<Replies<Reply>> {
    const { layout } = this;
    const results = layout.files.length > 0 ? await this.cluster.scan({ name: scan.name, request, layout }) : [];
    const uncut = results.flatMap(({ file, errors }, i) => {
      const isCutInQuotes = errors?.[0].message === UNCLOSED_QUOTE && results.at(i + 1)?.file === file;
      return isCutInQuotes || (errors && layout.files[file].isNested) ? file : [];
    });
    if (uncut.length > 0) {
      this.layout = {
        ...layout,
        files: layout.files.map((file, i) =>
          uncut.includes(i) ? { ...file, cuts: undefined, isNested: false } : file,
        ),
      };
      return this.scan(scan, request);
    }
    let before = 0;
    return results.map((result) => {
      const { file, part, lines, warnings, reply, errors } = result;
      if (part > 0) shiftLines([warnings, reply, errors], before, new Set());
      before = part > 0 ? before + lines : lines;
      for (const warning of warnings) if (this.warned.size < this.warned.add(warning.message).size) this.warn(warning);
      if (errors) throw new MlspecError(errors);
      return { key: pieceKey(result), name: layout.files[file].name, reply: reply as Reply };
    });
  }
}
