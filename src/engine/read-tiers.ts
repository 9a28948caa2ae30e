import type { Store } from "../contract/store.ts";
import type { GivenLoader } from "./arguments.ts";
import { emit } from "./events.ts";
import type { FlightPlan } from "./flights.ts";
import {
  isDoneWithMemory,
  type KeyRead,
  wasWrittenMeanwhile,
  withFinding,
  withLatestWrite,
} from "./key-read.ts";
import { type BoundNamespace, firstSharedTier } from "./namespace.ts";
import { fallBackDuringPause } from "./policies/stale-if-error.ts";
import { readDown, type TierSearch } from "./tiers/read-down.ts";

// Step 3 of the read path: which keys go to the tiers, the flights that take them there, and what comes of it.

/** Whether a key that memory did not answer at once has to be looked for in the tiers. */
export function needsTiers(
  ns: BoundNamespace,
  read: KeyRead,
  loader: GivenLoader | undefined,
  now: number,
): boolean {
  if (read.found.entry || (isDoneWithMemory(read) && ns.stores.length === 1)) return false;
  // If another caller is loading the key after a miss, it has just read the tiers, and this call can join its load.
  const load = read.state.loadFlight;
  const canJoinLoad = loader && !loader.isForced && load?.purpose === "miss" && now < load.deadline;
  return !canJoinLoad;
}

export function planTierRead(ns: BoundNamespace, loader: GivenLoader | undefined): FlightPlan {
  return {
    purpose: "read",
    timeLimit: ns.settings.storeTimeout * ns.stores.length,
    run(flights, reads) {
      const searches = flights.map((flight, at): TierSearch => {
        const read = reads[at] as KeyRead;
        const { inMemory } = read;
        const firstTierEntry = typeof inMemory === "string" ? undefined : inMemory;
        return { flight, fromTier: isDoneWithMemory(read) ? 1 : 0, firstTierEntry };
      });
      if (ns.fleet && firstSharedTier(ns) >= 0) {
        // An entry that is in memory only waits for the coordinator, and will probably need no other tier.
        const keys = searches
          .filter((search) => !search.firstTierEntry)
          .map(({ flight }) => flight.state.key);
        if (keys.length) ns.fleet.anticipate({ keys, tags: loader?.entrySettings.tags });
      }
      return readDown(ns, searches, !loader);
    },
  };
}

/** Decides whether what the tiers gave is a hit or a miss for this call, and tells `onEvent`. */
export function concludeTierRead(
  ns: BoundNamespace,
  read: KeyRead,
  loader: GivenLoader | undefined,
  now: number,
) {
  if (loader?.isForced) return asEntryToReplace(read);
  const current = withLatestWrite(ns, read, now);
  const found = loader ? fallBackDuringPause(ns, read.state, current.found, now) : current.found;

  if (ns.settings.onEvent) {
    const { key } = read.state;
    const { entry, tier = 0 } = found;
    const status = entry && now < entry.freshUntil ? "fresh" : "stale";
    emit(
      ns,
      entry ? { type: "hit", key, tier: (ns.stores[tier] as Store).name, status } : { type: "miss", key },
    );
  }
  return withFinding(current, found);
}

/** For `refresh`, what the tiers gave is no answer. It is only what the load replaces. */
function asEntryToReplace(read: KeyRead): KeyRead {
  const { entry, previous, tier, err } = read.found;
  return withFinding(read, {
    previous: wasWrittenMeanwhile(read) ? undefined : (entry ?? previous),
    tier,
    err,
  });
}
