import { inspect } from "cairn-cache/observe";
import { problem, serveTeam, serveUser } from "../api.ts";
import { cacheFor, type Env } from "../cache.ts";
import { isId } from "../users.ts";
import { demoUsers, loadCount } from "./origin.ts";

const STAMPEDE_SIZE = 100;

/** What the page calls. It shares the API's handlers and its cache; only the origin is staged. */
export async function serveDemo(request: Request, env: Env, ctx: ExecutionContext): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  const [, route, id] = /^\/demo\/([a-z-]+)\/([^/]+)$/.exec(pathname) ?? [];
  if (!isId(id)) return problem(404, "No such path");
  const users = demoUsers(env.DB, searchParams.has("broken"));
  // With an empty Map, a request meets the cache as a new isolate would.
  const openCache = () => (searchParams.has("cold") ? cacheFor(env, ctx, new Map()) : cacheFor(env, ctx));
  const only = (method: string, serve: () => Promise<Response>) =>
    request.method === method ? serve() : problem(405, `Use ${method}`, { allow: method });

  switch (route) {
    case "users":
      return serveUser(request, id, openCache(), users);
    case "team-pages":
      return serveTeam(request, id, openCache(), users);
    case "stampedes":
      return only("GET", () => stampede(() => serveUser(request, id, openCache(), users)));
    case "teams":
      return only("DELETE", async () => {
        const { err } = await openCache().user.invalidate({ tags: [`team:${id}`] });
        return err ? problem(503, err.message) : Response.json({});
      });
    case "entries":
      return only("GET", () => describeUserEntry(id, env, ctx));
    case "team-entries":
      return only("GET", async () => {
        const { tiers } = await inspect(openCache().team, id);
        const { state = "absent", entry, cause } = tiers.find((tier) => tier.entry) ?? {};
        return Response.json({ state, dependsOn: entry?.dependsOn, cause });
      });
    default:
      return problem(404, "No such path");
  }
}

/**
 * Calls the API's handler many times at once, and tells which tier answered each call. The page cannot do that by
 * itself: a browser sends six requests to a host at a time, and queues the rest.
 */
async function stampede(serve: () => Promise<Response>): Promise<Response> {
  const responses = await Promise.all(Array.from({ length: STAMPEDE_SIZE }, serve));
  const failed = responses.find(({ ok }) => !ok);
  return failed ?? Response.json({ tiers: responses.map(({ headers }) => headers.get("x-cache-tier")) });
}

async function describeUserEntry(id: string, env: Env, ctx: ExecutionContext): Promise<Response> {
  // It reads without a loader, and through a Map of its own, so that looking changes nothing.
  const { val, err } = await cacheFor(env, ctx, new Map()).user.lookup(id);
  if (err) return problem(503, err.message);
  const { freshUntil, staleUntil } = val;
  return Response.json({ freshUntil, staleUntil, loads: await loadCount(env.DB), now: Date.now() });
}
