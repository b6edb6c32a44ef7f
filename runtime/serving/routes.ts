// The server's routes, and the replies of those that score nothing.
import type { Column } from "../../compiler/network/profile.js";
import { quote } from "../../grammar/diagnostics/wording.js";
import type { Spec } from "../../grammar/schema/vocabulary.js";
import manifest from "../../package.json" with { type: "json" };
import type { FittedModel } from "../inference/model.js";
import type { ServerMetrics } from "./metrics.js";
import { MODEL_VERSION, type ProtocolModel } from "./protocol.js";
import { HttpError, jsonText, type Api, type Reply } from "./reply.js";

export interface Route {
  /** Its name in the metrics. */
  readonly label: string;
  readonly api: Api;
  /** Answers GET and HEAD. A route without this scores the body of a POST. */
  readonly get?: (query: string) => Reply;
  /** Set if the path is none of the routes. */
  readonly refusal?: HttpError;
}

/** An indexed category with more levels is listed only on request, since the list can take megabytes. */
const MAX_LISTED_LEVELS = 10_000;

function describeColumn(
  { name, categories, width, date, text, indexed }: Column,
  spec: Spec,
  listsAll: boolean,
): object {
  if (text) return { name, type: "text" };
  if (date?.parts.includes("time")) return { name, type: "date", order: date.order ?? spec.features.date_order };
  if (date) return { name, type: "time" };
  if (!categories) return { name, width, type: width ? "vector" : "numeric" };
  if (!indexed) return { name, categories, type: "category" };
  const isListed = listsAll || categories.length <= MAX_LISTED_LEVELS;
  return { name, ...(isListed && { categories }), type: "category", levels: categories.length };
}

function describeModel({ spec, profile, hasProbabilities }: FittedModel, listsAll: boolean): object {
  const { task, classes, columns, shape, label } = profile;
  const inputs = columns.map((column) => describeColumn(column, spec, listsAll));
  return { model: spec.model, task, label, classes, inputs, shape, probabilities: hasProbabilities };
}

/** The reply is made before the server listens: a million categories would hold up the event loop. */
function constant(value: object): () => Reply {
  const reply = { status: 200, body: Buffer.from(jsonText(value)) };
  return () => reply;
}

function decodePath(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}

/** Gives the function that finds a path's route. */
export function createRouter(
  model: FittedModel,
  protocol: ProtocolModel,
  metrics: ServerMetrics,
): (path: string) => Route {
  const routes = new Map<string, Route>();
  function add(api: Api, label: string, get?: Route["get"], paths = [label]): void {
    for (const path of paths) routes.set(path, { label, api, get });
    if (!get) metrics.declare(label);
  }

  const [brief, full] = [false, true].map((listsAll) => constant(describeModel(model, listsAll)));
  const describe = (query: string): Reply => (new URLSearchParams(query).get("categories") === "all" ? full : brief)();
  add("own", "/predict");
  add("own", "/health", constant({ status: "ok" }));
  add("own", "/model", describe, ["/model", "/"]);
  add("own", "/metrics", () => metrics.reply());

  const { name } = protocol;
  const server = { name: "mlspec", version: manifest.version, extensions: ["binary_tensor_data"] };
  add("protocol", "/v2", constant(server), ["/v2", "/v2/"]);
  add("protocol", "/v2/health/live", constant({ live: true }));
  // The specification names this reply's field `live`, and KServe's clients read `ready`.
  add("protocol", "/v2/health/ready", constant({ live: true, ready: true }));
  function addForModel(suffix: string, get?: Route["get"]): void {
    const paths = ["", `/versions/${MODEL_VERSION}`].map((version) => `/v2/models/${name}${version}${suffix}`);
    add("protocol", `/v2/models/:name${suffix}`, get, paths);
  }
  addForModel("", constant(protocol.metadata()));
  addForModel("/ready", constant({ name, ready: true }));
  addForModel("/infer");

  const unknown = (api: Api, message: string): Route => ({ label: "other", api, refusal: new HttpError(404, message) });
  const ownRoutes = "POST /predict, GET /health and GET /model; GET /metrics; and the inference protocol's, under /v2";
  const unknownOwn = unknown("own", `the routes are ${ownRoutes}`);
  const unknownModel = unknown(
    "protocol",
    `there is no such model, version or route; this server has the model ${quote(name)}, in version ${MODEL_VERSION}`,
  );
  return (path) =>
    routes.get(path) ?? routes.get(decodePath(path)) ?? (path.startsWith("/v2/") ? unknownModel : unknownOwn);
}
