import { createCache, withContext } from "../api/cache.ts";
import { Namespace } from "../api/namespace.ts";
import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { guardDerived } from "../contract/derived.ts";
import { assertOption, type CacheError } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import type { Context } from "../engine/index.ts";
import { ENTRY_STALE_IF_ERROR } from "../engine/index.ts";
import { type HttpCacheOptions, type Rules, rulesOf } from "./options.ts";
import { withoutPurges } from "./spare-purges.ts";
import { type UrlHints, urlHintsOf } from "./url-hints.ts";

/** One HTTP cache. It is cheap, and may be rebuilt on every request. */
export interface HttpCache {
  rules: Rules;
  stores: Store[];
  hints: UrlHints;
  /** Whether paths have generations, because the engine cannot invalidate on these stores. */
  hasGenerations: boolean;
  /** The namespace of the responses, on all tiers or on `only` those. */
  responses(ctx?: Context, only?: Store[]): CacheNamespace<unknown>;
  /** The namespace of the generations, on the shared tiers. */
  generations(ctx?: Context): CacheNamespace<unknown>;
  /** The same, for what the application itself revokes. Only these removals may spend a purge. */
  revocableGenerations(): CacheNamespace<unknown>;
  /** Tells `onError` of a failure that no caller sees. */
  report(err: CacheError | undefined): Promise<void>;
}

export function createHttpCache(options: HttpCacheOptions, isMiddleware = false): HttpCache {
  const rules = rulesOf(options, isMiddleware);
  const { name } = rules;
  const { coordinator, storeTimeout, loadTimeout, onError } = options;
  const givenStores = (options.stores.filter(Boolean) as Store[]).map(guardDerived);
  const stores = givenStores.map(withoutPurges);
  const isShared = (store: Store) => !store.isLocal;
  const shared = stores.filter(isShared);
  assertOption(stores[0], "stores", "an array of one store or more");

  const namespace = (ctx: Context | undefined, tiers: Store[], staleIfError: number) =>
    new Namespace(ctx, { stores: tiers, staleIfError, coordinator, storeTimeout, loadTimeout, onError });
  const open = (as: string, each: Namespace<unknown>) =>
    createCache({ [as]: each })[as] as CacheNamespace<unknown>;
  // The engine's `staleIfError` is what keeps an old response at hand, as `load.previous`.
  // Each entry is given its own, so the namespace sets no limit.
  const responses = open(name, namespace(undefined, stores, Infinity));

  return {
    rules,
    stores,
    hints: urlHintsOf(stores[0], name),
    hasGenerations: !coordinator && shared.length > 0,
    responses(ctx, only) {
      if (only) return open(name, namespace(ctx, only, Infinity));
      return ctx ? withContext({ responses }, ctx).responses : responses;
    },
    generations: (ctx) => open(`${name}:paths`, namespace(ctx, shared, 0)),
    revocableGenerations: () => open(`${name}:paths`, namespace(undefined, givenStores.filter(isShared), 0)),
    async report(err) {
      try {
        if (err) await (onError ?? console.error)(err);
      } catch {
        // There is nobody left to tell.
      }
    },
  };
}

/** The options of an entry that is kept for `kept` milliseconds after its stale window. */
export const withKeepTime = (kept: number, options: EntryOptions) => ({
  ...options,
  [ENTRY_STALE_IF_ERROR]: kept,
});

/** The tag that every response for a path has. No `Cache-Tag` can spell it, since those end at a comma. */
export const pathTag = (path: string) => `,${path}`;

/**
 * One spelling for the paths that a router may decode alike, such as `/a@b` and `/a%40b`, so that invalidating
 * one reaches the others. It only groups responses, and never decides which one is served.
 */
export const canonical = (path: string): string =>
  path.includes("%")
    ? path.replace(/%[\da-f]{2}/gi, (escaped) => {
        const char = String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
        return /[!-~]/.test(char) ? char : escaped.toUpperCase();
      })
    : path;
