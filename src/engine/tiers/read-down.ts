import type { CacheError } from "../../contract/error.ts";
import type { Entry } from "../../contract/store.ts";
import { findingOf } from "../entries.ts";
import { report } from "../events.ts";
import type { Finding } from "../finding.ts";
import { check } from "../invalidation/check.ts";
import type { Validity } from "../invalidation/validity.ts";
import { type Flight, mayStore } from "../key-state.ts";
import { append, filter } from "../lists.ts";
import type { BoundNamespace } from "../namespace.ts";
import { copyForBackfill, keepOrDropCopy, type LocalCopy, needsRecheck } from "../policies/recheck.ts";
import { readTier, type TierAnswer } from "./read-tier.ts";
import { writeInBackground, writeTier } from "./write-tiers.ts";

/** One key to look for in the tiers. */
export interface TierSearch {
  flight: Flight;
  /** The first tier to ask. */
  fromTier: number;
  /** What the first tier gave, if it was asked already but its entry could not be judged without waiting. */
  firstTierEntry?: Entry<unknown> | undefined;
}

/** How far the search for one key has come. */
interface Progress {
  search: TierSearch;
  found: Finding;
  /** A local tier's copy that may be served only if the shared tier cannot be asked. See `recheck.ts`. */
  dueCopy: LocalCopy | undefined;
}

/**
 * Reads down the tiers until each key has a valid entry, and backfills the tiers above the one that had it. A tier
 * that fails is passed over.
 *
 * @param callerSeesFailure Whether no load follows, so that the caller is given the failure of the first key that has
 * no entry. Every other failure is reported.
 */
export async function readDown(
  ns: BoundNamespace,
  searches: TierSearch[],
  callerSeesFailure = false,
): Promise<{ findings: Finding[] }> {
  const keys = searches.map((search): Progress => {
    const { previous, tier } = search.flight.before;
    return { search, found: { previous, tier }, dueCopy: undefined };
  });
  let failures: CacheError[] | undefined;

  for (let tier = 0; tier < ns.stores.length; tier++) {
    const open = filter(keys, ({ search, found }) => !found.entry && tier >= search.fromTier);
    if (!open.length) continue;
    const flights = open.map(({ search }) => search.flight);
    const isKnown = tier === 0 && open.every(({ search }) => search.firstTierEntry);
    const answers: TierAnswer[] = isKnown
      ? open.map(({ search }) => ({ entry: search.firstTierEntry }))
      : await readTier(ns, tier, flights);
    const checking = check(
      ns,
      flights,
      answers.map(({ entry }) => entry),
    );
    const validities = checking && (await checking);

    const now = Date.now();
    open.forEach((key, at) => {
      const { entry, err } = answers[at] as TierAnswer;
      if (err) failures = append(failures, err);
      if (!entry) key.found = withFailure(key.found, err);
      else if (needsRecheck(ns, tier, entry, now)) key.dueCopy ??= { entry, tier };
      else key.found = withEntry(key, entry, tier, validities?.[at] ?? "valid", now);
    });
    if (tier > 0) backfill(ns, tier, open, now);
  }

  const findings = keys.map(({ search, found, dueCopy }) =>
    dueCopy && !found.entry ? keepOrDropCopy(ns, search.flight, dueCopy, found) : found,
  );
  if (failures) {
    const seen = callerSeesFailure && findings.find(({ entry, err }) => err && !entry)?.err;
    for (const err of new Set(failures)) if (err !== seen) report(ns, err);
  }
  return { findings };
}

function withFailure(found: Finding, err: CacheError | undefined): Finding {
  // An entry that was tampered with, or that the schema refuses, is a miss. The tier itself works.
  const isMiss = !err || err.code === "tampered" || err.code === "invalid_value";
  return isMiss || found.err ? found : { ...found, err };
}

/** What is known of a key once a tier has given an entry for it. */
function withEntry(
  { search: { flight }, found }: Progress,
  held: Entry<unknown>,
  tier: number,
  validity: Validity,
  now: number,
) {
  if (flight.purpose !== "read" && !sparesLoad(flight, held, validity, now)) return found;
  const { entry, previous } = findingOf(held, tier, validity, now);
  if (entry) return { entry, tier, previous: found.previous, err: found.err };
  // Of two fallbacks, the upper tier's is kept.
  return previous && !found.previous ? { previous, tier, err: found.err } : found;
}

/** A load looks in the tiers for something better than the entry that it is to replace. A refresh needs a fresh one. */
function sparesLoad(
  { purpose, before }: Flight,
  entry: Entry<unknown>,
  validity: Validity,
  now: number,
): boolean {
  if (validity !== "valid" || (purpose === "stale" && entry.freshUntil <= now)) return false;
  return !before.previous || entry.freshUntil > before.previous.freshUntil;
}

/** Copies the entries that tier `from` has just given into the tiers above it, unless a write has replaced them. */
function backfill(ns: BoundNamespace, from: number, keys: Progress[], now: number): void {
  const hits = keys.flatMap(({ search: { flight }, found: { entry } }) =>
    entry && mayStore(flight) ? { state: flight.state, entry } : [],
  );
  if (!hits.length) return;
  for (const { state, entry } of hits) state.latestEntry = entry;
  for (let to = 0; to < from; to++) {
    const writes = hits.map(({ state, entry }) => ({
      state,
      entry: copyForBackfill(ns, entry, from, to, now),
    }));
    writeInBackground(ns, [writeTier(ns, to, writes, { fetchTime: ns.readTimes[from] ?? 0 })]);
  }
}
