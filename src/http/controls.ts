import type { Result } from "../contract/result.ts";
import { type Counts, count } from "./count.ts";
import type { HttpCache } from "./http-cache.ts";
import { clear, invalidate, type ResponseSelector } from "./invalidate.ts";

/** The methods of a cache handler or middleware. Each resolves to `{ val }` or `{ err }`, and never rejects. */
export interface Controls {
  /** Drops responses by `Cache-Tag`, path or prefix. On shared stores, tags and prefixes need a coordinator. */
  invalidate: (selector: ResponseSelector) => Promise<Result<void>>;
  /** Drops every response. Needs a coordinator, or stores that can all clear. */
  clear: () => Promise<Result<void>>;
  /** Counts the responses that could be served now, in all and by tag. It reads each, from a store that can list. */
  count: () => Promise<Result<Counts>>;
}

export const withControls = <TEntry extends object>(cache: HttpCache, entry: TEntry): TEntry & Controls =>
  Object.assign(entry, {
    invalidate: (selector: ResponseSelector) => invalidate(cache, selector),
    clear: () => clear(cache),
    count: () => count(cache),
  });
