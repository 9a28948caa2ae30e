import type { Inner } from "../../middleware/wrap.ts";
import type { LogPosition } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Entry } from "../contract/store.ts";
import type { EntrySettings } from "./arguments.ts";
import { KEY_CHANGED, KEY_EXPIRED } from "./invalidation/changes.ts";
import { type BoundNamespace, emit, inBackground, invalidationLogOf, isClearing } from "./scope.ts";
import { hold, release, supersede } from "./slots.ts";
import { firstOf } from "./tier-call.ts";
import { type Outcome, rewriteTier, type Write, writeAll, writeTier } from "./tier-writes.ts";
import { expired, newEntry } from "./windows.ts";

/** Writes entries to every tier; `undefined` removes. Gives each tier's outcome. */
export function writeEntries(
  scope: BoundNamespace,
  entries: [string, Entry<unknown> | undefined][],
): Promise<Awaited<Outcome>[]> {
  const now = Date.now();
  const writes = entries.map(([key, entry]): Write => [hold(scope, key, now), entry]);
  const outcomes = Promise.all(writes.length ? writeAll(scope, writes) : []);
  for (const [slot] of writes) release(slot);
  return outcomes;
}

/** Runs a change to the end, even if the caller's request is cut off, since later writes wait for it. */
export function seeThrough<T>(scope: BoundNamespace, change: Promise<T>): Promise<T> {
  inBackground(scope, change);
  return change;
}

/** `set` and `remove`: a value of `undefined` removes. */
export async function write(
  scope: BoundNamespace,
  type: "set" | "remove",
  values: Map<string, unknown>,
  terms: EntrySettings = {},
): Promise<CacheError | undefined> {
  const { fleet, settings } = scope;
  const keys = [...values.keys()];
  if (!keys.length) return;
  const { val: stamps, err }: Partial<Result<LogPosition[]>> = fleet
    ? await fleet.record(keys.map((key) => KEY_CHANGED + key))
    : {};
  const stamp = invalidationLogOf(scope)?.position();
  const now = Date.now();
  // If the fleet could not be told, the new value could not be proved good; the old one still goes.
  const outcomes = await writeEntries(
    scope,
    [...values].map(([key, value], at) => [
      key,
      err || value === undefined
        ? undefined
        : newEntry(settings, value, terms, stamps?.[at] ?? stamp, now, now),
    ]),
  );
  const failed = firstOf(scope, [err, ...outcomes]);
  if (!failed) emit(scope, { type, keys });
  return failed;
}

export async function expire(scope: BoundNamespace, key: string): Promise<CacheError | undefined> {
  const errs: (CacheError | undefined)[] = [];
  const slot = hold(scope, key, Date.now());
  const fence = () => supersede(slot, slot.latest && expired(slot.latest));
  fence();
  if (scope.fleet) {
    errs.push((await scope.fleet.record([KEY_EXPIRED + key])).err);
    fence();
  } else {
    // From the bottom up, so that no backfill brings a fresh copy to a tier that is done.
    for (let tier = scope.stores.length; tier--; ) {
      // A rewrite could put back what was cleared, or what another isolate removed.
      const isDoomed = isClearing(scope, Date.now()) || (scope.stores[tier] as Inner).hasCopies;
      errs.push(
        await (isDoomed
          ? writeTier(scope, tier, [[slot, undefined]])
          : rewriteTier(scope, tier, slot, expired)),
      );
      fence();
    }
  }
  release(slot);
  const failed = firstOf(scope, errs);
  if (!failed) emit(scope, { type: "expire", keys: [key] });
  return failed;
}
