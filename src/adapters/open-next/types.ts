// What OpenNext asks of its two overrides. These are written out so that the package compiles without OpenNext, and
// `test/open-next` checks that they fit its own.

/** Pages and route handlers' responses, the results of `fetch` and `unstable_cache`, and those of `"use cache"`. */
export type EntryType = "cache" | "fetch" | "composable";

/** The answer to a `get`. */
export interface Found<TValue = object> {
  value: TValue;
  /** In epoch milliseconds. OpenNext passes it to the tag cache, and Next.js takes the entry's age from it. */
  lastModified: number;
  shouldBypassTagCache?: boolean;
}

/** A tag that is revalidated. The times are epoch milliseconds, and only a soft revalidation has `stale`. */
export type TagWrite = string | { tag: string; stale?: number | undefined; expire?: number | undefined };

/**
 * The two overrides for `defineCloudflareConfig`. They work only as a pair.
 *
 * @example
 * const { incrementalCache, tagCache }: OpenNextCache = openNextCache(options);
 */
export interface OpenNextCache {
  incrementalCache: {
    name: string;
    /** The value is of whichever type OpenNext has stored. `never` lets this fit each of them. */
    get(key: string, type?: EntryType): Promise<Found<never> | null>;
    set(key: string, value: object, type?: EntryType): Promise<void>;
    delete(key: string): Promise<void>;
  };
  tagCache: {
    name: string;
    mode: "nextMode";
    hasBeenRevalidated(tags: string[], lastModified?: number): Promise<boolean>;
    isStale(tags: string[], lastModified?: number): Promise<boolean>;
    getLastRevalidated(tags: string[]): Promise<number>;
    writeTags(tags: TagWrite[]): Promise<void>;
  };
}
