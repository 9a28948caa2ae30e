import { boundNamespaceOf } from "../api/handle.ts";
import type { CacheNamespace } from "../contract/api.ts";
import { contentsOf, staleEndOf } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import { asEntry, type Entry, type Store } from "../contract/store.ts";
import type { BoundNamespace } from "../engine/index.ts";
import { callStore, checkStoredEntry, isUsable, keyOf, NEVER, withStoreTimeout } from "../engine/index.ts";
import { type Judged, judge } from "./standing.ts";
import { stateOf } from "./state.ts";

/** What one tier holds for a key. */
export interface TierInspection<TValue = unknown> {
  /** The name of the store. */
  tier: string;
  /**
   * - `fresh`, `stale`: a read would serve it.
   * - `kept`: past `stale`, and served only if the loader fails, for `staleIfError`.
   * - `invalidated`: a later `set`, `remove`, `invalidate` or `clear` names it.
   * - `unproven`: older than what is remembered of such changes, so a miss.
   * - `unchecked`: the coordinator could not be asked; see `err`.
   * - `invalid`: the schema refuses it (see `err`), or it is in a form that this namespace does not read.
   * - `dead`: past its last deadline, but the store still gave it.
   * - `absent`, `failed`: the tier has nothing, or could not tell; see `err`.
   */
  state:
    | "fresh"
    | "stale"
    | "kept"
    | "invalidated"
    | "unproven"
    | "unchecked"
    | "invalid"
    | "dead"
    | "absent"
    | "failed";
  /** How long the tier took, in whole milliseconds. */
  latency: number;
  entry?: {
    /** `undefined` for a remembered "not found", and for an `invalid` entry. */
    value: TValue | undefined;
    tags: string[];
    /** Epoch milliseconds, or `Infinity`. `keptUntil` is later than `staleUntil` by `staleIfError`. */
    freshUntil: number;
    staleUntil: number;
    keptUntil: number;
    /** The milliseconds from now to each of those; 0 once it has passed. */
    freshFor: number;
    staleFor: number;
    keptFor: number;
  };
  err?: CacheError;
}

/** What `inspect` gives. */
export interface Inspection<TValue = unknown> {
  namespace: string;
  key: string;
  /** Fastest first. A read is answered by the first that is `fresh` or `stale`. */
  tiers: TierInspection<TValue>[];
}

function describe(entry: Entry<unknown>, isValid: boolean): NonNullable<TierInspection["entry"]> {
  const { value, tags } = contentsOf(entry);
  const [freshUntil, staleUntil, keptUntil] = [entry.freshUntil, staleEndOf(entry), entry.staleUntil].map(
    (time) => (time >= NEVER ? Infinity : time),
  ) as [number, number, number];
  const now = Date.now();
  const left = (time: number) => Math.max(time - now, 0);
  return {
    value: isValid ? value : undefined,
    tags: Array.isArray(tags) ? [...tags] : [],
    freshUntil,
    staleUntil,
    keptUntil,
    freshFor: left(freshUntil),
    staleFor: left(staleUntil),
    keptFor: left(keptUntil),
  };
}

/** What a read would make of what a tier gave. */
async function assess(scope: BoundNamespace, store: Store, key: string, entry: Entry<unknown>) {
  const { schema } = scope.settings;
  if (!isUsable(entry, -Infinity)) return { state: "invalid", entry: describe(entry, false) } as const;
  if (schema && !store.isLocal) {
    const { err } = await checkStoredEntry(schema, entry, { key, tier: store.name });
    if (err) return { state: "invalid", entry: describe(entry, false), err } as const;
  }
  try {
    const [judged] = (await judge(scope, [{ key, entry }])) as [Judged];
    return { state: stateOf(scope, judged, Date.now()), entry: describe(judged.entry, true) } as const;
  } catch (thrown) {
    return { state: "unchecked", entry: describe(entry, true), err: thrown as CacheError } as const;
  }
}

/** Reads one tier, past the engine's flights and backfills. Gives its row, and the entry as it is held. */
export async function inspectTier(
  scope: BoundNamespace,
  store: Store,
  key: string,
): Promise<[TierInspection, held?: Entry<unknown>]> {
  const { storedAs } = scope;
  const { immediate } = store;
  const start = performance.now();
  // A memory store's `get` would drop a dead entry.
  const reading = callStore(store, key, async () =>
    immediate ? { val: immediate.get(storedAs, key) } : store.get(storedAs, key),
  );
  const { val, err } = await withStoreTimeout(store, key, reading, scope.settings.storeTimeout);
  const row = { tier: store.name, latency: Math.round(performance.now() - start) };
  if (err) return [{ ...row, state: "failed", err }];
  const held = asEntry(val);
  if (!held) return [{ ...row, state: val ? "invalid" : "absent" }];
  return [{ ...row, ...(await assess(scope, store, key, held)) }, held];
}

/**
 * What each tier holds for a key, and what a read would make of it. It backfills, loads and refreshes
 * nothing. A tier that fails is a row with its `err`; it rejects only for a wrong argument.
 *
 * @example
 * console.table((await inspect(cache.user, "42")).tiers);
 */
export async function inspect<TValue, TKey extends string>(
  namespace: CacheNamespace<TValue, TKey>,
  key: NoInfer<TKey>,
): Promise<Inspection<TValue>> {
  const scope = boundNamespaceOf(namespace);
  const text = keyOf(key);
  const tiers = await Promise.all(
    scope.stores.map(async (store) => (await inspectTier(scope, store, text))[0]),
  );
  return { namespace: scope.name, key: text, tiers: tiers as TierInspection<TValue>[] };
}
