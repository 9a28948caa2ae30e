// The Worker of worker.test.ts. Everything but the Map is rebuilt on each request.
import { AsyncLocalStorage } from "node:async_hooks";
import { createCacheHandler } from "../../src/http/index.ts";
import { createCache, Namespace, withDependencies } from "../../src/index.ts";
import { CloudflareKVStore, CloudflareStore, MemoryStore } from "../../stores/index.ts";

type Env = { KV: ConstructorParameters<typeof CloudflareKVStore>[0]["kv"] };

const persistentMap = new Map();
const calls = new Map<string, number>();
const arrivals = new Map<string, number>();

async function render(request: Request): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  const call = (calls.get(pathname) ?? 0) + 1;
  calls.set(pathname, call);
  // A promise of another request would not do as a gate here.
  while ((arrivals.get(pathname) ?? 0) < Number(searchParams.get("crowd")))
    await new Promise((go) => setTimeout(go, 5));
  const headers = JSON.parse(searchParams.get("headers") ?? "{}");
  const encoded = request.headers.get("x-encoded");
  if (!encoded) return new Response(`${call} ${request.headers.get("x-user") ?? ""}`.trim(), { headers });
  const body = Uint8Array.from(atob(encoded), (char) => char.charCodeAt(0));
  return new Response(body, {
    headers: { ...headers, "content-length": `${body.length}` },
    encodeBody: "manual",
  } as ResponseInit);
}

const patient = { storeTimeout: "1m", bodyTimeout: "1m" };

// Built at the top level, where a Worker may do no I/O and use no timer or randomness.
const atTopLevel = createCacheHandler({ handler: render, stores: [new MemoryStore()] });

const storage = new AsyncLocalStorage();
let userName = "Ann";
let profileRenders = 0;

/** A page whose body reads a user while it streams. A PUT to another path renames the user. */
async function profile(request: Request, ctx: { waitUntil(work: Promise<unknown>): void }) {
  const stores = [new MemoryStore({ persistentMap })];
  const cache = withDependencies(createCache({ user: new Namespace(ctx, { stores, fresh: "1h" }) }), storage);
  if (request.method === "PUT") {
    userName = await request.text();
    return Response.json(await cache.user.remove("1"));
  }
  function handler() {
    const parts = [
      async () => `${++profileRenders} `,
      () => new Promise((resolve) => setTimeout(resolve, 5, "is ")),
      async () => (await cache.user.swr("1", async () => userName)).val,
    ];
    async function pull(controller) {
      controller.enqueue(new TextEncoder().encode(await parts.shift()()));
      if (!parts.length) controller.close();
    }
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    return new Response(body, { headers: { "cache-control": "max-age=3600" } });
  }
  return createCacheHandler({ handler, stores, dependsOn: cache, ...patient })(request, ctx);
}

export default {
  fetch(request: Request, env: Env, ctx: { waitUntil(work: Promise<unknown>): void }) {
    const { pathname } = new URL(request.url);
    arrivals.set(pathname, (arrivals.get(pathname) ?? 0) + 1);
    if (pathname === "/profile" || pathname === "/rename") return profile(request, ctx);
    if (pathname === "/top") return atTopLevel(request);
    const stores = [
      pathname.startsWith("/shared") ? undefined : new MemoryStore({ persistentMap }),
      new CloudflareStore({ domain: "cache.example.com" }),
      new CloudflareKVStore({ kv: env.KV }),
    ];
    return createCacheHandler({ handler: render, stores, cacheStatus: true, ...patient })(request, ctx);
  },
};
