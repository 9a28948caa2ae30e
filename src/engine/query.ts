import { contentsOf, ENVELOPE_VERSION, isEnvelope, staleEndOf } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import type { Entry } from "../contract/store.ts";
import type { Validity } from "./invalidation/validity.ts";
import { type BoundNamespace, invalidationLogOf } from "./scope.ts";
import type { Slot } from "./slots.ts";
import { expired } from "./windows.ts";

/** One key of a call, and what has been found for it so far. */
export interface Query {
  slot: Slot;
  /** The slot's version when the call began. */
  version: number;
  /** The slot's `landed` when the call began, which is too old to answer it. */
  passed: Slot["landed"];
  /** What the first tier gave without waiting, `null` for a miss; `undefined` if it was not asked. */
  held: Entry<unknown> | null | undefined;
  /** The answer. It may be a store's own object, so only a copy goes to another. */
  entry: Entry<unknown> | undefined;
  /** An entry that is no answer, but that a load replaces and `staleIfError` may fall back on. */
  previous: Entry<unknown> | undefined;
  /** Where `entry`, or else `previous`, came from; `undefined` for the origin. */
  tier: number | undefined;
  err: CacheError | undefined;
}

/** Whether what a store gave is an entry that this release can read, and not dead. */
export function isUsable(found: unknown, now: number): found is Entry<unknown> {
  const { value, freshUntil, staleUntil } = (found ?? {}) as Entry<unknown>;
  return (
    typeof freshUntil === "number" &&
    typeof staleUntil === "number" &&
    now < staleUntil &&
    (isEnvelope(value)
      ? value.$cairn === ENVELOPE_VERSION && Array.isArray(value.tags ?? [])
      : value !== undefined)
  );
}

/** Takes an entry as the answer, or keeps it as `previous` if only `staleIfError` could use it. */
export function accept(
  query: Pick<Query, "entry" | "previous" | "tier">,
  found: Entry<unknown>,
  tier: number,
  verdict: Validity,
  now: number,
): void {
  if (verdict === "invalid") return;
  const entry = verdict === "expired" ? expired(found) : found;
  if (now < staleEndOf(entry)) query.entry = entry;
  else if (query.previous) return;
  else query.previous = entry;
  query.tier = tier;
}

/** Judges what the first tier holds without waiting. False if the ledger would have to ask. */
export function settleNow(scope: BoundNamespace, query: Query, found: unknown, now: number): boolean {
  if (!found || !isUsable(found, now)) return true;
  const ledger = invalidationLogOf(scope);
  const verdict = ledger ? ledger.checkNow(query.slot.key, contentsOf(found), now) : "valid";
  if (verdict !== undefined) accept(query, found, 0, verdict, now);
  return verdict !== undefined;
}

/** After a wait: a write that came meanwhile is newer than what was found, so it answers a miss. */
export function catchUp(scope: BoundNamespace, query: Query, now: number): void {
  if (query.slot.version === query.version) return;
  query.previous = undefined;
  if (!query.entry) settleNow(scope, query, query.slot.latest, now);
}
