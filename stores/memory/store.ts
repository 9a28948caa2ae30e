import { markOriginal } from "../../src/contract/derived.ts";
import { contentsOf, isEnvelope } from "../../src/contract/envelope.ts";
import { assertOption, type CacheError, failure } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import { type Entry, type Immediate, keyList, type Listed, type Store } from "../../src/contract/store.ts";
import type { MemoryStoreConfig } from "./config.ts";
import { estimateBytes } from "./estimate.ts";
import { type Table, tableOf } from "./table.ts";

/** A copy of an entry in which the user's value is cloned. */
function cloned<TValue>(entry: Entry<TValue>, clone: (value: TValue) => TValue): Entry<TValue> {
  const { value } = contentsOf(entry);
  const copy = value === undefined ? value : clone(value as TValue);
  return { ...entry, value: (isEnvelope(entry.value) ? { ...entry.value, value: copy } : copy) as TValue };
}

/**
 * A bounded store in this isolate's memory, and the usual first tier. When it is full it evicts the
 * entry least likely to be used again. Values are shared by reference unless `clone` is set.
 *
 * @example
 * const persistentMap = new Map(); // at the top level, so that it outlives the request
 * const memory = new MemoryStore({ persistentMap, maxItems: 50_000 });
 */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache, which lets one store serve many namespaces
export class MemoryStore<TNamespace extends string = string, TValue = any>
  implements Store<TNamespace, TValue>
{
  readonly name = "memory";
  readonly isLocal = true;
  /** The `Map` that holds the entries. */
  declare readonly identity: object;
  readonly #immediate: {
    get(namespace: string, key: string, isPeek?: boolean): Entry<TValue> | undefined;
    set: Immediate<TValue>["set"];
    remove: Table[1];
    clone?: Immediate<TValue>["clone"];
  };
  readonly #onEvict: MemoryStoreConfig["onEvict"];
  readonly #sweep: Table[2];
  readonly #addresses: Table[4];

  constructor({
    persistentMap = new Map(),
    unstableEvictOnSet,
    maxItems = unstableEvictOnSet?.maxItems || 10_000,
    maxBytes = Infinity,
    sizeOf = estimateBytes,
    onEvict,
    clone,
  }: MemoryStoreConfig<unknown, TValue> = {}) {
    const copy = (clone === true ? structuredClone : clone) as ((value: TValue) => TValue) | undefined;
    assertOption(persistentMap?.has, "persistentMap", "a Map");
    assertOption(maxItems >= 1, "maxItems", "1 or more");
    assertOption(maxBytes >= 1, "maxBytes", "1 or more");
    assertOption(sizeOf?.call, "sizeOf", "a function");
    assertOption(!onEvict || onEvict.call, "onEvict", "a function");
    assertOption(!copy || copy.call, "clone", "true or a function");

    const [get, remove, sweep, add, addresses] = tableOf(persistentMap);
    markOriginal(this, MemoryStore.prototype);
    this.identity = persistentMap;
    this.#onEvict = onEvict;
    this.#sweep = sweep;
    this.#addresses = addresses;
    this.#immediate = {
      get: (copy
        ? (namespace: string, key: string, isPeek?: boolean) => {
            const entry = get(namespace, key, isPeek);
            return entry && cloned(entry as Entry<TValue>, copy);
          }
        : get) as Immediate<TValue>["get"],
      set(namespace, key, entry) {
        let size = 0;
        try {
          if (maxBytes < Infinity) {
            const { value } = contentsOf(entry);
            size = Math.ceil((value === undefined ? estimateBytes : sizeOf)(value as TValue, key));
            if (!(size >= 0 && size <= maxBytes)) {
              throw failure("limit", `An entry's size must be 0 to maxBytes, not ${size}`);
            }
          }
          if (copy) entry = cloned(entry, copy);
        } catch (thrown) {
          // The old value is out of date all the same.
          remove(namespace, key);
          throw thrown;
        }
        add(namespace, key, entry, size, maxItems, maxBytes, onEvict);
      },
      remove,
    };
    // workerd refuses a `structuredClone` that is called as a method.
    if (copy) this.#immediate.clone = (value) => (value === undefined ? value : copy(value));
  }

  /** Absent once a subclass or a spy has replaced `get`, `set` or `remove`, so that their code runs. */
  get immediate(): Immediate<TValue> | undefined {
    return this.get === ownGet && this.set === ownSet && this.remove === ownRemove
      ? this.#immediate
      : undefined;
  }

  /** The entry, or `undefined` if it is absent or dead. */
  get(namespace: TNamespace, key: string): Promise<Result<Entry<TValue> | undefined, CacheError>> {
    return this.#read(namespace, key);
  }

  /** Replaces the entry, evicting others to make room. If it fails, the old entry is gone too. */
  set(namespace: TNamespace, key: string, entry: Entry<TValue>): Promise<Result<void, CacheError>> {
    return attempt(this.name, key, () => this.#immediate.set(namespace, key, entry));
  }

  /** Removes one key or several. */
  remove(namespace: TNamespace, key: string | string[]): Promise<Result<void, CacheError>> {
    return attempt(this.name, "", () => {
      for (const each of keyList(key)) this.#immediate.remove(namespace, each);
    });
  }

  /** Removes every entry of one namespace. `persistentMap.clear()` removes those of all. */
  clear(only: TNamespace): Promise<Result<void>> {
    return attempt(this.name, "", () => {
      for (const [namespace, key] of this.#addresses()) {
        if (namespace === only) this.#immediate.remove(namespace, key);
      }
    });
  }

  /** Each live entry, of one namespace or of all. Being listed does not count as a use. */
  async *list(only?: TNamespace): AsyncIterable<Listed<TValue>> {
    for (const [namespace, key] of this.#addresses()) {
      if (namespace === (only ?? namespace)) {
        const { val: entry, err } = await this.#read(namespace, key, true);
        if (err) throw err;
        if (entry) yield { namespace, key, entry };
      }
    }
  }

  /** Deletes all dead entries now, and counts them. Writes do the same a few at a time. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", () => this.#sweep(Date.now(), this.#onEvict));
  }

  #read(namespace: string, key: string, isPeek?: boolean): Promise<Result<Entry<TValue> | undefined>> {
    return attempt(this.name, key, () => {
      const entry = this.#immediate.get(namespace, key, isPeek);
      if (!entry || Date.now() < entry.staleUntil) return entry;
      this.#immediate.remove(namespace, key, this.#onEvict);
    });
  }
}

/** The methods as written, for a spy may replace them on the prototype. */
const { get: ownGet, set: ownSet, remove: ownRemove } = MemoryStore.prototype;
