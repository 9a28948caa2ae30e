import type { Result } from "../contract/result.ts";
import { type Counts, count } from "./count.ts";
import type { HttpCache } from "./http-cache.ts";
import { changeSelected, clear, type ResponseSelector } from "./invalidate.ts";

/** The methods of a cache handler or middleware. Each resolves to `{ val }` or `{ err }`, and never rejects. */
export interface Controls {
  /**
   * Drops responses by `Cache-Tag`, path or prefix. On shared stores, tags and prefixes need a coordinator.
   *
   * @example
   * await handle.invalidate({ path: "/posts/1" });
   */
  invalidate: (selector: ResponseSelector) => Promise<Result<void>>;
  /**
   * As `invalidate`, but each response is still served while one request revalidates it. A response that may not be
   * served stale, such as one with `must-revalidate`, is dropped.
   *
   * @example
   * await handle.expire({ tags: ["posts"] });
   */
  expire: (selector: ResponseSelector) => Promise<Result<void>>;
  /** Drops every response. Needs a coordinator, or stores that can all clear. */
  clear: () => Promise<Result<void>>;
  /** Counts the responses that could be served now, in all and by tag. It reads each, from a store that can list. */
  count: () => Promise<Result<Counts>>;
}

/** Adds the methods to the function that takes the requests. */
export const withControls = <TServe extends object>(cache: HttpCache, serve: TServe): TServe & Controls =>
  Object.assign(serve, {
    invalidate: (selector: ResponseSelector) => changeSelected(cache, selector, "invalidate"),
    expire: (selector: ResponseSelector) => changeSelected(cache, selector, "expire"),
    clear: () => clear(cache),
    count: () => count(cache),
  });
