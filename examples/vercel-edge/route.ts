// A Vercel Function. In Next.js it is app/api/user/route.ts, and answers /api/user?id=ada.
// It needs USERS_API, UPSTASH_REDIS_REST_URL and UPSTASH_REDIS_REST_TOKEN in its environment.
// It sets no `runtime`, and so runs on Node.js, as Next.js advises. It also works in the deprecated edge runtime.
import { Redis } from "@upstash/redis";
import { createCache, Namespace } from "cairn-cache";
import { MemoryStore, UpstashRedisStore } from "cairn-cache/stores";

type User = { id: string; name: string };

const stores = [new MemoryStore(), new UpstashRedisStore({ redis: Redis.fromEnv() })];
// With no `ctx`, background work goes to Vercel's `waitUntil` for the request that caused it.
const cache = createCache({ user: new Namespace<User>({ stores, fresh: "1m", stale: "15m" }) });

async function findUser(id: string, signal: AbortSignal): Promise<User | undefined> {
  const response = await fetch(`${process.env.USERS_API}/users/${id}`, { signal });
  if (response.ok) return (await response.json()) as User;
  await response.body?.cancel();
  if (response.status === 404) return undefined;
  throw new Error(`The user API answered ${response.status}`);
}

export async function GET(request: Request): Promise<Response> {
  const id = new URL(request.url).searchParams.get("id") ?? "";
  if (!/^[\w-]{1,64}$/.test(id)) {
    return Response.json({ error: "id must be 1 to 64 letters, digits, _ or -" }, { status: 400 });
  }

  // A stale user is returned at once. `waitUntil` keeps the function alive for the refresh.
  const { val, err } = await cache.user.lookup(id, (key, load) => findUser(key, load.signal));
  if (err) {
    console.error(err);
    return Response.json({ error: "The user API failed, and no tier has this user" }, { status: 502 });
  }

  const headers = { "x-cache-tier": val.tier ?? "origin", "x-cache-status": val.status };
  return Response.json(val.value ?? { error: "No such user" }, { status: val.value ? 200 : 404, headers });
}
