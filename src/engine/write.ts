import type { LogPosition } from "../contract/envelope.ts";
import type { CacheError } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Entry } from "../contract/store.ts";
import type { EntrySettings } from "./arguments.ts";
import { emit, firstFailure } from "./events.ts";
import { KEY_CHANGED } from "./invalidation/changes.ts";
import { type BoundNamespace, invalidationLogOf } from "./namespace.ts";
import { newEntry } from "./new-entry.ts";
import { privateCopy } from "./policies/clone.ts";
import { requestBoundFailure } from "./policies/request-bound.ts";
import { writeAllTiers } from "./tiers/write-tiers.ts";

/** A key and its new entry. An entry of `undefined` removes the key. */
export interface KeyedEntry {
  key: string;
  entry: Entry<unknown> | undefined;
}

/**
 * `set` and `remove`: tells the coordinator, and then every tier. A value of `undefined` removes its key. Gives the
 * first failure, if there is one.
 */
export async function write(
  ns: BoundNamespace,
  type: "set" | "remove",
  given: Map<string, unknown>,
  entrySettings: EntrySettings = {},
): Promise<CacheError | undefined> {
  const keys = [...given.keys()];
  if (!keys.length) return undefined;
  // The copies are made before any waiting, as the caller may go on to change its objects.
  const values = [...given.values()].map((value) => privateCopy(ns, value));
  const refusals = keys.map((key, at) => requestBoundFailure(values[at], key));

  const recorded: Partial<Result<LogPosition[]>> = ns.fleet
    ? await ns.fleet.record(keys.map((key) => KEY_CHANGED + key))
    : {};
  const present = invalidationLogOf(ns)?.position();
  const now = Date.now();
  const entries = keys.map((key, at): KeyedEntry => {
    const value = values[at];
    // If the fleet could not be told, no reader could vouch for the new value. The old one must go all the same.
    if (value === undefined || recorded.err || refusals[at]) return { key, entry: undefined };
    const position = recorded.val?.[at] ?? present;
    return { key, entry: newEntry(ns.settings, { value, entrySettings, position, startedAt: now }, now) };
  });
  const outcomes = await writeEntries(ns, entries);

  // @safeguard failed-write-is-reported
  const tierFailures = outcomes;
  const err = firstFailure(ns, [recorded.err, ...refusals, ...tierFailures]);
  if (!err) emit(ns, { type, keys });
  return err;
}

/** Writes entries as they are to every tier, and gives each tier's failure. No key may come twice. */
export function writeEntries(ns: BoundNamespace, entries: KeyedEntry[]): Promise<(CacheError | undefined)[]> {
  const { keys } = ns.isolate;
  const now = Date.now();
  const writes = entries.map(({ key, entry }) => ({ state: keys.hold(ns.id, key, now), entry }));
  const outcomes = writes.length ? writeAllTiers(ns, writes) : [];
  // A write that has to wait for its tier holds its keys by itself.
  for (const { state } of writes) keys.release(state);
  return Promise.all(outcomes);
}
