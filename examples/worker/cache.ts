import { AsyncLocalStorage } from "node:async_hooks";
import { createCache, Namespace, withDependencies } from "cairn-cache";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { CloudflareStore, MemoryStore } from "cairn-cache/stores";
import type { TeamPage, User } from "./users.ts";

/** The bindings of wrangler.toml. */
export interface Env {
  CACHE_DOMAIN: string;
  COORDINATOR: DurableObjectNamespace;
  DB: D1Database;
}

// These two are all that outlives a request.
const memory = new Map();
const storage = new AsyncLocalStorage();

/** The cache of one request: this isolate's memory, then this data centre's Cache API. */
export function cacheFor(env: Env, ctx: ExecutionContext, persistentMap = memory) {
  const namespace = <TValue>() =>
    new Namespace<TValue>(ctx, {
      stores: [new MemoryStore({ persistentMap }), new CloudflareStore({ domain: env.CACHE_DOMAIN })],
      // Short, so that you can watch them pass.
      fresh: "8s",
      stale: "15s",
      // Makes a change reach every isolate and data centre within a second.
      coordinator: new DurableObjectCoordinator({ binding: env.COORDINATOR }),
    });
  const cache = createCache({ user: namespace<User>(), team: namespace<TeamPage>() });
  // A team's page is built from cached users. Through this view, it is dropped when one of them is.
  return withDependencies(cache, storage);
}

export type AppCache = ReturnType<typeof cacheFor>;
