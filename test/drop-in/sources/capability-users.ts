// Code written against the `Store` of the first release, which calls and implements its capabilities.
import type { CacheError, Result } from "cairn-cache";
import { type StoreMiddleware, withPrefix } from "cairn-cache/middleware";
import { type Entry, MemoryStore, type Store } from "cairn-cache/stores";
import { expectTypeOf } from "vitest";

declare const store: Store<"user", number>;
declare const entry: Entry<number>;

expectTypeOf(store.identity).toEqualTypeOf<object | undefined>();
expectTypeOf((await store.get("user", "a")).err).toEqualTypeOf<CacheError | undefined>();
expectTypeOf(store.keyspace).toEqualTypeOf<string | undefined>();
expectTypeOf(store.isLocal).toEqualTypeOf<boolean | undefined>();
expectTypeOf(store.immediate?.get("user", "a")).toEqualTypeOf<Entry<number> | undefined>();
expectTypeOf(await store.clear?.("user")).toEqualTypeOf<Result<void> | undefined>();
expectTypeOf(await store.setMany?.("user", [["a", entry]])).toEqualTypeOf<Result<void> | undefined>();
expectTypeOf((await store.getMany?.("user", ["a"]))?.val?.[0]).toEqualTypeOf<
  Entry<number> | CacheError | undefined
>();
expectTypeOf((await store.prune?.())?.val).toEqualTypeOf<number | undefined>();
expectTypeOf(store.backgroundWork?.()).toEqualTypeOf<Promise<Result<unknown>> | undefined>();
expectTypeOf(await store.clear?.call(store, "user")).toEqualTypeOf<Result<void> | undefined>();
expectTypeOf(await store.clear?.bind(store)("user")).toEqualTypeOf<Result<void> | undefined>();
expectTypeOf<Parameters<Required<Store>["getMany"]>>().toEqualTypeOf<[string, string[]]>();
expectTypeOf<ReturnType<Required<Store>["prune"]>>().toEqualTypeOf<Promise<Result<number>>>();
for await (const listed of store.list?.() ?? []) expectTypeOf(listed.entry.value).toEqualTypeOf<number>();

// @ts-expect-error: not a namespace of this store
store.clear?.("account");
// @ts-expect-error: keys are a list
store.getMany?.("user", "a");

export const everyName: Record<keyof Store, true> = {
  name: true,
  get: true,
  set: true,
  remove: true,
  identity: true,
  keyspace: true,
  isLocal: true,
  immediate: true,
  getMany: true,
  setMany: true,
  clear: true,
  list: true,
  prune: true,
  backgroundWork: true,
};

export async function clearAny<TStore extends Store>(any: TStore, wrapper: StoreMiddleware) {
  const keyspace: string | undefined = any.keyspace;
  return [keyspace, wrapper.wrap(any), (await any.clear?.("user"))?.err?.code];
}

interface Named extends Store<string, number> {
  label: string;
  clear(namespace: string): Promise<Result<void>>;
}
declare const named: Named;
expectTypeOf(named.keyspace).toEqualTypeOf<string | undefined>();

// The parameters get their types from `Store`.
export const logging: StoreMiddleware<string, number> = {
  wrap: (inner) => ({
    ...inner,
    identity: inner.identity ?? inner,
    get: (namespace, key) => inner.get(namespace, key),
    getMany: async (namespace, keys) =>
      (await inner.getMany?.(
        namespace,
        keys.map((key) => key.trim()),
      )) ?? { val: [] },
    async setMany(namespace, entries) {
      namespace = namespace.toLowerCase();
      entries = entries.slice(1);
      for (const [key, { value }] of entries) console.log(namespace.trim(), key.trim(), value.toFixed());
      return { val: undefined };
    },
    async *list(only) {
      yield* inner.list?.(only) ?? [];
    },
    clear:
      inner.clear && ((namespace) => inner.clear?.(namespace.trim()) ?? Promise.resolve({ val: undefined })),
  }),
};

export const stacked: StoreMiddleware<string, number> = {
  wrap(inner) {
    const prefixed = withPrefix("tenant").wrap(inner);
    expectTypeOf(prefixed).toEqualTypeOf<Store<string, number>>();
    inner = logging.wrap(prefixed);
    return inner;
  },
};

// @ts-expect-error: no store
logging.wrap({ name: "other" });

export const annotated: StoreMiddleware<string, number> = { wrap: (inner: Store<string, number>) => inner };
export const wrapped: Store<string, number>[] = [new MemoryStore<string, number>(), named].map(logging.wrap);
export const narrower: Store<"user", number> = named;
export const clearOne: Store["clear"] = async (namespace) => ({ val: void namespace.trim() });

export class Forwarding implements Store<string, number> {
  name = named.name;
  get = named.get;
  set = named.set;
  remove = named.remove;
  list = named.list;
  keyspace: Store["keyspace"] = named.keyspace;
  getMany: Store<string, number>["getMany"] = (namespace, keys) =>
    named.getMany?.(namespace, keys) ?? Promise.resolve({ val: [] });
}
