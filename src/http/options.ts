import type { NamespaceOptions } from "../api/options.ts";
import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption } from "../contract/error.ts";

/** How an HTTP cache is set up. */
export interface HttpCacheOptions
  extends Pick<NamespaceOptions, "coordinator" | "storeTimeout" | "loadTimeout" | "onError"> {
  /** The tiers, fastest first. `undefined` members are skipped. */
  stores: NonNullable<NamespaceOptions["stores"]>;
  /** The namespace of the responses. Caches of one name on the same stores share them. Default: `"http"`. */
  name?: string | undefined;
  /**
   * How long a response that states no lifetime is fresh. Unless it says `public`, it is stored for and
   * served to only requests without credentials. Default: it is not stored.
   */
  defaultTtl?: Duration | undefined;
  /** The longest that a response is fresh here, whatever it states. Default: no limit. */
  maxTtl?: Duration | undefined;
  /**
   * A response that states no lifetime is fresh for a tenth of the time since its `Last-Modified`, a day
   * at most, under the conditions of `defaultTtl`. Default: `false`.
   */
  heuristic?: boolean | undefined;
  /**
   * Who waits within `stale-while-revalidate`: nobody (`"background"`, the default), the one request
   * that revalidates (`"blocking"`), or everybody (`"off"`).
   */
  swr?: "background" | "blocking" | "off" | undefined;
  /** The `stale-if-error` of responses that neither state one nor forbid stale use. Default: none. */
  staleIfError?: Duration | undefined;
  /**
   * How long a response is kept after it may no longer be served, for a 304 to renew it. A longer
   * `stale-if-error` keeps it until that ends. Default: 1 hour.
   */
  keepStale?: Duration | undefined;
  /**
   * What tells the responses of one path apart, in place of the URL with its host and query. Two paths
   * never share a response. `undefined` takes the request past the cache.
   */
  getCacheKey?: ((request: Request) => string | undefined | PromiseLike<string | undefined>) | undefined;
  /** The most variants that `Vary` and `Cache-Vary` can make of one URL. Default: 32. */
  maxVariants?: number | undefined;
  /** A body of more bytes passes through and is not stored. Default: 1 MiB. */
  maxBodySize?: number | undefined;
  /** A body that takes longer after its headers passes through and is not stored. Default: 5 s. */
  bodyTimeout?: Duration | undefined;
  /** Gives stored responses an `ETag` if they have none. Their misses then do not stream. Default: `false`. */
  etag?: boolean | undefined;
  /** Adds `Cache-Status` under this name; `true` is `"cairn"`. Default: `false`. */
  cacheStatus?: boolean | string | undefined;
  /** Obeys the `Cache-Control` of requests, by which any client can reach the handler. Default: `false`. */
  requestCacheControl?: boolean | undefined;
}

/** The options of a framework's middleware, where a route cannot run once its request has been answered. */
export interface MiddlewareOptions extends HttpCacheOptions {
  /**
   * Who waits within `stale-while-revalidate`: the one request that revalidates (`"blocking"`, the
   * default), or everybody (`"off"`).
   */
  swr?: "blocking" | "off" | undefined;
}

/** The options, checked, with defaults and in milliseconds. */
export type Rules = ReturnType<typeof rulesOf>;

export function rulesOf(options: HttpCacheOptions, isMiddleware: boolean) {
  assertOption(Array.isArray(options?.stores), "stores", "an array of stores");
  const { name = "http", swr = isMiddleware ? "blocking" : "background", getCacheKey, cacheStatus } = options;
  const { maxVariants = 32, maxBodySize = 2 ** 20 } = options;
  const duration = (option: keyof HttpCacheOptions, otherwise: number) =>
    options[option] === undefined ? otherwise : milliseconds(options[option], option);
  const flag = (option: keyof HttpCacheOptions) => {
    assertOption(typeof (options[option] ?? false) === "boolean", option, "true or false");
    return !!options[option];
  };
  const label = cacheStatus === true ? "cairn" : cacheStatus || "";

  assertOption(name && typeof name === "string", "name", "text");
  assertOption(
    swr === "blocking" || swr === "off" || (swr === "background" && !isMiddleware),
    "swr",
    isMiddleware
      ? '"blocking" or "off" in middleware; createCacheHandler can revalidate in the background'
      : '"background", "blocking" or "off"',
  );
  assertOption(!getCacheKey || typeof getCacheKey === "function", "getCacheKey", "a function");
  assertOption(Number.isInteger(maxVariants) && maxVariants > 0, "maxVariants", "a whole number, 1 or more");
  assertOption(typeof maxBodySize === "number" && maxBodySize >= 0, "maxBodySize", "a number of bytes");
  assertOption(typeof label === "string" && !/[^ -~]/.test(label), "cacheStatus", "true or a name in ASCII");

  const staleIfError = duration("staleIfError", 0);
  return {
    name,
    isMiddleware,
    swr,
    getCacheKey,
    maxVariants,
    maxBodySize,
    staleIfError,
    keepStale: duration("keepStale", 3_600_000),
    defaultTtl: duration("defaultTtl", 0),
    maxTtl: duration("maxTtl", Infinity),
    bodyTimeout: duration("bodyTimeout", 5000),
    heuristic: flag("heuristic"),
    etag: flag("etag"),
    requestCacheControl: flag("requestCacheControl"),
    /** The name in `Cache-Status`, as a token or else a string; empty for none. */
    label: /^([a-z][\w.:/-]*)?$/i.test(label) ? label : JSON.stringify(label),
  };
}
