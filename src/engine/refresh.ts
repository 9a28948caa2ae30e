import { contentsOf } from "../contract/envelope.ts";
import type { GivenLoader } from "./arguments.ts";
import { startFlights } from "./flights.ts";
import { type KeyRead, wasWrittenMeanwhile, withFinding } from "./key-read.ts";
import type { KeyState } from "./key-state.ts";
import { append } from "./lists.ts";
import type { BoundNamespace } from "./namespace.ts";
import { planLoad } from "./plan-load.ts";
import { isPaused } from "./policies/backoff.ts";
import { slideIfDue } from "./policies/sliding.ts";

/**
 * Step 4 of the read path: the background work that hits call for. A stale hit is refreshed, and so is a fresh one
 * within `refreshAhead` of its end. In a sliding namespace, a fresh hit may start its entry's windows anew.
 */
export function refreshIfDue(
  ns: BoundNamespace,
  reads: KeyRead[],
  loader: GivenLoader | undefined,
  now: number,
) {
  let due: KeyRead[] | undefined;
  for (const read of reads) {
    const { state, found } = read;
    const { entry, tier } = found;
    if (!entry || wasWrittenMeanwhile(read)) continue;
    if (now < entry.freshUntil) {
      if (now < (contentsOf(entry).due ?? Infinity)) continue;
      if (slideIfDue(ns, state, entry, now) || !ns.settings.refreshAhead) continue;
    }
    if (!loader || isLoading(state, now) || isPaused(ns, state, now)) continue;
    due = append(due, withFinding(read, { previous: entry, tier, err: found.err }));
  }
  if (loader && due) startFlights(ns, due, planLoad(ns, loader, "stale"), now);
}

const isLoading = ({ loadFlight }: KeyState, now: number) => !!loadFlight && now <= loadFlight.deadline;
