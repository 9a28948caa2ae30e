import { createCache, withContext } from "../api/cache.ts";
import { Namespace } from "../api/namespace.ts";
import { dependingOn } from "../api/with-dependencies.ts";
import type { CacheNamespace, EntryOptions } from "../contract/api.ts";
import { guardDerived } from "../contract/derived.ts";
import { assertOption, type CacheError } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import { type Context, ENTRY_STALE_IF_ERROR } from "../engine/index.ts";
import { type HttpCacheOptions, type Rules, rulesOf } from "./options.ts";
import { asResponseNamespace } from "./response-namespace.ts";
import { withoutPurges } from "./spare-purges.ts";
import { type UrlHints, urlHintsOf } from "./url-hints.ts";

type Member = CacheNamespace<unknown>;

/** One HTTP cache: its options and its namespaces. It is cheap, and may be rebuilt on every request. */
export interface HttpCache {
  rules: Rules;
  stores: Store[];
  hints: UrlHints;
  /** Whether paths have generations, because the engine cannot invalidate on these stores. See `generation.ts`. */
  hasGenerations: boolean;
  /** Whether it was given `dependsOn`. */
  tracksDependencies: boolean;
  responses(ctx?: Context): Member;
  /** The responses that one tier holds. */
  responsesIn(store: Store): Member;
  /** The query rules are kept among the responses, but no response depends on one. See `query-rule.ts`. */
  queryRules(ctx?: Context): Member;
  /** The generations, which are on the shared tiers only. */
  generations(ctx?: Context): Member;
  /** The generations, for what the application itself invalidates. Only these removals may spend a purge. */
  revocableGenerations(): Member;
  /** Tells `onError` of a failure that no caller sees. */
  report(err: CacheError | undefined): Promise<void>;
}

export function createHttpCache(options: HttpCacheOptions, isMiddleware = false): HttpCache {
  const rules = rulesOf(options, isMiddleware);
  const { coordinator, storeTimeout, loadTimeout, onError, dependsOn } = options;
  const stores = (options.stores.filter(Boolean) as Store[]).map(guardDerived);
  assertOption(stores[0], "stores", "an array of one store or more");
  const tracksDependencies = dependsOn !== undefined;

  function open(name: string, tiers: Store[], staleIfError: number, ctx?: Context): Member {
    const settings = { stores: tiers, staleIfError, coordinator, storeTimeout, loadTimeout, onError };
    return createCache({ [name]: new Namespace(ctx, settings) })[name] as Member;
  }
  // The engine's `staleIfError` is what keeps an old response at hand, as `load.previous`. Each entry is given its own
  // time by `withKeepTime`, so the namespace sets no limit.
  const openResponses = (tiers: Store[]) => open(rules.name, tiers, Infinity);
  const openGenerations = (tiers: Store[], ctx?: Context) =>
    open(`${rules.name}:paths`, tiers.filter(isShared), 0, ctx);
  const track = (member: Member) =>
    tracksDependencies ? dependingOn(dependsOn, member, "dependsOn") : member;
  const conditions = { needsRecord: tracksDependencies, servesStale: rules.swr !== "off" };

  const untracked = openResponses(stores);
  const tracked = track(untracked);
  let withoutContext: Member | undefined;

  return {
    rules,
    stores,
    hints: urlHintsOf(stores[0], rules.name),
    hasGenerations: !coordinator && stores.some(isShared),
    tracksDependencies,
    responses(ctx) {
      if (ctx) return asResponseNamespace(inContext(tracked, ctx), conditions);
      withoutContext ??= asResponseNamespace(tracked, conditions);
      return withoutContext;
    },
    responsesIn: (store) => asResponseNamespace(track(openResponses([store])), conditions),
    queryRules: (ctx) => (ctx ? inContext(untracked, ctx) : untracked),
    generations: (ctx) => openGenerations(stores.map(withoutPurges), ctx),
    revocableGenerations: () => openGenerations(stores),
    async report(err) {
      try {
        if (err) await (onError ?? console.error)(err);
      } catch {
        // There is nobody left to tell.
      }
    },
  };
}

const isShared = (store: Store) => !store.isLocal;

const inContext = (member: Member, ctx: Context) => withContext({ member }, ctx).member;

/** The options of an entry that is kept for `keepTime` milliseconds after its stale window. */
export const withKeepTime = (keepTime: number, options: EntryOptions) => ({
  ...options,
  [ENTRY_STALE_IF_ERROR]: keepTime,
});
