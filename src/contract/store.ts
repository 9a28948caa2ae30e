import type { Capability, Method } from "./capability.ts";
import type { CacheError } from "./error.ts";
import type { Result } from "./result.ts";

/** A value with its deadlines, in epoch milliseconds. Entries are never mutated. */
export type Entry<TValue> = {
  value: TValue;
  /** Until then the value is served as it is; later it is also refreshed. */
  freshUntil: number;
  /** From then on the entry is dead, and the store may drop it. This includes the time that `staleIfError` adds. */
  staleUntil: number;
};

/** One entry of a listing. */
export type Listed<TValue = unknown> = { namespace: string; key: string; entry: Entry<TValue> };

/** A store's three operations without a promise. They throw on failure. */
export interface Immediate<TValue = unknown> {
  /** May give a dead entry, or the store's own record: read its three fields and pass it nowhere. */
  get(namespace: string, key: string): Entry<TValue> | undefined;
  /**
   * @param cost The milliseconds that it would take to get the value again: the time of its load, or of
   * a read from the lower tier that holds it. A store may use it to choose what to evict. It may be 0, as
   * the clock of a Worker stands still between I/O. Left out, it is unknown, and a held key may keep the
   * cost that it had.
   */
  set(namespace: string, key: string, entry: Entry<TValue>, cost?: number): void;
  remove(namespace: string, key: string): void;
  /**
   * Copies a user's value (not an entry or an envelope). It is present only if the store copies what it
   * keeps and gives, and the cache then copies a value for each caller that shares a load. It is
   * called without `this`.
   */
  clone?: { copy(value: TValue): TValue }["copy"] | undefined;
}

/** The members that every store has. */
export interface BasicStore<TNamespace extends string, TValue> {
  // Each method is declared twice, with a type parameter. TypeScript ignores the type parameters of overloads when it
  // checks an implementation, so a store for `@unkey/cache` may have errors without a `code`. Callers see the default.

  /** Names this tier in errors, metrics and `lookup`. */
  name: string;
  /** The entry, or `undefined` on a miss. */
  get<TError extends CacheError = CacheError>(
    namespace: TNamespace,
    key: string,
  ): Promise<Result<Entry<TValue> | undefined, NoInfer<TError>>>;
  get<TError extends CacheError = CacheError>(
    namespace: TNamespace,
    key: string,
  ): Promise<Result<Entry<TValue> | undefined, NoInfer<TError>>>;
  /** Replaces the entry. */
  set<TError extends CacheError = CacheError>(
    namespace: TNamespace,
    key: string,
    entry: Entry<TValue>,
  ): Promise<Result<void, NoInfer<TError>>>;
  set<TError extends CacheError = CacheError>(
    namespace: TNamespace,
    key: string,
    entry: Entry<TValue>,
  ): Promise<Result<void, NoInfer<TError>>>;
  /** Removes one key or several. A key that is absent is no failure. */
  remove<TError extends CacheError = CacheError>(
    namespace: TNamespace,
    key: string | string[],
  ): Promise<Result<void, NoInfer<TError>>>;
  remove<TError extends CacheError = CacheError>(
    namespace: TNamespace,
    key: string | string[],
  ): Promise<Result<void, NoInfer<TError>>>;
}

/**
 * A place that keeps entries. `name`, `get`, `set` and `remove` are all that it needs; the other
 * members are capabilities, which the cache uses where they are present.
 */
export interface Store<TNamespace extends string = string, TValue = unknown>
  extends BasicStore<TNamespace, TValue> {
  /**
   * The long-lived object behind this store: its `Map`, binding or client. Flights hang on it, so
   * they outlive a store that is rebuilt per request. Default: the store itself.
   */
  readonly identity?: Capability<this, object | undefined>;
  /** Tells apart stores of one identity that hold different entries: a table, a prefix, a key id. */
  readonly keyspace?: Capability<this, string | undefined>;
  /** True if only this isolate can see the entries, and they end with it. */
  readonly isLocal?: Capability<this, boolean | undefined>;
  /** Synchronous access. It makes a hit in the first tier as cheap as a `Map`'s. */
  readonly immediate?: Capability<this, Immediate<TValue> | undefined>;
  /** Reads in bulk, in the order of `keys`. An error in place of an entry fails that key alone. */
  getMany?: Capability<
    this,
    Method<
      [namespace: TNamespace, keys: string[]],
      Promise<Result<(Entry<TValue> | CacheError | undefined)[]>>
    >
  >;
  /** Writes in bulk. Of two entries for one key, the later wins. */
  setMany?: Capability<
    this,
    Method<[namespace: TNamespace, entries: [key: string, entry: Entry<TValue>][]], Promise<Result<void>>>
  >;
  /** Removes every entry of exactly this namespace. */
  clear?: Capability<this, Method<[namespace: TNamespace], Promise<Result<void>>>>;
  /** Each live entry once, of one namespace or of all, in no set order. A failure throws a `CacheError`. */
  list?: Capability<this, Method<[namespace?: TNamespace], AsyncIterable<Listed<TValue>>>>;
  /** Deletes dead entries, and counts them. */
  prune?: Capability<this, Method<[], Promise<Result<number>>>>;
  /**
   * Work that the store began by itself and has not finished, such as a flush. The cache asks after
   * each write, hands the promise to `waitUntil` and reports its `err`.
   */
  backgroundWork?: Capability<this, Method<[], Promise<Result<unknown>> | undefined>>;
}

/** A store for `@unkey/cache`, whose other members may have any name and type. */
export interface ForeignStore<TNamespace extends string, TValue> extends BasicStore<TNamespace, TValue> {
  /**
   * No store has this. TypeScript prefers an overload whose optional members are all present in the argument. Without
   * this one, a store of `any` would make `new Namespace` prefer its value type to that of the schema.
   */
  readonly "cairn-cache.absent"?: never;
}

/** What can be given as a store. */
export type AnyStore<TNamespace extends string = string, TValue = unknown> =
  Store<TNamespace, TValue> | ForeignStore<TNamespace, TValue>;

/** The keys of a `remove` call, as a list. */
export const keyList = (keys: string | string[]): string[] => (Array.isArray(keys) ? keys : [keys]);

/** Just the three fields of what a store gave, or `undefined` if that is no entry. */
export function asEntry(found: unknown): Entry<unknown> | undefined {
  const { value, freshUntil, staleUntil } = (found ?? {}) as Entry<unknown>;
  return typeof freshUntil === "number" && typeof staleUntil === "number"
    ? { value, freshUntil, staleUntil }
    : undefined;
}
