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
   * A cache from `withDependencies`. A stored response is dropped when an entry that its handler read through that
   * cache is set, removed or invalidated. Shared stores need a `coordinator` for this.
   *
   * @example
   * const cache = withDependencies(createCache({ user }), new AsyncLocalStorage());
   * const handle = createCacheHandler({ handler, stores, dependsOn: cache });
   */
  dependsOn?: object | undefined;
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

const DEFAULT_MAX_VARIANTS = 32;
const DEFAULT_MAX_BODY_SIZE = 2 ** 20;
const DEFAULT_KEEP_STALE = 3_600_000;
const DEFAULT_BODY_TIMEOUT = 5000;
/** A timer with a longer delay than this fires at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** The options, checked, with defaults and in milliseconds. */
export type Rules = ReturnType<typeof rulesOf>;

export function rulesOf(options: HttpCacheOptions, isMiddleware: boolean) {
  assertOption(Array.isArray(options?.stores), "stores", "an array of stores");
  const { name = "http", swr = isMiddleware ? "blocking" : "background", getCacheKey, cacheStatus } = options;
  const { maxVariants = DEFAULT_MAX_VARIANTS, maxBodySize = DEFAULT_MAX_BODY_SIZE } = options;
  const duration = (option: keyof HttpCacheOptions, otherwise: number) =>
    options[option] === undefined ? otherwise : milliseconds(options[option], option);
  const flag = (option: keyof HttpCacheOptions) => {
    assertOption(typeof (options[option] ?? false) === "boolean", option, "true or false");
    return !!options[option];
  };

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

  return {
    name,
    isMiddleware,
    swr,
    getCacheKey,
    maxVariants,
    maxBodySize,
    staleIfError: duration("staleIfError", 0),
    keepStale: duration("keepStale", DEFAULT_KEEP_STALE),
    defaultTtl: duration("defaultTtl", 0),
    maxTtl: duration("maxTtl", Infinity),
    bodyTimeout: Math.min(duration("bodyTimeout", DEFAULT_BODY_TIMEOUT), LONGEST_TIMER),
    heuristic: flag("heuristic"),
    etag: flag("etag"),
    requestCacheControl: flag("requestCacheControl"),
    cacheStatusName: cacheStatusNameOf(cacheStatus),
  };
}

/** The name as `Cache-Status` spells it: a token if it can be one, and otherwise in quotes. It is empty for no header. */
function cacheStatusNameOf(option: HttpCacheOptions["cacheStatus"]): string {
  if (!option) return "";
  if (option === true) return "cairn";
  assertOption(
    typeof option === "string" && /^[ -~]+$/.test(option),
    "cacheStatus",
    "true or a name in ASCII",
  );
  return /^[a-z][\w.:/-]*$/i.test(option) ? option : JSON.stringify(option);
}
