import type { Inner } from "../../middleware/wrap.ts";
import type { Boundary, CacheEvent } from "../contract/api.ts";
import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption, type CacheError } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import type { Schema } from "./schema.ts";
import type { FleetMember } from "./scope.ts";

/** How a namespace is set up. */
export interface NamespaceOptions<TValue = unknown> {
  /** The tiers, fastest first. `undefined` members are skipped. Default: a memory store of its own. */
  stores?: readonly (Store<string, TValue> | undefined)[];
  /** How long after a write the value is served without a refresh. Default: 30 s. */
  fresh?: Duration | Boundary;
  /** How long after a write the value is served at all; no shorter than `fresh`. Default: 5 min. */
  stale?: Duration | Boundary;
  /** How long after `stale` the old value still answers when the loader fails. Default: not at all. */
  staleIfError?: Duration | undefined;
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

/** A namespace's options, checked, with defaults and in milliseconds. */
export type Settings = ReturnType<typeof settingsOf>;

export const windowOf = (window: unknown, option: string): number | Boundary =>
  typeof window === "function" ? (window as Boundary) : milliseconds(window, option);

/** A boundary has no length until it is used. Then `fresh` is cut to `stale`. */
export function demandOrder(fresh: unknown, stale: unknown): void {
  const isReversed = typeof fresh === "number" && fresh > (stale as number);
  assertOption(!isReversed, "stale", "at least fresh: both count from the write");
}

const optional = (duration: Duration | undefined, option: string, otherwise = 0) =>
  duration === undefined ? otherwise : milliseconds(duration, option);

/** Checks the options. This runs for each namespace on each request, so it allocates little. */
export function settingsOf(options: NamespaceOptions, tiers: unknown) {
  const { jitter = 0, sliding, version, schema, coordinator, onError, onEvent } = options;

  assertOption(Array.isArray(tiers), "stores", "an array of stores");
  // A copy, as the caller may go on to change the list. A literal costs far less than `filter`.
  const stores: Store[] = tiers.length === 1 && tiers[0] ? [tiers[0]] : tiers.filter(Boolean);
  for (const store of stores as Partial<Store>[])
    assertOption(
      store.get && store.set && store.remove,
      "each of stores",
      "a store, with get, set and remove",
    );

  // A window that is named but undefined is an unset variable, not a wish for the default.
  let fresh = "fresh" in options ? windowOf(options.fresh, "fresh") : undefined;
  // A window that is left out makes room for the other one, or ends on the same boundary.
  const stale =
    "stale" in options
      ? windowOf(options.stale, "stale")
      : typeof fresh === "function"
        ? fresh
        : Math.max(fresh ?? 0, 3e5);
  fresh ??= typeof stale === "function" ? stale : Math.min(stale, 3e4);
  demandOrder(fresh, stale);

  const storeTimeout = optional(options.storeTimeout, "storeTimeout", 2000);
  const loadTimeout = optional(options.loadTimeout, "loadTimeout", 30_000);
  assertOption(storeTimeout && loadTimeout, "storeTimeout and loadTimeout", "above 0");
  assertOption(jitter >= 0 && jitter <= 1, "jitter", "a fraction from 0 to 1");
  if (sliding) {
    assertOption((sliding.growth ?? 1) >= 1, "sliding.growth", "1 or more");
    // It would write a copy back to a shared tier from which another isolate has removed the key.
    const isSafe = coordinator || !stores.some((store: Inner) => store.hasCopies);
    assertOption(
      isSafe,
      "sliding",
      "used with a coordinator, or with the tiers of a TieredStore listed in stores",
    );
  }
  if (version !== undefined)
    assertOption(typeof version === "string" || version === +version, "version", "text or a number");
  if (schema) assertOption(schema["~standard"], "schema", "a Standard Schema");
  if (coordinator) assertOption(coordinator.join, "coordinator", "one from cairn-cache/fleet");
  if (onError) assertOption(typeof onError === "function", "onError", "a function");
  if (onEvent) assertOption(typeof onEvent === "function", "onEvent", "a function");

  return {
    stores,
    fresh,
    stale,
    staleIfError: optional(options.staleIfError, "staleIfError"),
    notFound: optional(options.notFound, "notFound"),
    refreshAhead: optional(options.refreshAhead, "refreshAhead"),
    maxAge: sliding ? milliseconds(sliding.maxAge, "sliding.maxAge") : 0,
    growth: sliding?.growth ?? 1,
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
