// The Worker of fleet-relays.test.ts, which runs many isolates of it. Its clock shows what the test last told it.
import { type Context, createCache, MemoryStore, Namespace } from "cairn-cache";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { CacheCoordinator as Coordinator } from "cairn-cache/fleet/durable-object";

let clock = 0;
Date.now = () => clock;

/** How many requests each object has had. All of them live in one isolate here. */
const requests = new Map<string, number>();

export class CacheCoordinator extends Coordinator {
  readonly #id: string;

  constructor(state, env) {
    super(state, env);
    this.#id = `${state.id}`;
  }

  override fetch(request: Request) {
    requests.set(this.#id, (requests.get(this.#id) ?? 0) + 1);
    return super.fetch(request);
  }
}

const NAMESPACES = ["a", "b", "c", "d", "e"];
const persistentMap = new Map();

export default {
  async fetch(request: Request, env, ctx: Context) {
    const { pathname, searchParams } = new URL(request.url);
    const { now, prefix, region, relays = "1", origin } = Object.fromEntries(searchParams);
    clock = Number(now);
    if (pathname === "/requests") {
      const counts = [...requests.values()];
      requests.clear();
      return Response.json(counts);
    }

    const errors: string[] = [];
    const options = {
      stores: [new MemoryStore({ persistentMap })],
      coordinator: new DurableObjectCoordinator({
        binding: env.ANY_NAME,
        prefix,
        region,
        relays: Number(relays),
      }),
      version: prefix,
      fresh: "1h",
      stale: "1h",
      storeTimeout: "1m",
      onError: (err: Error) => errors.push(err.message),
    };
    const cache = createCache(
      Object.fromEntries(NAMESPACES.map((name) => [name, new Namespace(ctx, options)])),
    );
    if (pathname === "/remove") return Response.json(await cache.c.remove("key"));
    if (pathname === "/clear") return Response.json(await cache.c.clear());
    const values = [];
    for (const name of NAMESPACES) values.push((await cache[name].swr("key", () => origin)).val);
    return Response.json({ values, errors });
  },
};
