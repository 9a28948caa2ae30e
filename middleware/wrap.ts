import { DEAD_ENTRY } from "../src/contract/dead-entry.ts";
import { guardDerived, markOriginal } from "../src/contract/derived.ts";
import { assertOption, type CacheError, failure, storeFailure } from "../src/contract/error.ts";
import { type Result, resultValue } from "../src/contract/result.ts";
import {
  type AnyStore,
  type BasicStore,
  type Entry,
  type Immediate,
  keyList,
  type Listed,
  type Store,
} from "../src/contract/store.ts";

/** Turns stores of one namespace and value type into stores of the same. Every `with…` function gives one. */
// biome-ignore lint/suspicious/noExplicitAny: the default of @unkey/cache, which existing code relies on
export type StoreMiddleware<TNamespace extends string = string, TValue = any> = {
  // In a call `TInside` is `any`, which takes both branches, so a store's other members may be of any type.
  // Inside a `wrap` of the user's own it is `true`, and `store` has the capabilities of a `Store`.
  // biome-ignore lint/suspicious/noExplicitAny: only `any` fits the constraint and also takes the second branch
  wrap: <TInside extends true = any>(
    store:
      | Store<TNamespace, TValue>
      | (TInside extends true ? Store<TNamespace, TValue> : BasicStore<TNamespace, TValue>),
  ) => Store<TNamespace, TValue>;
};

/** A `StoreMiddleware` for any store. The result has the types of the store that was wrapped. */
export interface Wrapper {
  wrap: <TNamespace extends string, TValue>(store: AnyStore<TNamespace, TValue>) => Store<TNamespace, TValue>;
}

/** What a read gives for one key. An error fails that key alone. */
export type Found = Entry<unknown> | CacheError | undefined;
export type Pair = [key: string, entry: Entry<unknown>];

/** What wrappers tell the wrappers around them. A layer that does not set one passes on the inner store's. */
interface Notes {
  /** How many wrappers that keep state are stacked here, so that each has its own. */
  depth?: number | undefined;
  /** What is put before every namespace, which encryption must authenticate with it. */
  tenant?: string | undefined;
  /** True if a read may give an upper tier's copy of an entry that is gone from a shared tier below. */
  hasCopies?: boolean | undefined;
  /** True if `remove` spends a quota that revocations need. The cache then tidies up with `DEAD_ENTRY` instead. */
  rationsRemovals?: boolean | undefined;
}

/** A store that may itself be a wrapper. */
export type Inner = Store & Notes;

/**
 * What one wrapper does. Single and bulk calls arrive in the same form, several keys only if the
 * inner store reads or writes in bulk. Every function throws on failure.
 */
export interface Layer extends Notes {
  read(namespace: string, keys: string[]): Promise<Found[]>;
  write(namespace: string, pairs: Pair[], keys: string[]): Promise<void>;
  remove(namespace: string, keys: string[]): Promise<void>;

  // These two carry keys and values, so they are hidden unless the layer translates them.
  immediate?: Immediate | undefined;
  list?: ((namespace?: string) => AsyncIterable<Listed>) | undefined;

  // These carry neither, so they go to the inner store unless the layer takes them.
  clear?: ((namespace: string) => Promise<Result<void>>) | undefined;
  prune?: () => Promise<Result<number>>;
  backgroundWork?: Store["backgroundWork"];

  /**
   * Names the mapping of a layer that changes which entry a key means. It is put before the keyspace, so
   * it must show where it ends, and what kind of layer it is of.
   */
  mapping?: string;
}

/** `Layer.read` of the inner store. */
export const readFrom = async (store: Store, namespace: string, keys: string[]): Promise<Found[]> =>
  keys.length > 1
    ? resultValue(await (store as Required<Store>).getMany(namespace, keys))
    : [resultValue(await store.get(namespace, keys[0] as string))];

/** `Layer.write` of the inner store. */
export const writeTo = async (store: Store, namespace: string, pairs: Pair[]): Promise<void> =>
  resultValue(
    await (pairs.length > 1
      ? (store as Required<Store>).setMany(namespace, pairs)
      : store.set(namespace, ...(pairs[0] as Pair))),
  );

/** `Layer.remove` of the inner store. */
export const removeFrom = async (store: Store, namespace: string, keys: string[]): Promise<void> =>
  resultValue(await store.remove(namespace, keys.length > 1 ? keys : (keys[0] as string)));

/** Takes away entries that a write was to replace. Unlike `removeFrom`, it need reach no further than a write. */
export async function displaceFrom(store: Inner, namespace: string, keys: string[]): Promise<void> {
  if (!store.rationsRemovals) return removeFrom(store, namespace, keys);
  const pairs = keys.map((key): Pair => [key, DEAD_ENTRY]);
  if (store.setMany) return writeTo(store, namespace, pairs);
  for (const pair of pairs) await writeTo(store, namespace, [pair]);
}

/**
 * The store that a layer makes of another. It has a capability only if the inner store does, and copies
 * no member that it does not know. `implements` fails when `Store` gains one that is not decided here.
 */
export class Wrapped<TNamespace extends string, TValue> implements Record<keyof Inner, unknown> {
  declare name: string;
  declare readonly keyspace: string | undefined;
  declare readonly isLocal: boolean | undefined;
  declare readonly depth: number | undefined;
  declare readonly tenant: string | undefined;
  declare readonly hasCopies: boolean | undefined;
  declare readonly rationsRemovals: boolean | undefined;
  declare readonly immediate: Store<TNamespace, TValue>["immediate"];
  declare readonly getMany: Store<TNamespace, TValue>["getMany"];
  declare readonly setMany: Store<TNamespace, TValue>["setMany"];
  declare readonly list: Store<TNamespace, TValue>["list"];
  declare readonly clear: Store<TNamespace, TValue>["clear"];
  declare readonly prune: Store["prune"];
  declare readonly backgroundWork: Store["backgroundWork"];
  readonly #store: Inner;
  readonly #layer: Layer;

  constructor(given: Inner, layerOf: (store: Inner) => Layer) {
    assertOption(given?.get, "store", "a store");
    markOriginal(this, Wrapped.prototype);
    const store = guardDerived(given);
    const layer = layerOf(store);
    const pass = (method: "clear" | "prune") =>
      store[method] &&
      ((namespace?: string) =>
        this.#call([""], async () =>
          resultValue<unknown>(
            await ((layer[method] ? layer : store) as Required<Layer>)[method]?.(namespace as string),
          ),
        ) as Promise<Result<never>>);

    this.#store = store;
    this.#layer = layer;
    this.name = store.name;
    this.keyspace = layer.mapping ? layer.mapping + (store.keyspace ?? "") : store.keyspace;
    this.isLocal = store.isLocal;
    this.depth = layer.depth ?? store.depth;
    this.tenant = layer.tenant ?? store.tenant;
    this.hasCopies = store.hasCopies;
    this.rationsRemovals = store.rationsRemovals;
    this.immediate = layer.immediate as this["immediate"];
    this.getMany = store.getMany && this.#getMany;
    this.setMany = store.setMany && this.#setMany;
    this.list = store.list && (layer.list as this["list"]);
    this.clear = pass("clear");
    this.prune = pass("prune");
    this.backgroundWork = layer.backgroundWork ?? store.backgroundWork?.bind(store);
  }

  /** That of the inner store. Not a field, or logging a wrapper would print a client's password. */
  get identity(): object {
    return this.#store.identity ?? this.#store;
  }

  /** The entry, or `undefined` on a miss. */
  async get(namespace: TNamespace, key: string): Promise<Result<Entry<TValue> | undefined>> {
    // Not through `#getMany`: this is the usual read, and each promise on its way is paid for.
    try {
      const [found] = await this.#layer.read(namespace, [key]);
      if (found instanceof Error) throw found;
      return { val: found as Entry<TValue> | undefined };
    } catch (thrown) {
      return { err: this.#blame(thrown, [key]) };
    }
  }

  /** Replaces the entry. */
  set(namespace: TNamespace, key: string, entry: Entry<TValue>): Promise<Result<void>> {
    return this.#setMany(namespace, [[key, entry]]);
  }

  /** Removes one key or several. */
  remove(namespace: TNamespace, key: string | string[]): Promise<Result<void>> {
    return this.#call(keyList(key), (keys) => this.#layer.remove(namespace, keys));
  }

  #getMany(namespace: string, keys: string[]) {
    return this.#call(
      keys,
      async (keys) =>
        (await this.#layer.read(namespace, keys)).map((found, at) =>
          found instanceof Error ? this.#blame(found, [keys[at]]) : (found as Entry<TValue> | undefined),
        ),
      [],
    );
  }

  #setMany(namespace: string, pairs: Pair[]) {
    return this.#call(
      pairs.map(([key]) => key),
      (keys) => this.#layer.write(namespace, pairs, keys),
    );
  }

  /** Runs `operation` if there are keys, and gives whatever it throws as an `err`. */
  async #call<T>(keys: string[], operation: (keys: string[]) => Promise<T>, none?: T): Promise<Result<T>> {
    try {
      return { val: keys.length ? await operation(keys) : (none as T) };
    } catch (thrown) {
      return { err: this.#blame(thrown, keys) };
    }
  }

  /** The caller gets a `CacheError` with a key of its own, never the key that a layer made of it. */
  #blame(thrown: unknown, keys: (string | undefined)[]): CacheError {
    const error = storeFailure(thrown, this.name, keys[0]);
    return keys.includes(error.key)
      ? error
      : failure(error.code, error.message, keys[0], error.tier, error.cause);
  }
}

/** Builds every wrapper, from the function that gives its layer for a store. */
export const wrapper = (layerOf: (store: Inner) => Layer): Wrapper => ({
  wrap: (store) => new Wrapped(store, layerOf),
});
