import type { GivenLoader } from "./arguments.ts";
import type { Finding, FlightResults } from "./finding.ts";
import type { FlightPlan } from "./flights.ts";
import type { Flight, LoadCause } from "./key-state.ts";
import { load } from "./load.ts";
import type { BoundNamespace } from "./namespace.ts";
import { readDown } from "./tiers/read-down.ts";

/** The work behind load flights. It goes to the origin only for the keys that nothing else can answer. */
export function planLoad(ns: BoundNamespace, loader: GivenLoader, cause?: LoadCause): FlightPlan {
  const purpose = cause ?? (loader.isForced ? "forced" : "miss");
  const { loadTimeout, storeTimeout } = ns.settings;
  // After a miss the tiers have just been read. But a stale hit has not looked below the tier that gave it.
  const tiersToRead = purpose === "stale" ? ns.stores.length - 1 : 0;
  return {
    purpose,
    timeLimit: loadTimeout + tiersToRead * storeTimeout,
    run: (flights, _reads, now) =>
      (tiersToRead ? refreshFromBelow : loadFromOrigin)(ns, flights, loader, now),
  };
}

function loadFromOrigin(ns: BoundNamespace, flights: Flight[], loader: GivenLoader, now: number) {
  return ns.settings.coordinator?.loadInTurn(ns, flights, loader) ?? load(ns, flights, loader, now);
}

/** Another isolate may have refreshed the keys already, and left them in a lower tier. */
async function refreshFromBelow(ns: BoundNamespace, flights: Flight[], loader: GivenLoader) {
  const searches = flights.map((flight) => ({ flight, fromTier: (flight.before.tier ?? 0) + 1 }));
  const { findings } = await readDown(ns, searches);
  return loadMissing(flights, findings, (rest) => loadFromOrigin(ns, rest, loader, Date.now()));
}

/** Completes what the tiers gave for some flights, by loading the keys that they had no entry for. */
export async function loadMissing(
  flights: Flight[],
  inTiers: Finding[],
  loadRest: (rest: Flight[]) => Promise<FlightResults>,
): Promise<FlightResults> {
  const rest = flights.filter((_, at) => !inTiers[at]?.entry);
  if (!rest.length) return { findings: inTiers };
  const { findings, stored } = await loadRest(rest);
  let next = 0;
  return { findings: inTiers.map((found) => (found.entry ? found : (findings[next++] as Finding))), stored };
}
