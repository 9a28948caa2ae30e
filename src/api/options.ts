import type { Inner } from "../../middleware/wrap.ts";
import type { Boundary, CacheEvent } from "../contract/api.ts";
import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption, type CacheError } from "../contract/error.ts";
import type { AnyStore, Store } from "../contract/store.ts";
import { type FleetMember, type Schema, type Settings, warnIfReversed, windowOf } from "../engine/index.ts";

const DEFAULT_FRESH = 30_000;
const DEFAULT_STALE = 300_000;
const DEFAULT_STORE_TIMEOUT = 2000;
const DEFAULT_LOAD_TIMEOUT = 30_000;
const DEFAULT_RECHECK_AFTER = 60_000;

/** How a namespace is set up. */
export interface NamespaceOptions<TValue = unknown> {
  /** The tiers, fastest first. `undefined` members are skipped. Default: a memory store of its own. */
  stores?: readonly (AnyStore<string, TValue> | undefined)[];
  /** How long after a write the value is served without a refresh. Default: 30 s. */
  fresh?: Duration | Boundary;
  /** How long after a write the value is served at all. A longer `fresh` is cut to this. Default: 5 min. */
  stale?: Duration | Boundary;
  /** How long after `stale` the old value still answers when the loader fails. Default: not at all. */
  staleIfError?: Duration | undefined;
  /**
   * How long a caller waits for the loader when `staleIfError` has an old value to give. The load goes on, and is
   * stored. Default: until the load ends.
   */
  softTimeout?: Duration | undefined;
  /** How long a loader's `undefined` is remembered. Default: not at all. */
  notFound?: Duration | undefined;
  /** Shortens each entry's windows at random, by up to this fraction (0 to 1). Default: 0. */
  jitter?: number | undefined;
  /** An `swr` hit this long before `fresh` ends refreshes in the background. Default: none does. */
  refreshAhead?: Duration | undefined;
  /**
   * A hit starts the windows anew, until the value is `maxAge` old. Each time, `growth` (1 or more)
   * multiplies the fresh window, so that hot keys are written less and less. Default: no sliding.
   */
  sliding?: { maxAge: Duration; growth?: number | undefined } | undefined;
  /**
   * Without a coordinator: how long a copy that was backfilled from a shared tier into a local one is used before
   * the shared tier is asked again. `Infinity` turns this off. Default: 1 min.
   */
  recheckAfter?: Duration | undefined;
  /** Part of every key: change it, and the old entries are left behind. */
  version?: string | number | undefined;
  /** A Standard Schema for values from the origin and from shared tiers. It must accept its own output. */
  schema?: Schema<TValue> | undefined;
  /** How long a store may take before it counts as failed. Default: 2 s. */
  storeTimeout?: Duration | undefined;
  /** How long a loader may take before it counts as failed. Default: 30 s. */
  loadTimeout?: Duration | undefined;
  /** Makes writes, invalidations and loads hold across isolates. See `cairn-cache/fleet`. */
  coordinator?: FleetMember | undefined;
  /** Hears the failures that no caller sees. Default: `console.error`. */
  onError?: ((err: CacheError) => unknown) | undefined;
  /** Hears hits, misses, loads, writes and invalidations. */
  onEvent?: ((event: CacheEvent) => unknown) | undefined;
}

/** Checks the options. A cache that is built per request runs this for each namespace, so it allocates little. */
export function settingsOf(options: NamespaceOptions, tiers: unknown): Settings {
  const { jitter = 0, version, schema, coordinator, onError, onEvent } = options;
  const stores = storesOf(tiers);

  // A window that is named but undefined is most likely an unset variable, and not a wish for the default.
  const givenFresh = "fresh" in options ? windowOf(options.fresh, "fresh") : undefined;
  const stale = "stale" in options ? windowOf(options.stale, "stale") : defaultStale(givenFresh);
  const fresh = givenFresh ?? defaultFresh(stale);
  warnIfReversed(fresh, stale);

  const storeTimeout = durationOr(DEFAULT_STORE_TIMEOUT, options.storeTimeout, "storeTimeout");
  const loadTimeout = durationOr(DEFAULT_LOAD_TIMEOUT, options.loadTimeout, "loadTimeout");
  assertOption(storeTimeout && loadTimeout, "storeTimeout and loadTimeout", "above 0");
  assertOption(jitter >= 0 && jitter <= 1, "jitter", "a fraction from 0 to 1");
  if (version !== undefined) {
    assertOption(typeof version === "string" || version === +version, "version", "text or a number");
  }
  if (schema) assertOption(schema["~standard"], "schema", "a Standard Schema");
  if (coordinator) assertOption(coordinator.join, "coordinator", "one from cairn-cache/fleet");
  if (onError) assertOption(typeof onError === "function", "onError", "a function");
  if (onEvent) assertOption(typeof onEvent === "function", "onEvent", "a function");

  return {
    stores,
    fresh,
    stale,
    staleIfError: durationOr(0, options.staleIfError, "staleIfError"),
    softTimeout: durationOr(Infinity, options.softTimeout, "softTimeout"),
    notFound: durationOr(0, options.notFound, "notFound"),
    refreshAhead: durationOr(0, options.refreshAhead, "refreshAhead"),
    recheckAfter: durationOr(DEFAULT_RECHECK_AFTER, options.recheckAfter, "recheckAfter"),
    sliding: options.sliding ? slidingOf(options.sliding, stores, coordinator) : undefined,
    jitter,
    version,
    schema,
    storeTimeout,
    loadTimeout,
    coordinator,
    onError,
    onEvent,
  };
}

function storesOf(tiers: unknown): Store[] {
  assertOption(Array.isArray(tiers), "stores", "an array of stores");
  // A copy, as the caller may go on to change the list. For the usual single store, a literal is far cheaper.
  const stores: Store[] = tiers.length === 1 && tiers[0] ? [tiers[0]] : tiers.filter(Boolean);
  for (const store of stores as Partial<Store>[]) {
    assertOption(
      store.get && store.set && store.remove,
      "each of stores",
      "a store, such as new RedisStore({ redis }), with get, set and remove",
    );
  }
  return stores;
}

// A window that is left out makes room for the one that is given, or ends on the same boundary.
const defaultStale = (fresh: number | Boundary = 0) =>
  typeof fresh === "function" ? fresh : Math.max(fresh, DEFAULT_STALE);
const defaultFresh = (stale: number | Boundary) =>
  typeof stale === "function" ? stale : Math.min(stale, DEFAULT_FRESH);

const durationOr = (otherwise: number, duration: Duration | undefined, option: string) =>
  duration === undefined ? otherwise : milliseconds(duration, option);

function slidingOf(
  sliding: NonNullable<NamespaceOptions["sliding"]>,
  stores: Inner[],
  coordinator: FleetMember | undefined,
): Settings["sliding"] {
  const growth = sliding.growth ?? 1;
  assertOption(growth >= 1, "sliding.growth", "1 or more");
  // A slide would write an upper tier's copy back to a shared tier from which another isolate has removed the key.
  const isSafe = coordinator || !stores.some((store) => store.hasCopies);
  assertOption(
    isSafe,
    "sliding",
    "used with a coordinator, or with the tiers of a TieredStore listed in stores",
  );
  const maxAge = milliseconds(sliding.maxAge, "sliding.maxAge");
  return maxAge ? { maxAge, growth } : undefined;
}
