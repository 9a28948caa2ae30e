/// <reference lib="esnext.disposable" preserve="true" />

import type { Cache, CacheNamespace } from "../contract/api.ts";
import { assertOption } from "../contract/error.ts";
import type { Context } from "../engine/index.ts";
import {
  boundNamespaceOf,
  IS_SUBCLASSED,
  isNamespaceHandle,
  type NamespaceHandle,
  WITH_CONTEXT,
} from "./handle.ts";
import { type Namespace, openNamespace } from "./namespace.ts";

/** The cache that `createCache` makes of these namespaces, with the key type of each. */
type CacheOf<TNamespaces> = {
  [TName in keyof TNamespaces]: TNamespaces[TName] extends Namespace<infer TValue, infer TKey>
    ? CacheNamespace<TValue, TKey>
    : never;
};

/** The method behind `await using`. */
async function dispose(this: object): Promise<void> {
  for (const namespace of Object.values(this)) await boundNamespaceOf(namespace).pending?.drain();
}

/** A cache with the same names as `members`, whose namespaces are what `open` makes of each. */
export function cacheOf<T>(members: Record<string, T>, open: (member: T, name: string) => unknown): object {
  // Replacing the members of a copy is faster than adding them one by one.
  const cache: Record<PropertyKey, unknown> = { ...members };
  for (const name in cache) {
    // biome-ignore lint/suspicious/noPrototypeBuiltins: in this form V8 drops the check, and reads members by position
    if (Object.prototype.hasOwnProperty.call(cache, name)) cache[name] = open(cache[name] as T, name);
  }
  cache[Symbol.asyncDispose ?? Symbol.for("Symbol.asyncDispose")] = dispose;
  return cache;
}

/**
 * Names namespaces and gives them their methods. With `await using`, leaving the block waits for
 * the cache's background work.
 *
 * @example
 * const cache = createCache({ user: new Namespace<User>(ctx, { stores, fresh: "1m", stale: "15m" }) });
 * const { val, err } = await cache.user.swr(id, findUser);
 */
export function createCache<
  TNamespaces extends Record<string, unknown>,
  _TName extends keyof TNamespaces = keyof TNamespaces,
>(
  namespaces: { [TName in keyof TNamespaces]: Namespace<TNamespaces[TName]> },
): Cache<TNamespaces> & AsyncDisposable;
/** As above, for namespaces with key types of their own. */
export function createCache<TNamespaces extends Record<string, { get(name: string, key: never): unknown }>>(
  namespaces: TNamespaces,
): CacheOf<TNamespaces> & AsyncDisposable;
export function createCache(namespaces: Record<string, unknown>): object {
  assertOption(namespaces, "the argument of createCache", "an object such as { user: new Namespace() }");
  return cacheOf(namespaces, openNamespace);
}

/**
 * A view of a module-level cache whose background work goes through this request's `ctx`.
 *
 * @example
 * const { val } = await withContext(cache, ctx).user.swr(id, findUser);
 */
export function withContext<TCache extends object>(cache: TCache, ctx: Context): TCache {
  assertOption(typeof ctx?.waitUntil === "function", "ctx", "an object with waitUntil");
  return cacheOf(cache as Record<string, unknown>, (member, name) =>
    plainHandleOf(member, name)[WITH_CONTEXT](ctx),
  ) as TCache;
}

/** Checks that a view can be made of a member of a cache. */
export function plainHandleOf(member: unknown, name: string): NamespaceHandle {
  assertOption(isNamespaceHandle(member), name, "a namespace from createCache");
  // A view would go around the subclass's methods, and so perhaps to other keys.
  assertOption(!member[IS_SUBCLASSED], name, "a plain Namespace; give a subclass its ctx when you build it");
  return member;
}
