import { HostCache, type HostOptions } from "../host-cache.ts";
import { Build } from "./build.ts";
import { getData, setData } from "./data.ts";
import {
  fileSystemCacheOf,
  isBuildOrDev,
  isDynamicRequest,
  NAMESPACE,
  outsideRender,
  servableFor,
} from "./next-runtime.ts";
import { RequestState } from "./request.ts";
import { getResponse, type ResponseScope, setResponse } from "./responses.ts";
import type { StoredValue } from "./stored.ts";
import type {
  Durations,
  GetContext,
  HandlerContext,
  NextCacheHandler,
  NextCacheHandlerClass,
  NextValue,
  SetContext,
} from "./types.ts";

/**
 * The class for `cacheHandler` in `next.config`. It keeps pages, route handlers' responses, `fetch`, `unstable_cache`
 * and images. A revalidation holds even if it comes during a render, and the servers render each page once between
 * them. `next build` and `next dev` use Next.js's own handler, and touch no store.
 *
 * @example
 * // cache-handler.mjs
 * export default createNextCacheHandler({
 *   stores: [new MemoryStore(), new RedisStore({ redis })],
 *   coordinator: new RedisCoordinator({ redis, maxLag: 0 }),
 * });
 */
export function createNextCacheHandler(options: HostOptions = {}): NextCacheHandlerClass {
  const cache = new HostCache<StoredValue>(NAMESPACE, options);
  let build: Build | undefined;
  /** Next.js may build several handlers for one request, and gives them the same object of headers. */
  const requests = new WeakMap<object, RequestState>();

  function requestOf({ _requestHeaders: headers }: HandlerContext): RequestState {
    const request = (headers && requests.get(headers)) ?? new RequestState(cache.begin(), headers);
    if (headers) requests.set(headers, request);
    return request;
  }

  return class CacheHandler implements NextCacheHandler {
    readonly #context: HandlerContext;
    readonly #request: RequestState;
    /** Next.js's own handler, which does all the work in a build and in development. */
    readonly #builtIn: NextCacheHandler | undefined;

    constructor(context: HandlerContext = {}) {
      const BuiltIn = context.dev || isBuildOrDev() ? fileSystemCacheOf(context) : undefined;
      this.#builtIn = BuiltIn && new BuiltIn(context);
      this.#context = context;
      this.#request = outsideRender(() => requestOf(context));
    }

    async get(key: string, ctx: GetContext) {
      if (this.#builtIn) return this.#builtIn.get(key, ctx);
      if (ctx.kind !== "FETCH") return outsideRender(() => getResponse(this.#responseScope(), key, ctx));
      const acceptsStale = isDynamicRequest();
      return outsideRender(() => getData({ cache, request: this.#request }, key, ctx, acceptsStale));
    }

    async set(key: string, data: NextValue | null, ctx: SetContext) {
      if (this.#builtIn) return this.#builtIn.set(key, data, ctx);
      if (data?.kind !== "FETCH")
        return outsideRender(() => setResponse(this.#responseScope(), key, data, ctx));
      return outsideRender(() => setData({ cache, request: this.#request }, key, data, ctx));
    }

    async revalidateTag(tags: string | string[], durations?: Durations) {
      if (this.#builtIn) return this.#builtIn.revalidateTag(tags, durations);
      return outsideRender(() => cache.revalidate([tags].flat(), servableFor(durations)));
    }

    resetRequestCache(): void {
      // Nothing is cached for the length of a request.
    }

    #responseScope(): ResponseScope {
      build ??= new Build(this.#context);
      return { cache, build, request: this.#request };
    }
  };
}
