import type { Inner } from "../../../middleware/wrap.ts";
import { chunks } from "../../contract/chunks.ts";
import { DEAD_ENTRY, isDeadEntry } from "../../contract/dead-entry.ts";
import { CacheError, storeFailure } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import type { Entry, Immediate, Store } from "../../contract/store.ts";
import { inBackground } from "../background.ts";
import { report } from "../events.ts";
import { type KeyState, noteWrite } from "../key-state.ts";
import type { BoundNamespace } from "../namespace.ts";
import { endPause } from "../policies/backoff.ts";
import { backlogFailure, isBackedUp, maySend } from "./backlog.ts";
import { callStore } from "./store-call.ts";
import { writeInTurn } from "./write-in-turn.ts";

/** A store without `setMany` is sent no more calls than this at once, as each takes memory until it is answered. */
const MAX_CALLS_AT_ONCE = 5000;

/** A new entry for a key, or its removal. */
export interface Write {
  state: KeyState;
  /** `undefined` removes the key. */
  entry: Entry<unknown> | undefined;
  /** The number of the flight that loaded the entry, if one did. */
  flightNumber?: number;
}

/** Marks a write as the cache's own, of entries from a load or from a lower tier. A user's `set` or `remove` has none. */
export interface CacheFill {
  /** How many milliseconds it took to get them. */
  fetchTime: number;
}

/** How a write to one tier ends: with its failure, or with nothing. A tier in memory gives that at once. */
export type WriteOutcome = CacheError | undefined | Promise<CacheError | undefined>;

/** Writes to every tier at once. From here on, no read in this isolate sees what the keys had before. */
export function writeAllTiers(ns: BoundNamespace, writes: Write[], fill?: CacheFill): WriteOutcome[] {
  for (const { state, entry, flightNumber } of writes) {
    noteWrite(state, entry, flightNumber);
    endPause(ns, state);
  }
  return ns.stores.map((_, tier) => writeTier(ns, tier, writes, fill));
}

/** Writes to one tier. */
export function writeTier(ns: BoundNamespace, tier: number, writes: Write[], fill?: CacheFill): WriteOutcome {
  const store = ns.stores[tier] as Store;
  const { immediate } = store;
  if (!immediate) return writeUnlessBackedUp(ns, tier, writes, fill);

  // Memory keeps longer what is dearer to get again. With a tier below it, that is the time of a read from there.
  const cost = fill && (ns.readTimes[tier + 1] ?? fill.fetchTime);
  let err: CacheError | undefined;
  for (const write of writes) {
    try {
      writeToMemory(immediate, ns.storedAs, write, cost);
    } catch (thrown) {
      err ??= storeFailure(thrown, store.name, write.state.key);
    }
  }
  return err;
}

/** Lets writes go on after the call has answered, and reports those that fail. */
export function writeInBackground(ns: BoundNamespace, outcomes: WriteOutcome[]): void {
  for (const outcome of outcomes) {
    if (!outcome) continue;
    if (outcome instanceof CacheError) report(ns, outcome);
    else
      inBackground(
        ns,
        outcome.then((err) => report(ns, err)),
      );
  }
}

/**
 * Replaces the entry that a tier holds with what `change` makes of it, unless that is `undefined`. Each tier's own
 * entry is changed, so that an upper tier's copy never brings back what another isolate has removed below.
 */
export function rewriteTier(
  ns: BoundNamespace,
  tier: number,
  state: KeyState,
  change: (entry: Entry<unknown>) => Entry<unknown> | undefined,
): WriteOutcome {
  const store = ns.stores[tier] as Store;
  const { storedAs } = ns;
  if (store.immediate) {
    try {
      const held = store.immediate.get(storedAs, state.key);
      const entry = held && change(held);
      return entry && writeTier(ns, tier, [{ state, entry }]);
    } catch (thrown) {
      return storeFailure(thrown, store.name, state.key);
    }
  }
  if (!maySend(store, "write", ns.settings.storeTimeout)) return backlogFailure(store, state.key);
  return writeInTurn(ns, tier, {
    states: [state],
    writeCountAtRewrite: state.writeCount,
    async send() {
      const held = await store.get(storedAs, state.key);
      const entry = held.val && change(held.val);
      return entry ? store.set(storedAs, state.key, entry) : held;
    },
    onAnswer: (overtaken, isPastDeadline) => followUp(ns, tier, state.key, overtaken, isPastDeadline),
  });
}

function writeToMemory(
  memory: Immediate,
  storedAs: string,
  { state, entry }: Write,
  cost: number | undefined,
) {
  if (entry) memory.set(storedAs, state.key, entry, cost);
  else memory.remove(storedAs, state.key);
}

/** A store that has stopped answering is sent no more values, but it is always sent removals. */
function writeUnlessBackedUp(
  ns: BoundNamespace,
  tier: number,
  writes: Write[],
  fill?: CacheFill,
): WriteOutcome {
  const store = ns.stores[tier] as Store;
  const firstValue = writes.find(({ entry }) => entry && !isDeadEntry(entry));
  if (!firstValue) return sendWrites(ns, tier, writes, fill);
  // Filling a tier that cannot be read would help nobody.
  const isPointless = fill && isBackedUp(store, "read");
  if (!isPointless && maySend(store, "write", ns.settings.storeTimeout))
    return sendWrites(ns, tier, writes, fill);

  // A fill can be skipped. A skipped `set` becomes a removal, or the tier would keep the value that it was to replace.
  const removals = fill
    ? writes.filter((write) => !write.entry)
    : writes.map(({ state }) => ({ state, entry: undefined }));
  if (removals.length) writeInBackground(ns, [sendWrites(ns, tier, removals, fill)]);
  return backlogFailure(store, firstValue.state.key);
}

function sendWrites(
  ns: BoundNamespace,
  tier: number,
  writes: Write[],
  fill?: CacheFill,
): Promise<CacheError | undefined> {
  return writeInTurn(ns, tier, {
    states: writes.map(({ state }) => state),
    send: (store) => callWithFewestRequests(store, ns.storedAs, writes, fill),
    onAnswer(overtaken, isPastDeadline) {
      const sent = overtaken.length ? new Map(writes.map(({ state, entry }) => [state, entry])) : undefined;
      const wrong = overtaken.filter((state) => sent?.get(state) !== state.latestEntry);
      followUp(ns, tier, writes[0]?.state.key ?? "", wrong, isPastDeadline);
    },
  });
}

/** After a store has answered a write: corrects the keys for which it came too late, and lets the store finish. */
function followUp(
  ns: BoundNamespace,
  tier: number,
  key: string,
  overtaken: KeyState[],
  isPastDeadline: boolean,
): void {
  const store = ns.stores[tier] as Store;
  // Past the write's deadline, reads have believed the tier again. They may have taken the old value from it and
  // backfilled that, so no tier can be trusted with the key.
  const corrections = overtaken.map((state) => ({
    state,
    entry: isPastDeadline ? undefined : state.latestEntry,
  }));
  if (corrections.length) {
    writeInBackground(
      ns,
      isPastDeadline ? writeAllTiers(ns, corrections) : [writeTier(ns, tier, corrections)],
    );
  }
  if (!store.backgroundWork) return;
  const storesOwnWork = callStore(store, key, () => store.backgroundWork?.());
  writeInBackground(ns, [storesOwnWork.then(({ err }) => err)]);
}

/** It resolves only when every call has been answered, so that none is still on its way when the next write starts. */
async function callWithFewestRequests(
  store: Inner,
  storedAs: string,
  writes: Write[],
  fill?: CacheFill,
): Promise<Result<unknown>> {
  const entries: [string, Entry<unknown>][] = [];
  const removals: string[] = [];
  for (const { state, entry } of writes) {
    if (entry && !isDeadEntry(entry)) entries.push([state.key, entry]);
    else removals.push(state.key);
  }

  // Nobody asked for these removals if a load found nothing, here or in the namespace around a `TieredStore`.
  const isTidying = fill || writes.some(({ entry }) => isDeadEntry(entry));
  const removing =
    isTidying && store.rationsRemovals
      ? setEntries(
          store,
          storedAs,
          removals.map((key) => [key, DEAD_ENTRY]),
        )
      : removeKeys(store, storedAs, removals);
  const err = await setEntries(store, storedAs, entries);
  const failure = (await removing) ?? err;
  return failure ? { err: failure } : { val: undefined };
}

async function removeKeys(store: Store, storedAs: string, keys: string[]) {
  const [first] = keys;
  if (first === undefined) return undefined;
  return (await callStore(store, first, () => store.remove(storedAs, keys.length > 1 ? keys : first))).err;
}

async function setEntries(store: Store, storedAs: string, entries: [string, Entry<unknown>][]) {
  if (store.setMany && entries.length > 1) {
    return (await callStore(store, entries[0]?.[0] ?? "", () => store.setMany?.(storedAs, entries))).err;
  }
  let err: CacheError | undefined;
  for (const some of chunks(entries, MAX_CALLS_AT_ONCE)) {
    const calls = some.map(([key, entry]) => callStore(store, key, () => store.set(storedAs, key, entry)));
    const results = await Promise.all(calls);
    err ??= results.find((result) => result.err)?.err;
  }
  return err;
}
