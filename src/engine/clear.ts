import type { CacheError } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import { waitForAll } from "../contract/timeouts.ts";
import { emit, firstFailure } from "./events.ts";
import { invalidate, needsCoordinator, obstacleToInvalidation } from "./invalidate.ts";
import { type KeyState, markWritesOvertaken, noteWrite } from "./key-state.ts";
import type { BoundNamespace } from "./namespace.ts";
import { callStore, withStoreTimeout } from "./tiers/store-call.ts";
import { writeQueueOf } from "./tiers/write-in-turn.ts";

const EVERYTHING = { prefix: "" };

/** Drops every entry of a namespace: by emptying its stores, or else by invalidating them all. */
export async function clear(ns: BoundNamespace): Promise<CacheError | undefined> {
  const { stores, settings } = ns;
  const unable = stores.find((store) => !store.clear);
  if (ns.fleet || (unable && !obstacleToInvalidation(ns))) return invalidate(ns, EVERYTHING);
  if (unable) return needsCoordinator(unable, "cannot clear");

  const deadline = Date.now() + stores.length * (settings.storeTimeout + settings.loadTimeout);
  const running = { namespaceId: ns.id, deadline };
  const errs: (CacheError | undefined)[] = [];
  ns.isolate.clears.add(running);
  replaceFlights(ns);
  // From the bottom up, so that no backfill brings an entry to a tier that is done.
  for (let tier = stores.length - 1; tier >= 0; tier--) {
    errs.push(await clearTier(ns, tier));
    replaceFlights(ns);
  }
  ns.isolate.clears.delete(running);

  const err = firstFailure(ns, errs);
  if (!err) emit(ns, { type: "invalidate", selector: EVERYTHING });
  return err;
}

/** Whether the namespace's stores are being emptied. */
export const isClearing = (ns: BoundNamespace, now: number): boolean =>
  [...ns.isolate.clears].some(({ namespaceId, deadline }) => namespaceId === ns.id && now < deadline);

async function clearTier(ns: BoundNamespace, tier: number): Promise<CacheError | undefined> {
  const store = ns.stores[tier] as Store;
  const { storeTimeout, loadTimeout } = ns.settings;
  // A write that is under way could arrive after the store has been emptied.
  const states = keysInUse(ns);
  await waitForAll(
    states.map((state) => writeQueueOf(ns, state, tier)?.lastWrite),
    storeTimeout,
  );
  states.forEach(markWritesOvertaken);

  const cleared = callStore(store, "", () => store.clear?.(ns.storedAs));
  // Clearing takes as long as the namespace is large, so it is given the time of a load.
  return (await withStoreTimeout(store, "", cleared, loadTimeout)).err;
}

/** Keeps the flights that are under way from storing what they bring. */
function replaceFlights(ns: BoundNamespace): void {
  for (const state of keysInUse(ns)) noteWrite(state, undefined);
}

const keysInUse = (ns: BoundNamespace): KeyState[] => [...ns.isolate.keys.of(ns.id).values()];
