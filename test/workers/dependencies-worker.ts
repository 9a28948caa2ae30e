// The Worker of dependencies.test.ts: pages that are built from prices, which come from the test's origin.
import { env } from "cloudflare:workers";
import { AsyncLocalStorage } from "node:async_hooks";
import { type Context, createCache, Namespace, unwrap, withDependencies } from "cairn-cache";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { CloudflareStore, MemoryStore } from "cairn-cache/stores";

export { CacheCoordinator } from "cairn-cache/fleet/durable-object";

const persistentMap = new Map();
const storage = new AsyncLocalStorage();
/** For each key, how many loaders of pages have begun to read its price. */
const begun = new Map<string, number>();

const fetchPrice = async (key: string) => (await fetch(`http://origin.invalid/${key}`)).text();

export default {
  async fetch(request: Request, _: unknown, ctx: Context) {
    const { pathname, searchParams } = new URL(request.url);
    const { history, key = "", pageKey = key } = Object.fromEntries(searchParams);
    const options = {
      stores: [new MemoryStore({ persistentMap }), new CloudflareStore({ domain: "cache.example.com" })],
      fresh: "1h",
      stale: "2h",
      storeTimeout: "1m",
      loadTimeout: "1m",
      // With a `maxLag` of 0, a test need not wait for a change to be seen.
      coordinator: new DurableObjectCoordinator({
        binding: env.COORDINATOR,
        maxLag: 0,
        lease: "1m",
        prefix: history,
      }),
    };
    const { price, page, quote } = withDependencies(
      createCache({
        price: new Namespace<string>(ctx, options),
        page: new Namespace<string>(ctx, options),
        quote: new Namespace<string>(ctx, { ...options, staleIfError: "1h", softTimeout: 20 }),
      }),
      storage,
    );
    async function renderPage() {
      const reading = price.swr(key, fetchPrice, { tags: [`tag of ${key}`] });
      begun.set(key, (begun.get(key) ?? 0) + 1);
      return `page of ${unwrap(await reading)}`;
    }

    const routes = {
      "/begun": () => ({ val: { begun: begun.get(key) } }),
      "/page": () => page.lookup(pageKey, renderPage),
      "/cached-page": () => page.lookup(pageKey),
      "/price": () => price.lookup(key, fetchPrice),
      "/remove-price": () => price.remove(key),
      "/expire-tag": () => price.expire({ tags: [`tag of ${key}`] }),
      "/expire-prefix": () => price.expire({ prefix: key }),
      "/quote": () => quote.lookup(key, fetchPrice),
      "/cached-quote": () => quote.lookup(key),
      "/set-old-quote": () => quote.set(key, "old", { fresh: 0, stale: 0 }),
      "/remove-quote": () => quote.remove(key),
    };
    const { val, err } = await routes[pathname]();
    return Response.json({ ...val, err: err?.code });
  },
};
