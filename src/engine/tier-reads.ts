import { contentsOf } from "../contract/envelope.ts";
import { CacheError } from "../contract/error.ts";
import type { Entry, Store } from "../contract/store.ts";
import { type Flight, isWanted } from "./flights.ts";
import { isBehind } from "./lanes.ts";
import { only } from "./only.ts";
import { accept, isUsable } from "./query.ts";
import { recheck } from "./schema.ts";
import { type BoundNamespace, invalidationLogOf, report } from "./scope.ts";
import { withStoreTimeout } from "./tier-call.ts";
import { unawaited, type Write, writeTier } from "./tier-writes.ts";

/** A tier's word on one key. `val` is an entry, nothing, or a failure of that key in a bulk call. */
type Answer = { val?: unknown; err?: CacheError | undefined };

/** What one tier holds for each flight, or will tell. One bulk call if it can. */
function fetchTier(scope: BoundNamespace, tier: number, flights: Flight[]): (Answer | Promise<Answer>)[] {
  const { storedAs } = scope;
  const store = scope.stores[tier] as Store;
  const { getMany } = store;
  const keys: string[] = [];
  // A number is a place in `keys`.
  const known = flights.map(({ slot, held }) =>
    !tier && held !== undefined ? held : isBehind(scope, slot, tier) ? slot.latest : keys.push(slot.key) - 1,
  );
  const bulk =
    getMany &&
    keys.length > 1 &&
    withStoreTimeout(scope, store, keys[0] as string, () => getMany.call(store, storedAs, keys));
  return known.map((found) => {
    if (typeof found !== "number") return { val: found };
    if (bulk) return bulk.then(({ val, err }) => ({ val: val?.[found], err }));
    // Each key has its own time, so that one that hangs does not cost the others their hits.
    return withStoreTimeout(scope, store, keys[found] as string, () =>
      store.get(storedAs, keys[found] as string),
    );
  });
}

/**
 * Reads down the tiers, from `top` for each flight, until each has an entry, and backfills the tiers
 * above. A tier that fails is passed over, and its failure is reported, unless the caller sees it:
 * with `isFinal` no load follows, so the first key that no tier had gives the caller its `err`.
 *
 * A flight that has a `previous` entry takes only a fresher one, and a refresh only a fresh one.
 */
export async function readDown(
  scope: BoundNamespace,
  flights: Flight[],
  top?: (flight: Flight) => number,
  isFinal?: boolean,
): Promise<void> {
  const { schema, storeTimeout } = scope.settings;
  let errs: Set<CacheError> | undefined;
  for (let tier = 0; tier < scope.stores.length; tier++) {
    const store = scope.stores[tier] as Store;
    const asking = only(flights, (flight) => !flight.entry && tier >= (top?.(flight) ?? 0));
    if (!asking.length) continue;
    const answers = fetchTier(scope, tier, asking);
    const held = answers[1] ? await Promise.all(answers) : [await answers[0]];

    const found: [Flight, Entry<unknown>][] = [];
    for (let at = 0; at < asking.length; at++) {
      const flight = asking[at] as Flight;
      const given = held[at]?.err ?? held[at]?.val;
      if (given instanceof CacheError) {
        errs ??= new Set();
        errs.add(given);
        // An entry that was tampered with is a miss, not an outage.
        if (given.code !== "tampered") flight.err ??= given;
        continue;
      }
      if (!isUsable(given, Date.now())) continue;
      // A copy, which may be passed on to other stores.
      const entry = { value: given.value, freshUntil: given.freshUntil, staleUntil: given.staleUntil };
      const { val, err } =
        schema && !store.isLocal
          ? await recheck(schema, entry, flight.slot.key, store.name, storeTimeout)
          : { val: entry };
      if (val) found.push([flight, val]);
      else report(scope, err);
    }
    if (!found.length) continue;

    const ledger = invalidationLogOf(scope);
    const verdicts =
      ledger &&
      (await ledger.check(
        found.map(([{ slot }, entry]) => ({ key: slot.key, contents: contentsOf(entry) })),
      ));
    const now = Date.now();
    const backfills: Write[] = [];
    for (const [at, [flight, entry]] of found.entries()) {
      const verdict = verdicts?.[at] ?? "valid";
      const toBeat = Math.max(flight.previous?.freshUntil ?? -1, flight.cause === "due" ? now : -1);
      if (flight.cause && (verdict !== "valid" || entry.freshUntil <= toBeat)) continue;
      accept(flight, entry, tier, verdict, now);
      if (flight.entry && tier && isWanted(flight)) {
        flight.slot.latest = flight.entry;
        backfills.push([flight.slot, flight.entry]);
      }
    }
    for (let above = 0; backfills.length && above < tier; above++)
      unawaited(scope, [writeTier(scope, above, backfills)]);
  }
  if (!errs) return;
  const seen = isFinal && flights.find((flight) => flight.err && !flight.entry)?.err;
  for (const err of errs) if (err !== seen) report(scope, err);
}
