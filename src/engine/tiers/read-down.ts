import { contentsOf } from "../../contract/envelope.ts";
import { CacheError } from "../../contract/error.ts";
import type { Entry } from "../../contract/store.ts";
import { findingOf } from "../entries.ts";
import { report } from "../events.ts";
import type { Finding } from "../finding.ts";
import { check } from "../invalidation/check.ts";
import type { Validity } from "../invalidation/validity.ts";
import { type Flight, isStillWanted } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";
import { copyForBackfill, isDueForRecheck, postponeRecheck } from "../policies/recheck.ts";
import { readTier, type TierAnswer } from "./read-tier.ts";
import { writeInBackground, writeTier } from "./write-tiers.ts";

/** One key to look for in the tiers. */
export interface TierSearch {
  flight: Flight;
  /** The first tier to ask. */
  fromTier: number;
  /** What the first tier gave, if it was asked already and its entry only lacks the coordinator's word. */
  firstTierEntry?: Entry<unknown> | undefined;
}

/** How far the search for one key has come. */
interface Progress extends TierSearch {
  found: Finding;
  /** A local tier's copy that may be served only if the shared tier cannot be asked. See `recheck.ts`. */
  dueCopy: { entry: Entry<unknown>; tier: number } | undefined;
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
): Promise<Finding[]> {
  const keys = searches.map(({ flight, fromTier, firstTierEntry }): Progress => {
    const { previous, tier } = flight.before;
    return { flight, fromTier, firstTierEntry, found: { previous, tier }, dueCopy: undefined };
  });
  const failures = new Set<CacheError>();

  for (let tier = 0; tier < ns.stores.length; tier++) {
    const open = keys.filter(({ found, fromTier }) => !found.entry && tier >= fromTier);
    if (!open.length) continue;
    const answers = await askTier(ns, tier, open);
    for (const answer of answers) if (answer instanceof CacheError) failures.add(answer);
    const validities = await checkAnswers(ns, open, answers);

    const now = Date.now();
    for (const [at, key] of open.entries()) {
      const answer = answers[at];
      if (answer instanceof CacheError) key.found = withFailure(key.found, answer);
      else if (!answer) continue;
      else if (needsRecheck(ns, tier, answer, now)) key.dueCopy ??= { entry: answer, tier };
      else key.found = withEntry(key, answer, tier, validities[at] as Validity, now);
    }
    if (tier) backfill(ns, tier, open, now);
  }

  const findings = keys.map((key) => (key.dueCopy && !key.found.entry ? settleDueCopy(ns, key) : key.found));
  const seen = callerSeesFailure && findings.find(({ entry, err }) => err && !entry)?.err;
  for (const err of failures) if (err !== seen) report(ns, err);
  return findings;
}

function askTier(ns: BoundNamespace, tier: number, keys: Progress[]): TierAnswer[] | Promise<TierAnswer[]> {
  if (tier === 0 && keys.every((key) => key.firstTierEntry)) return keys.map((key) => key.firstTierEntry);
  return readTier(
    ns,
    tier,
    keys.map(({ flight }) => flight.state),
  );
}

/** The validity of each answer that is an entry, in its place. */
async function checkAnswers(ns: BoundNamespace, keys: Progress[], answers: TierAnswer[]) {
  const isEntry = (answer: TierAnswer): answer is Entry<unknown> =>
    !!answer && !(answer instanceof CacheError);
  const entries = keys.flatMap(({ flight }, at) => {
    const entry = answers[at];
    return isEntry(entry) ? { key: flight.state.key, entry } : [];
  });
  const validities = entries.length ? await check(ns, entries) : [];
  let next = 0;
  return answers.map((answer) => (isEntry(answer) ? validities[next++] : undefined));
}

function withFailure(found: Finding, err: CacheError): Finding {
  // An entry that was tampered with, or that the schema refuses, is a miss. The tier itself works.
  const isMiss = err.code === "tampered" || err.code === "invalid_value";
  return isMiss || found.err ? found : { ...found, err };
}

/** What is known of a key once a tier has given an entry for it. */
function withEntry(
  { flight, found }: Progress,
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
  const hits = keys.flatMap(({ flight, found: { entry } }) =>
    entry && isStillWanted(flight) ? { state: flight.state, entry } : [],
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

const needsRecheck = (ns: BoundNamespace, tier: number, entry: Entry<unknown>, now: number) =>
  isDueForRecheck(contentsOf(entry), now) && ns.stores[tier]?.isLocal && tier < ns.stores.length - 1;

/** No shared tier gave the key. If one of them failed, the local copy is kept. Otherwise the key was removed there. */
function settleDueCopy(ns: BoundNamespace, { flight, found, dueCopy }: Progress): Finding {
  const { entry: copy, tier } = dueCopy as NonNullable<Progress["dueCopy"]>;
  const now = Date.now();
  const timeTaken = Math.max(0, ...ns.readTimes.filter((_, lower) => lower > tier));
  const entry = found.err && postponeRecheck(ns, copy, timeTaken, now);
  if (isStillWanted(flight)) {
    flight.state.latestEntry = entry;
    writeInBackground(ns, [writeTier(ns, tier, [{ state: flight.state, entry }])]);
  }
  if (!entry || flight.purpose !== "read") return found;
  return { ...findingOf(entry, tier, "valid", now), err: found.err };
}
