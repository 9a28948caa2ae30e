import { assertOption } from "../contract/error.ts";
import { prometheusText } from "./prometheus.ts";
import type { Stats } from "./stats.ts";

/** Prometheus asks for `text/plain`. So does axios, but after JSON. */
const formatFor = (accept: string) =>
  /text\/plain|openmetrics/i.test(accept) && !/application\/json/i.test(accept) ? "prometheus" : "json";

/**
 * A fetch handler that gives the counts as JSON, or as Prometheus text to a scraper or for
 * `?format=prometheus`. It shows no key and no value, and checks no credentials: mount it behind yours.
 *
 * @example
 * if (url.pathname === "/metrics") return createStatsHandler(stats)(request);
 */
export function createStatsHandler(stats: Pick<Stats, "read">): (request: Request) => Response {
  assertOption(stats?.read, "stats", "the result of createStats()");
  return ({ method, url, headers }) => {
    const answer = (status: number, body: string, type = "text/plain; charset=utf-8") =>
      new Response(method === "HEAD" ? null : body, {
        status,
        headers: {
          "content-type": type,
          "cache-control": "no-store",
          "x-content-type-options": "nosniff",
          allow: "GET, HEAD",
        },
      });

    if (method !== "GET" && method !== "HEAD") return answer(405, "Use GET\n");
    const format = new URL(url).searchParams.get("format") ?? formatFor(headers.get("accept") ?? "");
    if (format === "json") return answer(200, JSON.stringify(stats.read()), "application/json");
    if (format !== "prometheus") return answer(400, "format must be json or prometheus\n");
    return answer(200, prometheusText(stats.read()), "text/plain; version=0.0.4; charset=utf-8");
  };
}
