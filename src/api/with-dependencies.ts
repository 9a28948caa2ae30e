import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { BoundedMap } from "../contract/bounded-map.ts";
import { sharedByCopies } from "../contract/copies.ts";
import { assertOption } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import {
  type BoundNamespace,
  type Context,
  type DependencyStorage,
  DependencyTracker,
  isLoadRecord,
  makeFindable,
  obstacleToInvalidation,
  type ReadMethod,
} from "../engine/index.ts";
import { cacheOf, plainHandleOf } from "./cache.ts";
import { BOUND, boundNamespaceOf, NamespaceHandle, READ, WITH_CONTEXT } from "./handle.ts";

const TRACKER = Symbol.for("cairn-cache.tracker.1");

/** A member of a cache whose reads go through a `DependencyTracker`. */
class TrackedHandle extends NamespaceHandle {
  readonly [TRACKER]: DependencyTracker;

  constructor({ name, settings }: BoundNamespace, ctx: Context | undefined, tracker: DependencyTracker) {
    super(name, settings, ctx);
    this[TRACKER] = tracker;
    tracker.attach(this[BOUND]());
  }

  override [READ]<T>(
    method: ReadMethod<T>,
    keys: unknown,
    loader?: unknown,
    options?: EntryOptions,
  ): Promise<Result<T>> {
    return this[TRACKER].read(this[BOUND](), method, keys, loader, options);
  }

  override [WITH_CONTEXT](ctx: Context): NamespaceHandle {
    return new TrackedHandle(this[BOUND](), ctx, this[TRACKER]);
  }
}

/**
 * A view of a cache in which each load records the entries that it reads through the view. When one of those is set,
 * removed, invalidated or cleared, the entry that was built from it is a miss. When one is expired, that entry is stale.
 *
 * @param storage An `AsyncLocalStorage` that is used for nothing else.
 *
 * @example
 * const cache = withDependencies(createCache({ price, cart }), new AsyncLocalStorage());
 * await cache.cart.swr(id, async () => ({ tea: unwrap(await cache.price.swr("tea", findPrice)) }));
 * await cache.price.remove("tea"); // the cart goes too
 */
export function withDependencies<TCache extends object>(cache: TCache, storage: DependencyStorage): TCache {
  assertOption(typeof cache === "object" && cache, "the cache", "the result of createCache");
  assertOption(
    typeof storage?.run === "function" && typeof storage.getStore === "function",
    "storage",
    "a new AsyncLocalStorage() from node:async_hooks",
  );
  const members = new Map<string, BoundNamespace>();
  const tracker = new DependencyTracker(storage, (name) => members.get(name));
  storages.set(storage, true);

  return cacheOf(cache as Record<string, unknown>, (member, name) => {
    const original = boundNamespaceOf(plainHandleOf(member, name));
    const handle = trackedHandle(original, tracker);
    members.set(original.name, handle[BOUND]());
    // The cache that was given records nothing, but it can serve and inspect what the view has stored.
    if (!original.allowsDependentEntries) tracker.attach(original);
    return handle;
  }) as TCache;
}

/**
 * A namespace from outside a view, such as the HTTP cache's, whose loads record what they read through that view.
 *
 * @param option Names `view` in the error if it did not come from `withDependencies`.
 */
export function dependingOn<TValue>(
  view: unknown,
  member: CacheNamespace<TValue>,
  option: string,
): CacheNamespace<TValue> {
  const tracker = (Object.values(view ?? {})[0] as TrackedHandle | undefined)?.[TRACKER];
  assertOption(tracker, option, "a cache from withDependencies");
  return trackedHandle(boundNamespaceOf(member), tracker) as CacheNamespace<TValue>;
}

function trackedHandle(ns: BoundNamespace, tracker: DependencyTracker): TrackedHandle {
  const obstacle = obstacleToInvalidation(ns);
  // Another isolate's change would never reach the entries that depend on it.
  if (obstacle) throw new TypeError(`cairn-cache: ${ns.name} cannot have dependencies. ${obstacle.message}`);
  return new TrackedHandle(ns, ns.ctx, tracker);
}

/** How many storages are remembered. An application has one, unless it makes one for each request. */
const MAX_STORAGES = 100;

const storages = sharedByCopies("storages.1", () => new BoundedMap<DependencyStorage, true>(MAX_STORAGES));

const activeStorage = () => [...storages.keys()].find((storage) => isLoadRecord(storage.getStore()));

/** Stands for whichever storage holds the record of the present load. */
const anyStorage: DependencyStorage = {
  getStore: () => activeStorage()?.getStore(),
  run(record, callback) {
    const storage = activeStorage();
    return storage ? storage.run(record, callback) : callback();
  },
};

/**
 * A namespace that an adapter keeps to itself, such as a query cache's, made readable as a dependency: a loader of any
 * view that reads it records that. If the namespace cannot keep that promise, such a loader's entry is not stored.
 */
export function readableByLoaders<TValue>(member: CacheNamespace<TValue>): CacheNamespace<TValue> {
  const original = boundNamespaceOf(member);
  const handle = new TrackedHandle(
    original,
    original.ctx,
    new DependencyTracker(anyStorage, () => undefined),
  );
  makeFindable(handle[BOUND]());
  return handle as CacheNamespace<TValue>;
}
