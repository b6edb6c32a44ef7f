// Receives a request's body, within the limit on its size and the room that there is.
import type { IncomingMessage } from "node:http";
import { groupDigits } from "../../grammar/diagnostics/wording.js";
import { BUSY, sizeOf, type Ticket } from "./admission.js";
import { HttpError } from "./reply.js";

/** A client that neither sends nor reads for this long is dropped, since it holds room that others need. */
export const STALL_MILLISECONDS = 30_000;

const MIN_BLOCK_BYTES = 1 << 12;
const MAX_BLOCK_BYTES = 1 << 20;

/** Bytes in blocks, which a worker thread joins: one copy of a whole large body would hold up the event loop. */
export class Body {
  bytes = 0;
  private readonly filled: Buffer<ArrayBuffer>[] = [];
  private block?: Buffer<ArrayBuffer>;
  private used = 0;
  /** The usual small body comes in one chunk, and is not copied. */
  private whole?: Buffer;

  constructor(private readonly declared: number) {}

  add(chunk: Buffer): void {
    if (chunk.length === this.declared) this.whole = chunk;
    for (let at = 0; at < chunk.length && !this.whole;) {
      if (!this.block || this.used === this.block.length) {
        if (this.block) this.filled.push(this.block);
        const wanted = this.declared ? this.declared - this.bytes - at : Math.max(this.bytes + at, MIN_BLOCK_BYTES);
        this.block = Buffer.allocUnsafeSlow(Math.min(wanted, MAX_BLOCK_BYTES));
        this.used = 0;
      }
      const copied = chunk.copy(this.block, this.used, at);
      at += copied;
      this.used += copied;
    }
    this.bytes += chunk.length;
  }

  get blocks(): Buffer[] {
    return this.whole ? [this.whole] : this.block ? [...this.filled, this.block.subarray(0, this.used)] : [];
  }

  /** The memory that can be moved to another thread. */
  get transferable(): ArrayBuffer[] {
    return this.filled.map(({ buffer }) => buffer);
  }

  join(): Buffer {
    return this.whole ?? Buffer.concat(this.blocks);
  }
}

export const declaredBytes = ({ headers }: IncomingMessage): number => Number(headers["content-length"] ?? 0);

/** Takes room for a body of this size, or gives the refusal. */
export function admit(bytes: number, maxBody: number, ticket: Ticket): HttpError | undefined {
  if (bytes > maxBody)
    return new HttpError(413, `a body may have ${groupDigits(maxBody)} bytes; send fewer rows at a time`);
  return ticket.hold(sizeOf(bytes), bytes) ? undefined : BUSY;
}

/**
 * Calls `done` once, unless the client goes away. Precondition: the declared length was admitted. A body that declares
 * none is admitted as it comes.
 */
export function receive(
  request: IncomingMessage,
  maxBody: number,
  ticket: Ticket,
  done: (result: Body | HttpError) => void,
): void {
  const declared = declaredBytes(request);
  let body: Body | undefined = new Body(declared);
  const finish = (result?: Body | HttpError): void => {
    clearTimeout(timer);
    const isFirst = body !== undefined;
    body = undefined;
    if (isFirst && result) done(result);
  };
  const timer = setTimeout(
    () => finish(new HttpError(408, "the rest of the body did not come", { connection: "close" })),
    STALL_MILLISECONDS,
  ).unref();
  // The rest of a refused body is read and dropped, or the client might never see the answer.
  request.on("data", (chunk: Buffer) => {
    if (!body || request.socket.destroyed) return;
    const refusal = declared ? undefined : admit(body.bytes + chunk.length, maxBody, ticket);
    if (refusal) return finish(refusal);
    body.add(chunk);
    if (body.bytes !== declared) timer.refresh();
  });
  request.on("end", () => finish(body));
  request.on("error", () => finish());
}
