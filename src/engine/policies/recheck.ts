import { type Contents, contentsOf, type Envelope, isEnvelope } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { findingOf, packEntry } from "../entries.ts";
import type { Finding } from "../finding.ts";
import { type Flight, mayStore } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";
import { writeInBackground, writeTier } from "../tiers/write-tiers.ts";

// Without a coordinator, nothing tells this isolate that another has removed or replaced an entry in a shared tier.
// So a copy that was backfilled from there into a local tier is marked with a time. From then on, a read asks the
// shared tier again before it serves the copy.

/** After a failed recheck, the copy is served unchecked for this many times as long as the failure took. */
const PAUSE_FACTOR = 4;

export const isDueForRecheck = ({ recheckAt }: Contents, now: number): boolean =>
  recheckAt !== undefined && now >= recheckAt;

/** The entry as tier `to` should hold it, when it is backfilled from tier `from`. */
export function copyForBackfill(
  ns: BoundNamespace,
  entry: Entry<unknown>,
  from: number,
  to: number,
  now: number,
) {
  const isLocalCopy = ns.stores[to]?.isLocal && !ns.fleet;
  if (!isLocalCopy) return withoutRecheck(entry);
  // A copy of a local tier's entry keeps the mark that it has.
  if (ns.stores[from]?.isLocal) return entry;
  return withRecheckAt(entry, now + ns.settings.recheckAfter);
}

/** Whether an entry that a tier gave is a copy that must not be served before the tiers below have been asked. */
export const needsRecheck = (ns: BoundNamespace, tier: number, entry: Entry<unknown>, now: number) =>
  isDueForRecheck(contentsOf(entry), now) && ns.stores[tier]?.isLocal && tier < ns.stores.length - 1;

export interface LocalCopy {
  entry: Entry<unknown>;
  tier: number;
}

/**
 * Ends a recheck in which no shared tier gave the key. If one of them failed, the copy is kept and served. If they
 * all answered, the key has been removed there, and the copy goes too.
 */
export function keepOrDropCopy(ns: BoundNamespace, flight: Flight, copy: LocalCopy, below: Finding): Finding {
  const { state } = flight;
  const { err } = below;
  const now = Date.now();
  // A tier that refuses at once is asked again by the next read, and one that hangs does not hold up every read.
  const timeTaken = Math.max(0, ...ns.readTimes.filter((_, tier) => tier > copy.tier));
  const entry =
    err && withRecheckAt(copy.entry, now + Math.min(timeTaken * PAUSE_FACTOR, ns.settings.recheckAfter));
  if (mayStore(flight)) {
    state.latestEntry = entry;
    writeInBackground(ns, [writeTier(ns, copy.tier, [{ state, entry }])]);
  }
  return entry && flight.purpose === "read" ? { ...findingOf(entry, copy.tier, "valid", now), err } : below;
}

function withRecheckAt(entry: Entry<unknown>, recheckAt: number): Entry<unknown> {
  // An entry that ends before then needs no mark, unless sliding can put its end off.
  if (recheckAt >= (contentsOf(entry).slide?.[1] ?? 0) && recheckAt >= entry.staleUntil)
    return withoutRecheck(entry);
  const contents = isEnvelope(entry.value) ? entry.value : { value: entry.value };
  return packEntry({ ...contents, recheckAt }, entry.freshUntil, entry.staleUntil);
}

/** The entry as the shared tier gave it. */
export function withoutRecheck(entry: Entry<unknown>): Entry<unknown> {
  if (contentsOf(entry).recheckAt === undefined) return entry;
  const { recheckAt: _, ...envelope } = entry.value as Envelope;
  // Only `$cairn` and `value` are left in an envelope that was made for the mark alone.
  if (Object.keys(envelope).length > 2) return { ...entry, value: envelope };
  return packEntry(envelope, entry.freshUntil, entry.staleUntil);
}
