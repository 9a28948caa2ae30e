// Stores and wrappers written for @unkey/cache, which knows nothing of our capabilities and so leaves their names free.
import { type CacheError, Namespace, TieredStore } from "@unkey/cache";
import { EncryptedStore, type StoreMiddleware, withEncryption, withMetrics } from "@unkey/cache/middleware";
import type { Entry, Store } from "@unkey/cache/stores";
import type { Result } from "@unkey/error";

declare class Plain<TNamespace extends string, TValue> implements Store<TNamespace, TValue> {
  name: string;
  get(namespace: TNamespace, key: string): Promise<Result<Entry<TValue> | undefined, CacheError>>;
  set(namespace: TNamespace, key: string, entry: Entry<TValue>): Promise<Result<void, CacheError>>;
  remove(namespace: TNamespace, key: string): Promise<Result<void, CacheError>>;
}

declare class OwnMethods<TNamespace extends string, TValue>
  extends Plain<TNamespace, TValue>
  implements Store<TNamespace, TValue>
{
  getMany(keys: number[]): Map<number, TValue>;
  setMany(namespace: TNamespace, values: Record<string, TValue>, ttl: number): Promise<boolean>;
  clear(): void;
  list<TKey>(prefix: RegExp, limit: number): Promise<TKey[]>;
  prune(olderThan: Date): number;
  backgroundWork(): void;
}

declare class OwnFields<TNamespace extends string, TValue>
  extends Plain<TNamespace, TValue>
  implements Store<TNamespace, TValue>
{
  identity: string;
  keyspace: number;
  isLocal(): boolean;
  immediate: boolean;
}

declare class OwnLists<TNamespace extends string, TValue>
  extends Plain<TNamespace, TValue>
  implements Store<TNamespace, TValue>
{
  getMany: number;
  setMany: null;
  clear: boolean;
  list: string[];
  get prune(): boolean;
  backgroundWork: Promise<void>[];
}

declare class OwnPrivates extends Plain<string, number> {
  private list: string[];
  private prune(): void;
  protected identity: string;
}

export const typed: Store<string, number>[] = [new Plain(), new OwnMethods()];

declare const encryptionKey: CryptoKey;
const ctx = { waitUntil() {} };
const ownWrapper: StoreMiddleware<string, number> = { wrap: (store) => store };
const metrics = withMetrics({ emit() {}, async flush() {} });
const encryption = await withEncryption<string, number>("key");

const [methods, fields, privates] = [
  new OwnMethods<string, number>(),
  new OwnFields<string, number>(),
  new OwnPrivates(),
] as const;
new Namespace<number>(ctx, {
  fresh: 1,
  stale: 2,
  stores: [
    methods,
    fields,
    new OwnLists<string, number>(),
    privates,
    new TieredStore(ctx, [methods, fields, privates]),
    new EncryptedStore({ store: privates, encryptionKey, encryptionKeyHash: "1" }),
    ownWrapper.wrap(methods),
    ownWrapper.wrap(fields),
    ownWrapper.wrap(privates),
    metrics.wrap(fields),
    encryption.wrap(privates),
    ...[methods, fields, privates].map(metrics.wrap),
  ],
});
