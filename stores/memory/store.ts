import { markOriginal } from "../../src/contract/derived.ts";
import { contentsOf, isEnvelope } from "../../src/contract/envelope.ts";
import { assertOption, type CacheError, failure } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import { type Entry, type Immediate, keyList, type Listed, type Store } from "../../src/contract/store.ts";
import { countedSize } from "./budget.ts";
import type { MemoryStoreConfig } from "./config.ts";
import { estimateBytes, estimateQuickly } from "./estimate.ts";
import type { Limits, OnEvict, Table } from "./table.ts";
import { tableOf } from "./table-of.ts";

type Reader<TValue> = (namespace: string, key: string, isPeek?: boolean) => Entry<TValue> | undefined;

const DEFAULT_MAX_ITEMS = 10_000;
/** What the table itself takes for an entry. The shared budget counts it, and `maxBytes` does not. */
const ENTRY_OVERHEAD = 200;

const estimateEntry = (value: unknown, key: string) => estimateBytes(value) + estimateBytes(key);

/** The bytes that an entry counts for. Only a `maxBytes` that the user gave can make this throw. */
function measure<TValue>(
  key: string,
  entry: Entry<TValue>,
  { usesBudget, maxBytes }: Limits,
  sizeOf: (value: TValue, key: string) => number,
): number {
  if (usesBudget) return countedSize(ENTRY_OVERHEAD + estimateQuickly(entry.value) + estimateQuickly(key));
  if (maxBytes === Infinity) return 0;
  const { value } = contentsOf(entry);
  const size = Math.ceil((value === undefined ? estimateEntry : sizeOf)(value as TValue, key));
  if (size >= 0 && size <= maxBytes) return size;
  throw failure("limit", `An entry's size must be 0 to maxBytes, not ${size}`);
}

/** A copy of an entry in which the user's value is cloned. */
function cloned<TValue>(entry: Entry<TValue>, clone: (value: TValue) => TValue): Entry<TValue> {
  const { value } = contentsOf(entry);
  const copy = value === undefined ? value : clone(value as TValue);
  return { ...entry, value: (isEnvelope(entry.value) ? { ...entry.value, value: copy } : copy) as TValue };
}

/**
 * A bounded store in this isolate's memory, and the usual first tier. When it is full it evicts the
 * entry that saves the least time for its room. Values are shared by reference unless `clone` is set.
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
  readonly #immediate: Omit<Immediate<TValue>, "get"> & { get: Reader<TValue> };
  readonly #table: Table;
  readonly #onEvict: OnEvict;

  constructor({
    persistentMap = new Map(),
    unstableEvictOnSet,
    maxItems = unstableEvictOnSet?.maxItems || undefined,
    maxBytes,
    sizeOf = estimateEntry,
    onEvict,
    clone,
  }: MemoryStoreConfig<unknown, TValue> = {}) {
    const copy = (clone === true ? structuredClone : clone) as ((value: TValue) => TValue) | undefined;
    const limits: Limits = {
      maxItems: maxItems === undefined ? DEFAULT_MAX_ITEMS : maxItems,
      maxBytes: maxBytes === undefined ? Infinity : maxBytes,
      onEvict,
      usesBudget: maxItems === undefined && maxBytes === undefined,
    };
    assertOption(persistentMap?.has, "persistentMap", "a Map");
    assertOption(limits.maxItems >= 1, "maxItems", "1 or more");
    assertOption(limits.maxBytes >= 1, "maxBytes", "1 or more");
    assertOption(sizeOf?.call, "sizeOf", "a function");
    assertOption(!onEvict || onEvict.call, "onEvict", "a function");
    assertOption(!copy || copy.call, "clone", "true or a function");

    const table = tableOf(persistentMap);
    const get = table.get as Reader<TValue>;
    markOriginal(this, MemoryStore.prototype);
    this.identity = persistentMap;
    this.#table = table;
    this.#onEvict = onEvict;
    this.#immediate = {
      get,
      set(namespace, key, entry, cost) {
        try {
          const size = measure(key, entry, limits, sizeOf);
          table.set(namespace, key, copy ? cloned(entry, copy) : entry, size, limits, cost);
        } catch (thrown) {
          // The old value is out of date all the same.
          table.remove(namespace, key);
          throw thrown;
        }
      },
      remove: table.remove,
    };
    if (copy) {
      this.#immediate.get = (namespace, key, isPeek) => {
        const entry = get(namespace, key, isPeek);
        return entry && cloned(entry, copy);
      };
      // workerd refuses a `structuredClone` that is called as a method.
      this.#immediate.clone = (value) => (value === undefined ? value : copy(value));
    }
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
      for (const each of keyList(key)) this.#table.remove(namespace, each);
    });
  }

  /** Removes every entry of one namespace. `persistentMap.clear()` removes those of all. */
  clear(only: TNamespace): Promise<Result<void>> {
    return attempt(this.name, "", () => {
      for (const { namespace, key } of this.#table.addresses()) {
        if (namespace === only) this.#table.remove(namespace, key);
      }
    });
  }

  /** Each live entry, of one namespace or of all. Being listed does not count as a use. */
  async *list(only?: TNamespace): AsyncIterable<Listed<TValue>> {
    for (const { namespace, key } of this.#table.addresses()) {
      if (namespace === (only ?? namespace)) {
        const { val: entry, err } = await this.#read(namespace, key, true);
        if (err) throw err;
        if (entry) yield { namespace, key, entry };
      }
    }
  }

  /** Deletes all dead entries now, and counts them. Writes do the same a few at a time. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", () => this.#table.sweep(Date.now(), this.#onEvict));
  }

  #read(namespace: string, key: string, isPeek?: boolean): Promise<Result<Entry<TValue> | undefined>> {
    return attempt(this.name, key, () => {
      const entry = this.#immediate.get(namespace, key, isPeek);
      if (!entry || Date.now() < entry.staleUntil) return entry;
      this.#table.remove(namespace, key, this.#onEvict);
    });
  }
}

/** The methods as written, for a spy may replace them on the prototype. */
const { get: ownGet, set: ownSet, remove: ownRemove } = MemoryStore.prototype;
