// Cross-origin resource sharing: which web pages a browser lets call the server.
import type { IncomingHttpHeaders } from "node:http";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import { JSON_LENGTH_HEADER } from "./infer-request.js";
import type { Reply } from "./reply.js";

/** Chromium keeps a preflight's answer for no longer. */
const PREFLIGHT_SECONDS = 7200;

/** Browsers compare origins as text, so any other spelling than theirs would silently never match. */
function checkOrigin(given: string): void {
  if (given === "*") return;
  const url = URL.canParse(given) ? new URL(given) : undefined;
  const origin = url?.host && !url.host.includes("*") ? `${url.protocol}//${url.host}` : undefined;
  if (origin === given) return;
  const help = origin
    ? `write it as a browser does: ${origin}`
    : "give a scheme and a host, as in https://app.example.com or http://localhost:3000; or * for every page";
  fail("badOption", `${quote(String(given))} is not an origin for \`--cors\``, undefined, help);
}

export class Cors {
  constructor(private readonly origins: readonly string[]) {
    origins.forEach(checkOrigin);
  }

  private allowed({ origin }: IncomingHttpHeaders): string | undefined {
    return this.origins.includes("*") ? "*" : this.origins.find((each) => each === origin);
  }

  /** For every reply, errors included: without these a page cannot read why it was refused. */
  headers(request: IncomingHttpHeaders): Record<string, string> {
    const origin = this.allowed(request);
    if (!origin) return { vary: "Origin" };
    return {
      vary: "Origin",
      "access-control-allow-origin": origin,
      "access-control-expose-headers": `retry-after, ${JSON_LENGTH_HEADER}`,
    };
  }

  preflight(request: IncomingHttpHeaders): Reply {
    if (!this.allowed(request)) return { status: 204, body: "" };
    const headers = {
      "access-control-allow-methods": "GET, HEAD, POST",
      // A proxy in front may need headers of its own, such as Authorization.
      "access-control-allow-headers": request["access-control-request-headers"] ?? "content-type",
      "access-control-max-age": String(PREFLIGHT_SECONDS),
    };
    return { status: 204, body: "", headers };
  }
}
