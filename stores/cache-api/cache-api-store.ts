import { recognizeCopies } from "../../src/contract/copies.ts";
import { markOriginal } from "../../src/contract/derived.ts";
import { assertOption } from "../../src/contract/error.ts";
import type { Result } from "../../src/contract/result.ts";
import type { Entry, Listed, Store } from "../../src/contract/store.ts";
import type { CodecOptions } from "../base/codec.ts";
import { CacheEntries } from "./cache-entries.ts";
import type { WebCache } from "./responses.ts";

/** The options of `CacheApiStore`. */
export interface CacheApiStoreConfig extends CodecOptions {
  /** A standard `Cache`, or the promise from `caches.open(name)`. Requests share loads if they share this object. */
  cache: WebCache | PromiseLike<WebCache>;
}

/** Whether `keys()` works. A cache that is still a promise is judged by the runtime's own class. */
function hasKeys(cache: WebCache | PromiseLike<WebCache>): boolean {
  const { Cache } = globalThis as { Cache?: { prototype: WebCache } };
  // workerd, the runtime with `WebSocketPair`, has a `keys` that only throws.
  return !("WebSocketPair" in globalThis) && !!("then" in cache ? Cache?.prototype : cache)?.keys;
}

/** Keeps entries in a standard `Cache`: that of a browser, a service worker, Deno, Workers or undici. */
// biome-ignore lint/suspicious/noExplicitAny: as in every store, so that it fits any namespace
export class CacheApiStore<TNamespace extends string = string, TValue = any>
  implements Store<TNamespace, TValue>
{
  readonly name = "cache-api";
  /** The `cache` option. A `Cache` does not tell its name, so only the object tells two apart. */
  readonly identity: object;
  /** Removes a namespace's entries. Present where the cache has a working `keys()`, so not in Workers. */
  declare readonly clear?: (namespace: TNamespace) => Promise<Result<void>>;
  /** Lists live entries. Present with `clear`. */
  declare readonly list?: (namespace?: TNamespace) => AsyncIterable<Listed<TValue>>;
  /** Deletes dead entries, which a standard `Cache` never does by itself. Present with `clear`. */
  declare readonly prune?: () => Promise<Result<number>>;
  readonly #entries: CacheEntries<TNamespace, TValue>;

  constructor(config: CacheApiStoreConfig) {
    const cache = config?.cache;
    const { put, match, then } = Object(cache);
    assertOption((put && match) || then, "cache", "a Cache, such as the result of caches.open(name)");
    const entries = new CacheEntries<TNamespace, TValue>(cache, config);
    markOriginal(this, CacheApiStore.prototype);
    this.#entries = entries;
    this.identity = cache;
    // A cache that failed to open is the `err` of each call, and no unhandled rejection before the first.
    if ("then" in cache) cache.then(undefined, () => {});
    if (hasKeys(cache)) {
      this.clear = (namespace) => entries.clear(namespace);
      this.list = (namespace) => entries.list(namespace);
      this.prune = () => entries.prune();
    }
  }

  get(namespace: TNamespace, key: string): Promise<Result<Entry<TValue> | undefined>> {
    return this.#entries.get(namespace, key);
  }

  getMany(namespace: TNamespace, keys: string[]): Promise<Result<(Entry<TValue> | undefined)[]>> {
    return this.#entries.getMany(namespace, keys);
  }

  set(namespace: TNamespace, key: string, entry: Entry<TValue>): Promise<Result<void>> {
    return this.#entries.set(namespace, key, entry);
  }

  setMany(namespace: TNamespace, entries: [key: string, entry: Entry<TValue>][]): Promise<Result<void>> {
    return this.#entries.setMany(namespace, entries);
  }

  remove(namespace: TNamespace, key: string | string[]): Promise<Result<void>> {
    return this.#entries.remove(namespace, key);
  }
}

recognizeCopies(CacheApiStore, "CacheApiStore");
