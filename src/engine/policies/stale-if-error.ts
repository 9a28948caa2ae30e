import { staleEndOf } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import type { Finding } from "../finding.ts";
import { check } from "../invalidation/check.ts";
import { type Flight, type KeyState, mayStore } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";
import { deadlineOf } from "../windows.ts";
import { isPaused } from "./backoff.ts";

// With `staleIfError`, the tiers keep an entry for some time after its stale window. A read does not serve it, but
// carries it along as `previous`, and falls back on it if the load fails.

/** The deadline that the tiers are given, and the true end of the stale window if that is earlier. */
export function deadlinesWithFallback(
  windowEnd: number,
  staleIfError: number,
): { staleUntil: number; staleEnd?: number } {
  const end = deadlineOf(windowEnd);
  return staleIfError ? { staleUntil: deadlineOf(end + staleIfError), staleEnd: end } : { staleUntil: end };
}

/** Whether `staleIfError` still allows an entry. */
export const mayFallBackOn = (ns: BoundNamespace, entry: Entry<unknown>, now: number): boolean =>
  now < Math.min(entry.staleUntil, staleEndOf(entry) + ns.settings.staleIfError);

/** Answers each failed load with the entry that it was to replace, unless that has been removed or invalidated. */
export async function fallBackOnPrevious(
  ns: BoundNamespace,
  flights: Flight[],
  findings: Finding[],
): Promise<Finding[]> {
  const fallbacks = findings.map(({ err, previous }) => err && previous);
  const validities = await check(ns, flights, fallbacks);
  return findings.map((found, at) => {
    const entry = fallbacks[at];
    if (!entry || validities?.[at] === "invalid" || !mayStore(flights[at] as Flight)) return found;
    return mayFallBackOn(ns, entry, Date.now()) ? { ...found, entry } : found;
  });
}

/** While the loads of a key are paused after a failure, its old entry answers without a load. */
export function fallBackDuringPause(
  ns: BoundNamespace,
  state: KeyState,
  found: Finding,
  now: number,
): Finding {
  const { entry, previous } = found;
  if (entry || !previous || !isPaused(ns, state, now) || !mayFallBackOn(ns, previous, now)) return found;
  return { ...found, entry: previous };
}
