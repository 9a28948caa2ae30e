import { sharedByCopies } from "../../contract/copies.ts";
import { assertOption } from "../../contract/error.ts";
import type { HostOptions } from "../host-cache.ts";
import { STATIC_ASSETS_CACHE } from "./build.ts";
import { getFetch, getFunctionResult, lastRevalidationOf, setData } from "./data.ts";
import { currentContext, watchNextCaches } from "./host.ts";
import { deletePage, getPage, interceptPage, setPage } from "./pages.ts";
import { RequestState } from "./request.ts";
import type { EntryType, Found, OpenNextCache, TagWrite } from "./types.ts";

function checked(options: HostOptions): HostOptions {
  assertOption(
    options?.coordinator,
    "the options of openNextCache",
    "an object with a coordinator, such as new DurableObjectCoordinator({ binding }), or a function that gives one",
  );
  return options;
}

function get(request: RequestState, key: string, type: EntryType | undefined): Promise<Found | null> {
  if (type === "fetch") return getFetch(request, key);
  if (type === "composable") return getFunctionResult(request, key);
  // Only the cache interceptor names no type.
  return type ? getPage(request, key) : interceptPage(request, key);
}

async function writeTags({ cache }: RequestState, writes: TagWrite[]): Promise<void> {
  const tagsByPeriod = new Map<number, string[]>();
  for (const write of writes) {
    const { tag, stale, expire = Infinity } = typeof write === "string" ? { tag: write } : write;
    const servableFor = stale === undefined ? 0 : expire - stale;
    if (!tagsByPeriod.has(servableFor)) tagsByPeriod.set(servableFor, []);
    tagsByPeriod.get(servableFor)?.push(tag);
  }
  await Promise.all([...tagsByPeriod].map(([servableFor, tags]) => cache.revalidate(tags, servableFor)));
}

/**
 * The `incrementalCache` and `tagCache` of OpenNext for Cloudflare. A revalidation holds even if it comes during a
 * render, the isolates render each page once between them, and a hit in memory makes no round trip.
 *
 * @param options A function is called once in each request that uses the cache, when the bindings exist.
 *
 * @example
 * // open-next.config.ts
 * const memory = new MemoryStore();
 * const cache = openNextCache(() => {
 *   const { env } = getCloudflareContext();
 *   return {
 *     stores: [memory, new CloudflareR2Store({ bucket: env.CACHE_BUCKET })],
 *     coordinator: new DurableObjectCoordinator({ binding: env.COORDINATOR }),
 *   };
 * });
 * export default defineCloudflareConfig({ ...cache, queue });
 */
export function openNextCache(options: HostOptions | (() => HostOptions)): OpenNextCache {
  if (typeof options !== "function") checked(options);
  watchNextCaches();
  // OpenNext bundles its configuration twice, and one request may use the overrides of both copies.
  const requests = sharedByCopies("open-next.requests.1", () => new WeakMap<object, RequestState>());
  let hasComplained = false;

  function currentRequest(): RequestState {
    try {
      const context = currentContext();
      const request =
        requests.get(context) ??
        new RequestState(typeof options === "function" ? checked(options()) : options, context);
      requests.set(context, request);
      return request;
    } catch (thrown) {
      // OpenNext takes a `get` that throws for a miss, and would run without a cache in silence.
      if (!hasComplained) console.error(thrown);
      hasComplained = true;
      throw thrown;
    }
  }

  async function inRequest<T>(work: (request: RequestState) => T | Promise<T>): Promise<T> {
    const request = currentRequest();
    return request.outsideRender ? request.outsideRender(() => work(request)) : work(request);
  }

  return {
    incrementalCache: {
      name: STATIC_ASSETS_CACHE,
      get: (key, type) => inRequest((request) => get(request, key, type) as Promise<Found<never> | null>),
      set: (key, value, type = "cache") =>
        inRequest((request) =>
          type === "cache" ? setPage(request, key, value) : setData(request, request.keyOf(type, key), value),
        ),
      delete: (key) => inRequest((request) => deletePage(request, key)),
    },
    tagCache: {
      name: "cairn-cache",
      mode: "nextMode",
      hasBeenRevalidated: (tags, lastModified) =>
        inRequest((request) => {
          const handout = request.handoutOf(lastModified);
          // Nobody can vouch for an entry that came from another incremental cache.
          return handout ? (handout.isInvalidWith?.(tags) ?? false) : true;
        }),
      isStale: (_tags, lastModified) => inRequest((request) => !!request.handoutOf(lastModified)?.isStale),
      getLastRevalidated: (tags) => inRequest((request) => lastRevalidationOf(request, tags)),
      writeTags: (writes) => inRequest((request) => writeTags(request, writes)),
    },
  };
}
