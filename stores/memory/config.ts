/**
 * The options of `MemoryStore`. `TMapValue` is whatever `persistentMap` was declared to hold, and
 * `TValue` is the cached value that the callbacks see.
 */
// biome-ignore lint/suspicious/noExplicitAny: the same default as the store's
export type MemoryStoreConfig<TMapValue = unknown, TValue = any> = {
  /**
   * Holds the entries, so that they outlive a store that is rebuilt per request. Its `size` counts
   * them and its `clear()` removes them; its keys and values are the store's own business.
   * Default: a new `Map`.
   */
  persistentMap?: Map<string, TMapValue> | undefined;
  /** The most entries kept, in all namespaces together. Default: 10,000. */
  maxItems?: number | undefined;
  /**
   * The most bytes kept, as `sizeOf` counts them. A larger entry is a `limit` error. Stores with neither
   * this nor `maxItems` share a fifth of the runtime's heap, and refuse no entry.
   */
  maxBytes?: number | undefined;
  /** The bytes that an entry counts for `maxBytes`. Default: an estimate from its key and value. */
  sizeOf?: ((value: TValue, key: string) => number) | undefined;
  /**
   * Hears, a microtask later, of each value that the store drops by itself: not of those removed,
   * cleared or overwritten. What it throws or rejects with is ignored.
   */
  onEvict?:
    | ((evicted: {
        namespace: string;
        key: string;
        value: TValue;
        reason: "capacity" | "expired";
      }) => unknown)
    | undefined;
  /**
   * Copies a value on each write and each read, so that changing it leaves the entry as it was.
   * `true` is `structuredClone`. Default: values are shared by reference.
   */
  clone?: boolean | ((value: TValue) => TValue) | undefined;
  /** The option of `@unkey/cache`. Its `maxItems` stands for `maxItems`; `frequency` is ignored. */
  unstableEvictOnSet?: { frequency?: number | undefined; maxItems: number } | undefined;
};
