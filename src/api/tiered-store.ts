import type { Inner } from "../../middleware/wrap.ts";
import { recognizeCopies } from "../contract/copies.ts";
import { guardDerived, markOriginal } from "../contract/derived.ts";
import { CacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { type AnyStore, asEntry, type Entry, keyList, type Store } from "../contract/store.ts";
import {
  type BoundNamespace,
  bindNamespace,
  type Context,
  clear,
  firstFailure,
  type KeyedEntry,
  type ReadMethod,
  read,
  type Settings,
  withoutRecheck,
  writeEntries,
} from "../engine/index.ts";
import { type NamespaceOptions, settingsOf } from "./options.ts";

const resultOf = (err: CacheError | undefined): Result<void> => (err ? { err } : { val: undefined });

/** Half of a namespace's, so that a tier that hangs leaves the next one time to answer. */
const DEFAULT_STORE_TIMEOUT = 1000;

type Found = Entry<unknown> | CacheError | undefined;

/** Reads whole entries, by key. An entry that is kept only for `staleIfError` is one too, for the namespace outside. */
const READ_ENTRIES: ReadMethod<Map<string, Found>> = {
  givesValue: false,
  checkArguments: (keys) => ({ keys: [...new Set(keys as string[])], loader: undefined }),
  resultOf(_ns, reads) {
    const found = new Map<string, Found>();
    for (const { state, found: finding } of reads) {
      const entry = asEntry(finding.entry ?? finding.previous);
      found.set(state.key, entry ? withoutRecheck(entry) : finding.err);
    }
    return { val: found };
  },
};

/**
 * Several stores as one: it reads down them, backfills up, and writes to all. A `Namespace` does
 * this with its `stores` already; use this class to put one wrapper around several tiers.
 *
 * @example
 * const stores = [encryption.wrap(new TieredStore(ctx, [cloudflare, redis]))];
 */
export class TieredStore<TNamespace extends string, TValue> implements Store<TNamespace, TValue> {
  readonly name = "tiered";
  readonly keyspace: string;
  readonly isLocal: boolean;
  /** Present if every tier can clear. */
  declare readonly clear?: (namespace: TNamespace) => Promise<Result<void>>;
  readonly #ctx: Context;
  readonly #settings: Settings;

  /**
   * @param stores Fastest first. `undefined` members are skipped.
   * @param options `storeTimeout` is 1 s here, so that a tier that hangs leaves the next one time.
   */
  constructor(
    ctx: Context,
    stores: (AnyStore<TNamespace, TValue> | undefined)[],
    options?: Pick<NamespaceOptions, "storeTimeout" | "recheckAfter" | "onError">,
  ) {
    markOriginal(this, TieredStore.prototype);
    this.#ctx = ctx;
    this.#settings = settingsOf(
      {
        storeTimeout: options?.storeTimeout ?? DEFAULT_STORE_TIMEOUT,
        recheckAfter: options?.recheckAfter,
        onError: options?.onError,
      },
      stores,
    );
    const tiers = this.#settings.stores;
    // Encryption around this store authenticates the tenant of the tier that lasts longest.
    (this as Inner).tenant = (tiers.at(-1) as Inner | undefined)?.tenant;
    // A namespace around this store must not take the flights inside it for its own.
    this.keyspace = JSON.stringify([this.name, tiers[0]?.keyspace]);
    this.isLocal = tiers.every((tier) => tier.isLocal);
    (this as Inner).hasCopies = !this.isLocal && (tiers.length > 1 || (tiers[0] as Inner).hasCopies);
    (this as Inner).rationsRemovals = tiers.some((tier: Inner) => tier.rationsRemovals);
    if (tiers.every((tier) => tier.clear))
      this.clear = async (namespace) => resultOf(await clear(this.#bind(namespace)));
  }

  /** That of the first tier. Not a field, or logging this store would print a client's password. */
  get identity(): object {
    const [first] = this.#settings.stores.map(guardDerived);
    return first?.identity ?? first ?? this;
  }

  #bind(namespace: string): BoundNamespace {
    const ns = bindNamespace(namespace, this.#settings, this.#ctx);
    // The name is already as the stores know it.
    ns.storedAs = namespace;
    // Entries with dependencies are passed through. The namespace around this store checks them.
    ns.allowsDependentEntries = true;
    return ns;
  }

  async #read(namespace: string, keys: string[]) {
    const { val: found, err } = await read(this.#bind(namespace), READ_ENTRIES, keys);
    return keys.map((key) => (err ?? found.get(key)) as Entry<TValue> | CacheError | undefined);
  }

  async #write(namespace: string, pairs: [string, Entry<unknown> | undefined][]): Promise<Result<void>> {
    const ns = this.#bind(namespace);
    const entries = [...new Map(pairs)].map(([key, entry]): KeyedEntry => ({ key, entry }));
    return resultOf(firstFailure(ns, await writeEntries(ns, entries)));
  }

  async get(namespace: TNamespace, key: string): Promise<Result<Entry<TValue> | undefined>> {
    const [found] = await this.#read(namespace, [key]);
    return found instanceof CacheError ? { err: found } : { val: found };
  }

  async getMany(
    namespace: TNamespace,
    keys: string[],
  ): Promise<Result<(Entry<TValue> | CacheError | undefined)[]>> {
    return { val: await this.#read(namespace, keys) };
  }

  set(namespace: TNamespace, key: string, entry: Entry<TValue>): Promise<Result<void>> {
    return this.#write(namespace, [[key, entry]]);
  }

  setMany(namespace: TNamespace, entries: [string, Entry<TValue>][]): Promise<Result<void>> {
    return this.#write(namespace, entries);
  }

  remove(namespace: TNamespace, key: string | string[]): Promise<Result<void>> {
    return this.#write(
      namespace,
      keyList(key).map((each) => [each, undefined]),
    );
  }
}

recognizeCopies(TieredStore, "TieredStore");
