import { type Contents, contentsOf, type Envelope, isEnvelope } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { packEntry } from "../entries.ts";
import type { BoundNamespace } from "../namespace.ts";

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

/**
 * The copy to keep when the shared tier could not be asked. A tier that refuses at once is asked again by the next
 * read, and one that hangs does not hold up every read.
 */
export function postponeRecheck(ns: BoundNamespace, copy: Entry<unknown>, timeTaken: number, now: number) {
  return withRecheckAt(copy, now + Math.min(timeTaken * PAUSE_FACTOR, ns.settings.recheckAfter));
}

function withRecheckAt(entry: Entry<unknown>, recheckAt: number): Entry<unknown> {
  if (recheckAt >= entry.staleUntil) return withoutRecheck(entry);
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
