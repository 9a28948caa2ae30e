import { serveTeam, serveUser } from "./api.ts";
import { cacheFor, type Env } from "./cache.ts";
import { serveDemo } from "./demo/routes.ts";
import { usersIn } from "./users.ts";

export { CacheCoordinator } from "cairn-cache/fleet/durable-object";

export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    const [, route, id = ""] = /^\/(users|teams)\/([^/]+)$/.exec(pathname) ?? [];
    if (route === "users") return serveUser(request, id, cacheFor(env, ctx), usersIn(env.DB));
    if (route === "teams") return serveTeam(request, id, cacheFor(env, ctx), usersIn(env.DB));

    // Only the page at / needs this.
    if (pathname.startsWith("/demo/")) return serveDemo(request, env, ctx);

    return Response.json({ error: "No such path. Try /users/ada" }, { status: 404 });
  },
} satisfies ExportedHandler<Env>;
