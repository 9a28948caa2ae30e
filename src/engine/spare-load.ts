import type { Finding } from "./finding.ts";
import type { EndTurn } from "./invalidation/log.ts";
import type { Flight } from "./key-state.ts";
import type { GivenLoader } from "./loader-call.ts";
import { type BoundNamespace, firstSharedTier } from "./namespace.ts";
import { readDown } from "./tiers/read-down.ts";

export interface BeforeLoading {
  /** The flights that need no load after all, with their answers. */
  spared: Map<Flight, Finding>;
  /** Present if the coordinator has the other isolates wait for this one's load. */
  endTurn: EndTurn | undefined;
}

/** Tries to spare the origin a load: a lower tier may have a fresher entry, or another isolate may be loading one. */
export async function lookBeforeLoading(
  ns: BoundNamespace,
  flights: Flight[],
  loader: GivenLoader,
): Promise<BeforeLoading> {
  const { purpose } = flights[0] as Flight;
  const spared = new Map<Flight, Finding>();
  const missing = () => flights.filter((flight) => !spared.has(flight));
  const missingKeys = () => missing().map(({ state }) => state.key);

  async function lookFor(wanted: Flight[], fromTier: (flight: Flight) => number): Promise<void> {
    const { findings } = await readDown(
      ns,
      wanted.map((flight) => ({ flight, fromTier: fromTier(flight) })),
    );
    for (const [at, found] of findings.entries()) if (found.entry) spared.set(wanted[at] as Flight, found);
  }

  if (purpose === "stale" && ns.stores.length > 1)
    await lookFor(flights, ({ before }) => (before.tier ?? 0) + 1);
  if (!ns.fleet) return { spared, endTurn: undefined };

  const firstShared = firstSharedTier(ns);
  if (purpose === "miss" && firstShared < 0) {
    // A value that was written while the call waited counted as a miss if only the coordinator could vouch for it.
    // With a shared tier, `stillMissing` finds such a value.
    const written = flights.filter(({ state }) => state.latestEntry);
    if (written.length) await lookFor(written, () => 0);
  }
  if (!missing().length) return { spared, endTurn: undefined };

  const endTurn = await ns.fleet.awaitTurn({
    keys: missingKeys(),
    tags: loader.entrySettings.tags,
    canUseOthers: firstShared >= 0 && purpose !== "forced",
    async stillMissing() {
      await lookFor(missing(), () => firstShared);
      return missingKeys();
    },
  });
  return { spared, endTurn };
}
