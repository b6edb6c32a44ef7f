// Turns a request's body into its reply. The event loop and each worker thread have a handler of their own.
import type { Column } from "../../compiler/network/profile.js";
import type { Row } from "../../data/cells/values.js";
import { streamBytes } from "../../data/io/bytes.js";
import { MlspecError, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { groupDigits } from "../../grammar/diagnostics/wording.js";
import { FEW_ROWS, SOME_ROWS, WARM_UP_ROWS } from "../inference/batch-scoring.js";
import { parseInferRequest } from "./infer-request.js";
import { parseRows, predictionsReply, type ParsedRows } from "./predict-route.js";
import { ProtocolModel } from "./protocol.js";
import { errorReply, HttpError, type Api, type Reply } from "./reply.js";
import type { Checks, RequestScorer, Scored } from "./request-scorer.js";

/** What the headers say of a body. */
export interface BodyInfo {
  readonly api: Api;
  readonly type: string;
  readonly jsonLength?: string;
}

interface ParsedBody extends ParsedRows {
  readonly reply: (scored: Scored) => Reply;
}

/** The most scores in one reply: a small body of short rows could otherwise ask for gigabytes. */
const MAX_SCORES = 1 << 21;
/** Finding the dialect of odd text, such as thousands of columns, took up to 7 ms for each KiB. */
const MAX_SHORT_CSV_BYTES = 1 << 11;
/** The first runs are slow, and any may be interrupted, so a row's time is the least of several. */
const TIMED_RUNS = 3;

/** Stops a request that has more rows than its handler may take. It is made once, since a stack trace is slow. */
const PASSED_ON = new Error("this request is for the next lane");

/** A cell that makes prediction build whatever it builds on first use for this column. */
function warmUpCell({ width, indexed }: Column): unknown {
  if (width) return new Float32Array(width);
  // A number that no level spells has the levels indexed by value too, which takes long for a million of them.
  return indexed ? Math.PI : null;
}

/** The readers of rows in memory give a row's number as its line. */
function relocate(diagnostics: readonly Diagnostic[], lines: readonly number[]): Diagnostic[] {
  return diagnostics.map(({ place, ...rest }) => ({
    ...rest,
    place: place?.line ? { ...place, line: lines[place.line - 1] } : place,
  }));
}

function countLineEnds(body: Buffer): number {
  let ends = 0;
  for (let at = body.indexOf("\n"); at >= 0; at = body.indexOf("\n", at + 1)) ends++;
  return ends;
}

export class Handler {
  readonly protocol: ProtocolModel;
  /** A request with more rows is passed on. */
  private maxOwnRows = Infinity;
  private readonly maxRows: number;
  private readonly checks: Checks = {
    rows: (rows) => {
      if (rows > this.maxRows) throw new HttpError(413, `a request may have ${groupDigits(this.maxRows)} rows`);
      if (rows > this.maxOwnRows) throw PASSED_ON;
    },
  };

  constructor(private readonly scorer: RequestScorer) {
    const { outputs, profile } = scorer.model;
    this.protocol = new ProtocolModel(scorer);
    this.maxRows = Math.ceil(MAX_SCORES / Math.max(outputs, profile.classes.length));
  }

  private blankRows(rows: number): Row[] {
    const { columns } = this.scorer.model.profile;
    return Array<Row>(rows).fill(Object.fromEntries(columns.map((column) => [column.name, warmUpCell(column)])));
  }

  /**
   * How many rows take about this long. It is measured, since FLOPs say little of encoding, or of weights that miss the
   * cache. It decides only where a request is scored, and never its answer.
   */
  private async rowsWithin(milliseconds: number, rows: number, score: (rows: Row[]) => unknown): Promise<number> {
    const blank = this.blankRows(rows);
    let least = Infinity;
    for (let run = 0; run < TIMED_RUNS; run++) {
      const start = performance.now();
      await score(blank);
      least = Math.min(least, performance.now() - start);
    }
    return Math.floor((rows * milliseconds) / least);
  }

  /** Prepares `answerNow`, which will take requests of about this long at most. */
  async prepareNow(milliseconds: number): Promise<void> {
    const { scorer } = this;
    await scorer.load();
    scorer.scoreNow(this.blankRows(SOME_ROWS));
    // The reader of CSV is loaded on its first use.
    await this.answer({ api: "own", type: "text/csv" }, Buffer.from("a,b\n1,2\n"));
    const rows = await this.rowsWithin(milliseconds, FEW_ROWS, (blank) => scorer.scoreNow(blank));
    this.maxOwnRows = Math.min(SOME_ROWS, rows);
  }

  /** Prepares `answer`, which will take one row, or requests of about this long at most. */
  async prepare(milliseconds: number): Promise<void> {
    const score = (blank: Row[]): Promise<Scored> => this.scorer.score(blank, { rows() {} });
    for (const rows of WARM_UP_ROWS) await score(this.blankRows(rows));
    this.maxOwnRows =
      milliseconds < Infinity ? Math.max(1, await this.rowsWithin(milliseconds, SOME_ROWS, score)) : Infinity;
  }

  private parse({ api, type, jsonLength }: BodyInfo, body: Buffer): ParsedBody {
    const { model } = this.scorer;
    if (api === "protocol") {
      const request = parseInferRequest(body, jsonLength, this.protocol, this.checks);
      return { rows: request.rows, reply: (scored) => this.protocol.reply(request, scored) };
    }
    const { rows, lines } = parseRows(body, type, model.profile.columns);
    if (rows) this.checks.rows(rows.length);
    const reply = (scored: Scored): Reply =>
      predictionsReply(lines ? { ...scored, warnings: relocate(scored.warnings, lines) } : scored, model);
    return { rows, lines, reply };
  }

  private explain(error: unknown, api: Api, lines?: readonly number[]): Reply | undefined {
    if (error === PASSED_ON) return undefined;
    const isMoved = lines && error instanceof MlspecError;
    return errorReply(api, isMoved ? new MlspecError(relocate(error.diagnostics, lines)) : error);
  }

  /** As `answer`, but at once; except for a few lines of CSV, whose reader is asynchronous. */
  answerNow(info: BodyInfo, body: Buffer): Reply | undefined | Promise<Reply | undefined> {
    let parsed: ParsedBody | undefined;
    try {
      parsed = this.parse(info, body);
      if (parsed.rows) return parsed.reply(this.scorer.scoreNow(parsed.rows));
      // Finding the dialect is most of the work, so a body that would be passed on is not read at all.
      const isShort = body.length <= MAX_SHORT_CSV_BYTES && countLineEnds(body) <= this.maxOwnRows + 1;
      return isShort ? this.answer(info, body) : undefined;
    } catch (error) {
      return this.explain(error, info.api, parsed?.lines);
    }
  }

  /** Undefined passes the request on. `progress` is called often, and stops the work if it throws. */
  async answer(info: BodyInfo, body: Buffer, progress?: () => void): Promise<Reply | undefined> {
    let parsed: ParsedBody | undefined;
    try {
      parsed = this.parse(info, body);
      return parsed.reply(await this.scorer.score(parsed.rows ?? streamBytes(body), { ...this.checks, progress }));
    } catch (error) {
      return this.explain(error, info.api, parsed?.lines);
    }
  }
}
