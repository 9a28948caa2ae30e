import type { Inner } from "../../middleware/wrap.ts";
import type { CacheError } from "../contract/error.ts";
import { isClearing } from "./clear.ts";
import { expired } from "./entries.ts";
import { emit, firstFailure } from "./events.ts";
import { KEY_EXPIRED } from "./invalidation/changes.ts";
import { type KeyState, noteWrite } from "./key-state.ts";
import type { BoundNamespace } from "./namespace.ts";
import { rewriteTier, type WriteOutcome, writeTier } from "./tiers/write-tiers.ts";

/** Ends the fresh window of a key's entry. Gives the first failure, if there is one. */
export async function expireKey(ns: BoundNamespace, key: string): Promise<CacheError | undefined> {
  const state = ns.isolate.keys.hold(ns.id, key, Date.now());
  // A flight that starts before this call has ended may bring a fresh copy of the old value.
  const replaceFlights = () => noteWrite(state, state.latestEntry && expired(state.latestEntry));
  const errs: (CacheError | undefined)[] = [];

  replaceFlights();
  if (ns.fleet) {
    errs.push((await ns.fleet.record([KEY_EXPIRED + key])).err);
    replaceFlights();
  } else {
    // From the bottom up, so that no backfill brings a fresh copy to a tier that is done.
    for (let tier = ns.stores.length - 1; tier >= 0; tier--) {
      errs.push(await expireInTier(ns, tier, state));
      replaceFlights();
    }
  }
  ns.isolate.keys.release(state);

  const err = firstFailure(ns, errs);
  if (!err) emit(ns, { type: "expire", keys: [key] });
  return err;
}

function expireInTier(ns: BoundNamespace, tier: number, state: KeyState): WriteOutcome {
  // Writing an entry back could undo a `clear` that is under way. In a `TieredStore`, it could also copy an upper
  // tier's entry to a shared tier from which another isolate has removed it. A removal is always safe.
  const isRewriteUnsafe = isClearing(ns, Date.now()) || (ns.stores[tier] as Inner).hasCopies;
  if (isRewriteUnsafe) return writeTier(ns, tier, [{ state, entry: undefined }]);
  return rewriteTier(ns, tier, state, expired);
}
