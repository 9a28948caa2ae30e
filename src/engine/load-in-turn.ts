import type { GivenLoader } from "./arguments.ts";
import { inBackground } from "./background.ts";
import { type Finding, type FlightResults, NOTHING_FOUND } from "./finding.ts";
import type { Flight } from "./key-state.ts";
import { load } from "./load.ts";
import { type BoundNamespace, firstSharedTier } from "./namespace.ts";
import { loadMissing } from "./plan-load.ts";
import { readDown } from "./tiers/read-down.ts";

/**
 * A load in a namespace that has a coordinator. It waits for this isolate's turn, and loads only what another
 * isolate has not stored by then. The engine reaches it through the coordinator, so other caches do not carry it.
 */
export async function loadInTurn(
  ns: BoundNamespace,
  flights: Flight[],
  loader: GivenLoader,
): Promise<FlightResults> {
  const { purpose } = flights[0] as Flight;
  const firstShared = firstSharedTier(ns);
  const found = new Map<Flight, Finding>();
  const missing = () => flights.filter((flight) => !found.has(flight));
  const missingKeys = () => missing().map(({ state }) => state.key);

  async function lookFor(wanted: Flight[], fromTier: number): Promise<void> {
    const { findings } = await readDown(
      ns,
      wanted.map((flight) => ({ flight, fromTier })),
    );
    for (const [at, finding] of findings.entries())
      if (finding.entry) found.set(wanted[at] as Flight, finding);
  }

  if (purpose === "miss" && firstShared < 0) {
    // A value that was written while the call waited counted as a miss if only the coordinator could vouch for it.
    // With a shared tier, `stillMissing` finds such a value.
    const written = flights.filter(({ state }) => state.latestEntry);
    if (written.length) await lookFor(written, 0);
  }
  const endTurn = missing().length
    ? await ns.fleet?.awaitTurn({
        keys: missingKeys(),
        tags: loader.entrySettings.tags,
        canUseOthers: firstShared >= 0 && purpose !== "forced",
        async stillMissing() {
          await lookFor(missing(), firstShared);
          return missingKeys();
        },
      })
    : undefined;

  const inTiers = flights.map((flight) => found.get(flight) ?? NOTHING_FOUND);
  let results: FlightResults | undefined;
  try {
    results = await loadMissing(flights, inTiers, (rest) => load(ns, rest, loader, Date.now()));
    return results;
  } finally {
    // The isolates that wait for this one look in the shared tier, so its lease lasts until the values are there.
    // @safeguard lease-lasts-until-stored
    const stored = Promise.resolve(results?.stored);
    if (endTurn) inBackground(ns, stored.then(endTurn));
  }
}
