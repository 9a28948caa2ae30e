import { contentsOf } from "../contract/envelope.ts";
import { toCacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Entry } from "../contract/store.ts";
import { report } from "./events.ts";
import type { Finding, FlightResults } from "./finding.ts";
import { isInvalidOrExpired } from "./invalidation/check.ts";
import { type Flight, type LoadingFlight, mayStore } from "./key-state.ts";
import { append } from "./lists.ts";
import type { BoundNamespace } from "./namespace.ts";
import { newEntry } from "./new-entry.ts";
import { privateCopy } from "./policies/clone.ts";
import { requestBoundFailure } from "./policies/request-bound.ts";
import { type Write, writeAllTiers, writeInBackground } from "./tiers/write-tiers.ts";

/**
 * Step 6 of the read path: makes an entry of each loaded value, and writes it to the tiers unless a later write or an
 * invalidation has replaced it. The callers get the value either way, since their calls began before that change.
 */
export function storeLoaded(
  ns: BoundNamespace,
  flights: LoadingFlight[],
  outcomes: Result<unknown>[],
  startedAt: number,
  now: number,
): FlightResults {
  let writes: Write[] | undefined;
  const findings = flights.map((flight, at): Finding => {
    const { position, isSkipped } = flight.load;
    const { val, err } = outcomes[at] as Result<unknown>;
    const { previous, tier } = flight.before;
    if (err) return { previous, tier, err };

    let entry: Entry<unknown>;
    try {
      const value = privateCopy(ns, val);
      const dependsOn = flight.load.entrySettings.dependencies?.dependenciesOf(flight.state.key, previous);
      const { entrySettings } = flight.load;
      entry = newEntry(ns.settings, { value, entrySettings, position, startedAt, dependsOn }, now);
    } catch (thrown) {
      return { previous, tier, err: toCacheError(thrown) };
    }
    const cannotBeKept = requestBoundFailure(val, flight.state.key);
    if (cannotBeKept && !isSkipped) report(ns, cannotBeKept);
    if (cannotBeKept) return { entry, isRequestBound: true };

    const write = isSkipped ? undefined : writeOf(ns, flight, entry, now);
    if (write) writes = append(writes, write);
    return { entry };
  });
  if (!writes) return { findings };

  const tierOutcomes = writeAllTiers(ns, writes, { fetchTime: Math.max(now - startedAt, 0) });
  if (!tierOutcomes.some(Boolean)) return { findings };
  writeInBackground(ns, tierOutcomes);
  return { findings, stored: Promise.all(tierOutcomes) };
}

/** What the tiers should be told of a loaded entry, if anything. */
function writeOf(ns: BoundNamespace, flight: Flight, entry: Entry<unknown>, now: number): Write | undefined {
  const { state, number: flightNumber, before } = flight;
  if (!mayStore(flight) || isInvalidOrExpired(ns, state.key, contentsOf(entry))) return undefined;
  if (now < entry.staleUntil) return { state, entry, flightNumber };
  // An older load that ends later must not bring back what this one has found to be gone.
  state.lastReplacedFlight = flightNumber - 1;
  // An entry that is dead on arrival, such as a "not found", only has to displace the old one. A tier that could not
  // be read may hold one.
  return before.previous || before.err ? { state, entry: undefined, flightNumber } : undefined;
}
