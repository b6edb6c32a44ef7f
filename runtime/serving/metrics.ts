// What the server counts, in Prometheus' text format. A label's values come from the code, and never from a request.
import { SIZES, type Room, type Rooms } from "./admission.js";
import type { Reply } from "./reply.js";

/** The buckets' upper bounds in seconds: from one row on the event loop to a large body in a queue. */
const BOUNDS = [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, Infinity];

interface RouteCounts {
  readonly statuses: Map<number, number>;
  /** Not cumulative. */
  readonly buckets: number[];
  seconds: number;
}

/** What follows the metric's name, such as its labels; and the value. */
type Sample = readonly [suffix: string, value: number];

const family = (name: string, type: string, help: string, samples: number | readonly Sample[]): string =>
  [
    `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`,
    ...(typeof samples === "number" ? [["", samples]] : samples).map(
      ([suffix, value]) => `${name}${suffix} ${value}\n`,
    ),
  ].join("");

function histogram(route: string, { buckets, seconds }: RouteCounts): Sample[] {
  let total = 0;
  const cumulative = BOUNDS.map((bound, i): Sample => [
    `_bucket{route="${route}",le="${bound < Infinity ? bound : "+Inf"}"}`,
    (total += buckets[i]),
  ]);
  return [...cumulative, [`_sum{route="${route}"}`, seconds], [`_count{route="${route}"}`, total]];
}

export class ServerMetrics {
  private readonly routes = new Map<string, RouteCounts>();
  private rows = 0;

  constructor(private readonly rooms: Rooms) {}

  private counts(route: string): RouteCounts {
    let counts = this.routes.get(route);
    if (!counts) this.routes.set(route, (counts = { statuses: new Map(), buckets: BOUNDS.map(() => 0), seconds: 0 }));
    return counts;
  }

  /** Lists a route with zeros before its first request, whose increase Prometheus would otherwise miss. */
  declare(route: string): void {
    this.counts(route).statuses.set(200, 0);
  }

  record(route: string, status: number, seconds: number, rows: number): void {
    const counts = this.counts(route);
    counts.statuses.set(status, (counts.statuses.get(status) ?? 0) + 1);
    counts.buckets[BOUNDS.findIndex((bound) => seconds <= bound)]++;
    counts.seconds += seconds;
    this.rows += rows;
  }

  reply(): Reply {
    const routes = [...this.routes];
    const requests = routes.flatMap(([route, { statuses }]) =>
      Array.from(statuses, ([status, total]): Sample => [`{route="${route}",status="${status}"}`, total]),
    );
    const durations = routes.flatMap(([route, counts]) => histogram(route, counts));
    const bySize = (key: keyof Room): Sample[] => SIZES.map((size) => [`{size="${size}"}`, this.rooms[size][key]]);
    const { rss, heapUsed } = process.memoryUsage();
    const { user, system } = process.cpuUsage();
    const body = [
      family("mlspec_requests_total", "counter", "Requests that have ended.", requests),
      family("mlspec_request_duration_seconds", "histogram", "From the headers to the reply's end.", durations),
      family("mlspec_rows_total", "counter", "Rows that were scored for a reply.", this.rows),
      family("mlspec_queue_requests", "gauge", "Requests being received, scored or answered.", bySize("requests")),
      family("mlspec_queue_bytes", "gauge", "The room that those requests hold.", bySize("bytes")),
      family("mlspec_queue_capacity_bytes", "gauge", "The room that there is.", bySize("capacity")),
      family("mlspec_rejections_total", "counter", "Requests refused for lack of room.", bySize("rejections")),
      family("nodejs_heap_size_used_bytes", "gauge", "The event loop's JavaScript heap.", heapUsed),
      family("process_resident_memory_bytes", "gauge", "The resident memory of all threads.", rss),
      family("process_cpu_seconds_total", "counter", "User and system time of all threads.", (user + system) / 1e6),
      family("process_start_time_seconds", "gauge", "The start, since 1970.", performance.timeOrigin / 1000),
    ].join("");
    return { status: 200, body, headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" } };
  }
}
