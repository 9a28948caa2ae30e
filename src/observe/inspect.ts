import type { CacheNamespace } from "../contract/api.ts";
import { contentsOf, type Dependency, staleEndOf } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import { asEntry, type Entry, type Store } from "../contract/store.ts";
import {
  callStore,
  checkStoredEntry,
  isUsable,
  keyOf,
  NEVER,
  needsRecheck,
  withStoreTimeout,
} from "../engine/index.ts";
import { type CheckedEntry, checkEntries } from "./check-entries.ts";
import { type ObservedNamespace, observedNamespaceOf } from "./namespaces.ts";
import { stateOf } from "./state.ts";
import type { Cause } from "./verdict.ts";

/** What one tier holds for a key. */
export interface TierInspection<TValue = unknown> {
  /** The name of the store. */
  tier: string;
  /**
   * - `fresh`, `stale`: a read would serve it.
   * - `kept`: past `stale`, and served only if the loader fails, for `staleIfError`.
   * - `due`: a copy that is older than `recheckAfter`. A read asks the tiers below, and serves it only if they fail.
   * - `invalidated`: a later `set`, `remove`, `invalidate` or `clear` names it, or an entry that it depends on.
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
    | "due"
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
    /** What its loader read through `withDependencies`. Without `keys`, it depends on the whole namespace. */
    dependsOn?: { namespace: string; keys?: string[] }[];
  };
  /** The change that has dropped the entry or made it stale, or the dependency that is unproven. */
  cause?: Cause;
  err?: CacheError;
}

/** What `inspect` gives. */
export interface Inspection<TValue = unknown> {
  namespace: string;
  key: string;
  /** Fastest first. A read is answered by the first that is `fresh` or `stale`. */
  tiers: TierInspection<TValue>[];
}

function describeEntry(entry: Entry<unknown>, { showsValue }: { showsValue: boolean }) {
  const { value, tags, dependsOn } = contentsOf(entry);
  const now = Date.now();
  const deadline = (time: number) => (time >= NEVER ? Infinity : time);
  const timeLeft = (time: number) => Math.max(deadline(time) - now, 0);
  return {
    value: showsValue ? value : undefined,
    tags: Array.isArray(tags) ? [...tags] : [],
    freshUntil: deadline(entry.freshUntil),
    staleUntil: deadline(staleEndOf(entry)),
    keptUntil: deadline(entry.staleUntil),
    freshFor: timeLeft(entry.freshUntil),
    staleFor: timeLeft(staleEndOf(entry)),
    keptFor: timeLeft(entry.staleUntil),
    ...(dependsOn && isUsable(entry, -Infinity) && { dependsOn: dependsOn.map(describeDependency) }),
  };
}

const describeDependency = ({ namespace, entries }: Dependency) =>
  entries ? { namespace, keys: entries.map(({ key }) => key) } : { namespace };

/** What a read would make of the entry that a tier gave. */
async function assessEntry(
  observed: ObservedNamespace,
  tier: number,
  key: string,
  entry: Entry<unknown>,
): Promise<Omit<TierInspection, "tier" | "latency">> {
  const { ns, readsDependents } = observed;
  const store = ns.stores[tier] as Store;
  const { schema } = ns.settings;
  const refused = { state: "invalid", entry: describeEntry(entry, { showsValue: false }) } as const;
  if (!isUsable(entry, -Infinity, readsDependents)) return refused;
  if (schema && !store.isLocal) {
    const { err } = await checkStoredEntry(schema, entry, { key, tier: store.name });
    if (err) return { ...refused, err };
  }

  try {
    const checked = (await checkEntries(observed, [{ key, entry }]))[0] as CheckedEntry;
    const now = Date.now();
    const state = stateOf(ns, checked, now);
    const isDue = checked.status === "valid" && state !== "dead" && needsRecheck(ns, tier, entry, now);
    return {
      state: isDue ? "due" : state,
      entry: describeEntry(checked.entry, { showsValue: true }),
      ...(checked.cause && { cause: checked.cause }),
    };
  } catch (thrown) {
    return {
      state: "unchecked",
      entry: describeEntry(entry, { showsValue: true }),
      err: thrown as CacheError,
    };
  }
}

/** Reads one tier directly, with no flight and no backfill. Gives its row, and the entry as the tier holds it. */
export async function inspectTier(
  observed: ObservedNamespace,
  tier: number,
  key: string,
): Promise<{ row: TierInspection; held?: Entry<unknown> }> {
  const { storedAs, stores, settings } = observed.ns;
  const store = stores[tier] as Store;
  const { immediate } = store;
  const start = performance.now();
  // A memory store's `get` would drop a dead entry.
  const reading = callStore(store, key, async () =>
    immediate ? { val: immediate.get(storedAs, key) } : store.get(storedAs, key),
  );
  const { val, err } = await withStoreTimeout(store, key, reading, settings.storeTimeout);
  const timing = { tier: store.name, latency: Math.round(performance.now() - start) };
  if (err) return { row: { ...timing, state: "failed", err } };
  const held = asEntry(val);
  if (!held) return { row: { ...timing, state: val ? "invalid" : "absent" } };
  return { row: { ...timing, ...(await assessEntry(observed, tier, key, held)) }, held };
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
  const observed = observedNamespaceOf(namespace);
  const { name, stores } = observed.ns;
  const text = keyOf(key);
  const results = await Promise.all(stores.map((_, tier) => inspectTier(observed, tier, text)));
  return { namespace: name, key: text, tiers: results.map(({ row }) => row as TierInspection<TValue>) };
}
