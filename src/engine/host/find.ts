import { contentsOf } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { expired } from "../entries.ts";
import { report } from "../events.ts";
import { type FlightPlan, startFlights } from "../flights.ts";
import { freshHit } from "../fresh-hit.ts";
import { lastKnown } from "../invalidation/check.ts";
import type { Validity } from "../invalidation/validity.ts";
import { beginRead, endRead, peekMemory } from "../key-read.ts";
import { type BoundNamespace, invalidationLogOf } from "../namespace.ts";
import { type ReadMethod, read } from "../read.ts";
import { readDown } from "../tiers/read-down.ts";

// This folder has the steps of a load one by one, for a host framework that computes values by itself between a `get`
// and a `set`. `src/adapters/host-cache.ts` puts them together. None of these functions rejects.

type Found = Entry<unknown> | undefined;

const ENTRIES: ReadMethod<Found[]> = {
  givesValue: false,
  checkArguments: (keys) => ({ keys: keys as string[], loader: undefined }),
  resultOf(ns, reads) {
    report(ns, reads.find(({ found }) => found.err && !found.entry)?.found.err);
    return { val: reads.map(({ found }) => found.entry) };
  },
};

/** The entry of each key, fresh or stale. No key may come twice. A failure is reported, and is a miss. */
export async function findEntries(ns: BoundNamespace, keys: string[]): Promise<Found[]> {
  const { val = [], err } = await read(ns, ENTRIES, keys);
  report(ns, err);
  return val;
}

/** As `findEntries` for one key, and safe in a view from `withConditions`. */
export async function findEntry(ns: BoundNamespace, key: string): Promise<Found> {
  const inMemory = peekMemory(ns, key);
  if (typeof inMemory === "object" && freshHit(ns, key, inMemory)) return inMemory;
  const [entry] = await findEntries(ns, [key]);
  // The read may have been shared with a caller who has other conditions.
  return entry && stillValid(ns, key, entry);
}

/** Checks an entry against all that this isolate has heard. It asks the coordinator only if that settles nothing. */
export async function stillValid(ns: BoundNamespace, key: string, entry: Entry<unknown>): Promise<Found> {
  const contents = contentsOf(entry);
  const known = lastKnown(ns, key, contents);
  return entryAs(known ?? (await invalidationLogOf(ns)?.check([{ key, contents }]))?.[0], entry);
}

/** What is left of an entry that has this validity. */
export function entryAs(validity: Validity | undefined, entry: Entry<unknown>): Found {
  if (validity === "invalid") return undefined;
  return validity === "expired" ? expired(entry) : entry;
}

/** Looks past stale entries for a fresh one, such as another isolate has just stored. It shares no other read. */
export async function findFreshEntry(ns: BoundNamespace, key: string, fromTier: number): Promise<Found> {
  const plan: FlightPlan = {
    // This is how a refresh looks in the tiers before it calls its loader: `readDown` then accepts only fresh entries.
    purpose: "stale",
    timeLimit: ns.settings.storeTimeout * ns.stores.length,
    run: (flights) =>
      readDown(
        ns,
        flights.map((flight) => ({ flight, fromTier })),
      ),
  };
  const now = Date.now();
  const keyRead = beginRead(ns, key, "not asked", now);
  const { findings } = await startFlights(ns, [keyRead], plan, now);
  endRead(ns, keyRead);
  return findings[0]?.entry;
}
