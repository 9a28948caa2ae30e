import { contentsOf, type LogPosition } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { packEntry } from "../entries.ts";
import { emit, report } from "../events.ts";
import { KEY_CHANGED } from "../invalidation/changes.ts";
import { lastKnown } from "../invalidation/check.ts";
import { type BoundNamespace, invalidationLogOf, ownLogOf } from "../namespace.ts";
import { privateCopy } from "../policies/clone.ts";
import { writeInBackground, writeTier } from "../tiers/write-tiers.ts";
import { deadlineOf } from "../windows.ts";
import { writeEntries } from "../write.ts";
import { entryAs, stillValid } from "./find.ts";

/** A value that a host has computed. */
export interface Computed<TValue = unknown> {
  value: TValue;
  /** Any number of them. */
  tags: readonly string[];
  /** In epoch milliseconds. Both may be `Infinity`. */
  freshUntil: number;
  staleUntil: number;
}

/** Where the log stands. A value whose computation starts now or later may be stored at this position. */
export const presentPosition = (ns: BoundNamespace): LogPosition => ownLogOf(ns)?.position() ?? {};

function entryOf(ns: BoundNamespace, computed: Computed, { epoch, seq }: LogPosition): Entry<unknown> {
  const contents = { value: privateCopy(ns, computed.value), tags: [...new Set(computed.tags)], epoch, seq };
  const staleUntil = deadlineOf(computed.staleUntil);
  return packEntry(contents, deadlineOf(Math.min(computed.freshUntil, staleUntil)), staleUntil);
}

async function writeAndReport(ns: BoundNamespace, key: string, entry: Entry<unknown> | undefined) {
  const alive = entry && Date.now() < entry.staleUntil ? entry : undefined;
  for (const err of await writeEntries(ns, [{ key, entry: alive }])) report(ns, err);
}

/**
 * Stores a value whose computation began at `position`, unless it is known to have been invalidated since. Reads in
 * this isolate see it at once, and the promise tells when every tier has answered.
 */
export async function storeComputed(
  ns: BoundNamespace,
  key: string,
  computed: Computed,
  position: LogPosition,
): Promise<void> {
  const entry = entryOf(ns, computed, position);
  if (lastKnown(ns, key, contentsOf(entry)) !== "invalid") await writeAndReport(ns, key, entry);
}

/**
 * Stores a value in place of every isolate's copy, as `set` does. Its entry is as young as that change, so no
 * reader would see an invalidation since `computedFrom`. If there was one, even a soft one, the key is only removed.
 */
export async function replaceWithComputed(
  ns: BoundNamespace,
  key: string,
  computed: Computed | undefined,
  computedFrom: LogPosition | undefined,
): Promise<void> {
  const changes = [KEY_CHANGED + key];
  const recorded = ns.fleet ? await ns.fleet.record(changes) : void ns.isolate.logs.record(ns.id, changes);
  report(ns, recorded?.err);

  let entry =
    computed && recorded?.err === undefined
      ? entryOf(ns, computed, recorded?.val[0] ?? presentPosition(ns))
      : undefined;
  if (entry && computed && computedFrom) {
    // The key is left out of this check, because it has just been changed.
    const atStart = entryOf(ns, computed, computedFrom);
    if ((await stillValid(ns, "", atStart)) !== atStart) entry = undefined;
  }
  await writeAndReport(ns, key, entry);
  if (!recorded?.err) emit(ns, { type: entry ? "set" : "remove", keys: [key] });
}

/** The position before every change in the log. */
export async function startOfLog(ns: BoundNamespace): Promise<LogPosition> {
  // An isolate learns the epoch with its first check.
  if (ns.fleet && !ns.fleet.position().epoch)
    await ns.fleet.check([{ key: "", contents: { value: undefined } }]);
  return { epoch: presentPosition(ns).epoch, seq: 0 };
}

/** Checks a value that every isolate has a copy of, such as a page from a build, and keeps it in the local tiers. */
export async function adoptSeed(ns: BoundNamespace, key: string, seed: Computed, position: LogPosition) {
  const entry = entryOf(ns, seed, position);
  const validities = await invalidationLogOf(ns)?.check([{ key, contents: contentsOf(entry) }]);
  const now = Date.now();
  const usable = now < entry.staleUntil ? entryAs(validities?.[0], entry) : undefined;
  if (!usable) return undefined;

  const state = ns.isolate.keys.hold(ns.id, key, now);
  for (const [tier, store] of ns.stores.entries()) {
    if (store.isLocal) writeInBackground(ns, [writeTier(ns, tier, [{ state, entry }])]);
  }
  ns.isolate.keys.release(state);
  return usable;
}
