// One request, from its headers until its reply is sent or its client is gone.
import type { IncomingMessage, OutgoingHttpHeaders, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Ticket, type Rooms } from "./admission.js";
import { STALL_MILLISECONDS } from "./body.js";
import type { Cors } from "./cors.js";
import type { ServerMetrics } from "./metrics.js";
import { HttpError, refusalReply, type Reply } from "./reply.js";
import type { Route } from "./routes.js";
import type { Client } from "./worker-lane.js";

/** What a server's exchanges share. */
export interface ServerState {
  readonly server: Server;
  readonly rooms: Rooms;
  readonly metrics: ServerMetrics;
  readonly cors?: Cors;
  readonly onError?: (error: unknown) => void;
}

/** The status in the metrics of a request whose client left before the whole reply was sent, as in nginx's logs. */
const CLIENT_GONE = 499;
/** A socket's buffer takes a shorter reply at once. */
const MIN_LONG_REPLY_BYTES = 1 << 14;

/** Node does not tell a pipelined request that its connection has closed, so each socket has a list. */
const exchangesOf = new WeakMap<Socket, Exchange[]>();

function openExchanges(socket: Socket): Exchange[] {
  const known = exchangesOf.get(socket);
  if (known) return known;
  const exchanges: Exchange[] = [];
  exchangesOf.set(socket, exchanges);
  socket.once("close", () => exchanges.splice(0).forEach((exchange) => exchange.end(CLIENT_GONE)));
  return exchanges;
}

export class Exchange implements Client {
  readonly ticket: Ticket;
  isOver = false;
  onGone?: () => void;
  private rows = 0;
  private readonly start = performance.now();
  private readonly siblings: Exchange[];

  constructor(
    private readonly state: ServerState,
    private readonly route: Route,
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
  ) {
    this.ticket = new Ticket(state.rooms);
    this.siblings = openExchanges(request.socket);
    this.siblings.push(this);
  }

  send({ status, body, headers: own, rows = 0 }: Reply): void {
    const { state, request, response } = this;
    if (this.isOver || response.headersSent) return;
    const { socket } = request;
    const bytes = Buffer.byteLength(body);
    const headers: OutgoingHttpHeaders =
      status === 204 ? {} : { "content-type": "application/json", "content-length": bytes };
    if (own) Object.assign(headers, own);
    if (state.cors) Object.assign(headers, state.cors.headers(request.headers));
    if (!state.server.listening) headers.connection = "close";
    this.rows = rows;
    this.ticket.holdReply(bytes);
    response.on("finish", () => this.end(socket.destroyed ? CLIENT_GONE : status)).writeHead(status, headers);
    if (bytes < MIN_LONG_REPLY_BYTES || request.method === "HEAD") response.end(body);
    // A server that closes takes a response that has ended for idle, and would cut off what is still to be sent.
    else response.write(body, () => response.end());
    if (bytes >= MIN_LONG_REPLY_BYTES || socket.writableLength > 0) response.setTimeout(STALL_MILLISECONDS);
  }

  refuse(error: HttpError): void {
    this.send(refusalReply(this.route.api, error));
  }

  fail(error: unknown): void {
    this.refuse(new HttpError(500, "a fault in mlspec"));
    this.state.onError?.(error);
  }

  end(status: number): void {
    if (this.isOver) return;
    const { server, metrics } = this.state;
    this.isOver = true;
    const position = this.siblings.indexOf(this);
    if (position >= 0) this.siblings.splice(position, 1);
    this.ticket.release();
    metrics.record(this.route.label, status, (performance.now() - this.start) / 1000, this.rows);
    if (status === CLIENT_GONE) this.onGone?.();
    if (!server.listening) setImmediate(() => server.closeIdleConnections());
  }
}
