// The parts of Next.js's interfaces that the handlers use, so that the package compiles without Next.js. Times of
// Next.js are in seconds, except for `lastModified` and `timestamp`.

/** What Next.js gives the constructor of a `cacheHandler`. */
export interface HandlerContext {
  dev?: boolean | undefined;
  /** The `server` folder of the build. */
  serverDistDir?: string | undefined;
  _requestHeaders?: Record<string, string | string[] | undefined> | undefined;
}

export interface CacheControl {
  revalidate: number | false;
  expire?: number | undefined;
}

/** A page, a route handler's response, an image, or the result of a `fetch` or of `unstable_cache`. */
export interface NextValue {
  kind: string;
  headers?: Record<string, unknown> | undefined;
  revalidate?: number | false | undefined;
  postponed?: string | undefined;
  body?: Uint8Array | undefined;
  buffer?: Uint8Array | undefined;
  rscData?: Uint8Array | undefined;
  segmentData?: Map<string, Uint8Array> | undefined;
}

export interface GetContext {
  kind: string;
  revalidate?: number | false | undefined;
  tags?: string[] | undefined;
  /** The tags of the route that is reading, which `revalidatePath` invalidates. */
  softTags?: string[] | undefined;
  isFallback?: boolean | undefined;
  isRoutePPREnabled?: boolean | undefined;
}

export interface SetContext {
  tags?: string[] | undefined;
  cacheControl?: CacheControl | undefined;
}

export interface HandlerValue {
  lastModified: number;
  /** `null` is a page that was not found. */
  value: NextValue | null;
  cacheControl?: CacheControl | undefined;
}

/** For how long a revalidated value may still be served. Without it, the answer is not at all. */
export interface Durations {
  expire?: number | undefined;
}

/**
 * What Next.js calls on a `cacheHandler`.
 *
 * @example
 * const handler: NextCacheHandler = new CacheHandler({});
 * await handler.revalidateTag("posts");
 */
export interface NextCacheHandler {
  get(key: string, ctx: GetContext): Promise<HandlerValue | null>;
  set(key: string, data: NextValue | null, ctx: SetContext): Promise<void>;
  revalidateTag(tags: string | string[], durations?: Durations): Promise<void>;
  resetRequestCache(): void;
}

/**
 * The class for `cacheHandler`. Next.js builds one or more instances for each request.
 *
 * @example
 * const CacheHandler: NextCacheHandlerClass = createNextCacheHandler({ stores, coordinator });
 */
export type NextCacheHandlerClass = new (context: HandlerContext) => NextCacheHandler;

/**
 * The result of a function with `"use cache"`.
 *
 * @example
 * const entry: UseCacheEntry | undefined = await handler.get(key, []);
 */
export interface UseCacheEntry {
  value: ReadableStream<Uint8Array>;
  tags: string[];
  /** When the function was called. */
  timestamp: number;
  stale: number;
  revalidate: number;
  expire: number;
}

/**
 * A member of `cacheHandlers`.
 *
 * @example
 * const handler: UseCacheHandler = createUseCacheHandler({ stores, coordinator });
 * await handler.updateTags(["posts"]);
 */
export interface UseCacheHandler {
  get(key: string, softTags: string[]): Promise<UseCacheEntry | undefined>;
  set(key: string, pendingEntry: Promise<UseCacheEntry>): Promise<void>;
  refreshTags(): Promise<void>;
  getExpiration(tags: string[]): Promise<number>;
  updateTags(tags: string[], durations?: Durations): Promise<void>;
}
