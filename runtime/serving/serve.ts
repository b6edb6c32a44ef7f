// Serves a model over HTTP: opens the lanes, listens, and hands each request to its route.
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { errorCode } from "../../data/io/disk.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import type { FittedModel } from "../inference/model.js";
import { applyOverrides } from "../inference/overrides.js";
import type { RunOptions } from "../options.js";
import { createRooms, sizeOf } from "./admission.js";
import { admit, declaredBytes, receive } from "./body.js";
import { Cors } from "./cors.js";
import { Exchange, type ServerState } from "./exchange.js";
import { JSON_LENGTH_HEADER } from "./infer-request.js";
import { Lanes } from "./lanes.js";
import { ServerMetrics } from "./metrics.js";
import { Pacer } from "./pacer.js";
import { HttpError } from "./reply.js";
import { createRouter } from "./routes.js";

export interface ServeOptions extends Pick<RunOptions, "backend" | "target" | "threads"> {
  /** Default 127.0.0.1. */
  readonly host?: string;
  /** Default 8080; 0 takes a free one. */
  readonly port?: number;
  /** In bytes. Default 10 MiB. */
  readonly maxBody?: number;
  /** The bytes of bodies and replies that may be held at once. Beyond them a request gets 503. Default 128 MiB. */
  readonly maxQueue?: number;
  /** The origins whose pages may call the server, such as `https://app.example.com`, or `*`. Default: none. */
  readonly cors?: string | readonly string[];
  /** As for `predict`. */
  readonly set?: readonly string[];
  /** Called with an error that is not the client's fault. The client gets a 500 without details. */
  readonly onError?: (error: unknown) => void;
}

export interface Service {
  readonly url: string;
  /** Takes no more requests, finishes those under way, and stops the server's threads. */
  close(): Promise<void>;
}

/** How long `close` waits for the requests under way. */
const GRACE_MILLISECONDS = 5000;
/** Longer than the usual load balancer's 60 seconds, or it would send requests on connections that are closing. */
const KEEP_ALIVE_MILLISECONDS = 75_000;

export async function serve(model: FittedModel, options: ServeOptions = {}): Promise<Service> {
  const { host = "127.0.0.1", port = 8080, maxBody = 10 << 20, maxQueue = 128 << 20, onError } = options;
  for (const [name, bytes] of Object.entries({ maxBody, maxQueue }))
    if (!(bytes > 0)) fail("badOption", `\`${name}\` must be a number of bytes above 0, but is ${bytes}`);
  const origins = [options.cors ?? []].flat();
  const cors = origins.length > 0 ? new Cors(origins) : undefined;
  const lanes = await Lanes.open(model, await applyOverrides(model.fitted, options.set ?? []), {
    // `auto` would choose anew for each request's size, and compile in the middle of one.
    backend: options.backend === "native" ? "native" : "wasm",
    target: options.target,
    threads: options.threads,
  });
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MILLISECONDS });
  const rooms = createRooms(Math.min(maxQueue, Number.MAX_SAFE_INTEGER));
  const state: ServerState = { server, rooms, metrics: new ServerMetrics(rooms), cors, onError };
  const findRoute = createRouter(model, lanes.protocol, state.metrics);
  const pacer = new Pacer();

  function handle(request: IncomingMessage, response: ServerResponse, expectsContinue = false): void {
    const { url = "", method, headers } = request;
    const mark = url.indexOf("?");
    const route = findRoute(mark < 0 ? url : url.slice(0, mark));
    const client = new Exchange(state, route, request, response);
    // A refused body is read too.
    if (headers["transfer-encoding"] || sizeOf(declaredBytes(request)) !== "small") pacer.add(request);
    if (cors && method === "OPTIONS") return client.send(cors.preflight(headers));
    if (route.refusal) return client.refuse(route.refusal);
    const allow = route.get ? "GET" : "POST";
    if ((method === "HEAD" ? "GET" : method) !== allow)
      return client.refuse(new HttpError(405, `this route takes ${allow}`, { allow }));
    if (route.get) return client.send(route.get(mark < 0 ? "" : url.slice(mark + 1)));

    if (/gzip|deflate|compress|br|zstd/i.test(headers["content-encoding"] ?? ""))
      return client.refuse(new HttpError(415, "send JSON or CSV, not compressed"));
    const refusal = admit(declaredBytes(request), maxBody, client.ticket);
    if (refusal) return client.refuse(refusal);
    if (expectsContinue) response.writeContinue();
    const jsonLength = headers[JSON_LENGTH_HEADER]?.toString();
    const info = { api: route.api, type: headers["content-type"] ?? "", jsonLength };
    receive(request, maxBody, client.ticket, (body) =>
      body instanceof HttpError ? client.refuse(body) : lanes.submit({ info, body, client }),
    );
  }

  server.on("request", handle).on("checkContinue", (request, response) => handle(request, response, true));
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    await lanes.close();
    const reason = errorCode(error) === "EADDRINUSE" ? "something else listens there" : String(error);
    fail("badOption", `cannot listen on ${host}:${port}: ${reason}`, undefined, "give another `--port` or `--host`");
  }
  // Such as running out of file descriptors, which passes.
  server.on("error", (error) => onError?.(error));

  async function close(): Promise<void> {
    const timer = setTimeout(() => server.closeAllConnections(), GRACE_MILLISECONDS);
    await new Promise((resolve) => server.close(resolve));
    clearTimeout(timer);
    await lanes.close();
  }

  let closed: Promise<void> | undefined;
  const { address, port: taken } = server.address() as AddressInfo;
  return {
    url: `http://${address.includes(":") ? `[${address}]` : address}:${taken}`,
    close: () => (closed ??= close()),
  };
}
