import { type CacheError, storeFailure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Entry, Store } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { type Lane, laneName, type OpenWrite } from "./lanes.ts";
import { type BoundNamespace, inBackground, report } from "./scope.ts";
import { release, type Slot, supersede } from "./slots.ts";
import { ask, withStoreTimeout } from "./tier-call.ts";

/** An entry for a slot; `undefined` removes. A fill names the number of its flight. */
export type Write = [slot: Slot, entry: Entry<unknown> | undefined, flight?: number];

/** How a write to one tier ends. A tier that need not wait gives it at once. */
export type Outcome = CacheError | undefined | Promise<CacheError | undefined>;

/** A write that has not landed after this long has died with its request. */
const WRITE_LIFETIME = 60_000;

/**
 * Sends `writes` to a tier once their keys' earlier writes have landed there. It waits for those no
 * longer than `storeTimeout`. A write that was passed in this way is repaired when it does land.
 */
async function inTurn(
  scope: BoundNamespace,
  tier: number,
  writes: Write[],
  send: (store: Store) => Promise<Result<unknown>>,
  version?: number,
): Promise<CacheError | undefined> {
  const store = scope.stores[tier] as Store;
  const key = writes[0]?.[0].key ?? "";
  const name = laneName(scope, tier);
  const write: OpenWrite = { deadline: Date.now() + WRITE_LIFETIME, version };
  const earlier: unknown[] = [];
  const turns = writes.map(([slot, entry]) => {
    slot.holders++;
    slot.lanes ??= new Map();
    const lane: Lane = slot.lanes.get(name) ?? { queued: 0, started: 0, open: [] };
    slot.lanes.set(name, lane);
    if (lane.tail) earlier.push(lane.tail);
    lane.open.push(write);
    return [slot, entry, lane, ++lane.queued] as const;
  });

  // Emptied, or each write that hangs would keep all those before it, and their values, in memory.
  const waiting =
    earlier.length &&
    withTimeout<unknown>(Promise.allSettled(earlier.splice(0)), scope.settings.storeTimeout, () => {});
  const landing = (async () => {
    if (waiting) await waiting;
    for (const [, , lane, turn] of turns) lane.started = Math.max(lane.started, turn);
    const result = await ask(store, key, () => send(store));
    const repairs = turns.filter(([slot, entry, lane, turn]) => lane.started > turn && entry !== slot.latest);
    if (repairs.length)
      unawaited(scope, [
        writeTier(
          scope,
          tier,
          repairs.map(([slot]) => [slot, slot.latest]),
        ),
      ]);
    for (const [slot, , lane, turn] of turns) {
      lane.open.splice(lane.open.indexOf(write), 1);
      if (lane.queued === turn || !lane.open.length) lane.tail = undefined;
      release(slot);
    }
    if (store.backgroundWork) {
      unawaited(scope, [ask(store, key, async () => store.backgroundWork?.()).then(({ err }) => err)]);
    }
    return result;
  })();
  for (const [, , lane] of turns) lane.tail = landing;

  await waiting;
  return (await withStoreTimeout(scope, store, key, () => landing)).err;
}

/** Writes to one tier, with as few calls as it allows. */
export function writeTier(scope: BoundNamespace, tier: number, writes: Write[]): Outcome {
  const { storedAs } = scope;
  const { immediate, name } = scope.stores[tier] as Store;
  if (immediate) {
    let err: CacheError | undefined;
    for (const [{ key }, entry] of writes) {
      try {
        if (entry) immediate.set(storedAs, key, entry);
        else immediate.remove(storedAs, key);
      } catch (thrown) {
        err ??= storeFailure(thrown, name, key);
      }
    }
    return err;
  }
  return inTurn(scope, tier, writes, async (store) => {
    const sets: [string, Entry<unknown>][] = [];
    const removals: string[] = [];
    for (const [{ key }, entry] of writes) {
      if (entry) sets.push([key, entry]);
      else removals.push(key);
    }
    const [removal = ""] = removals;
    const { setMany } = store;
    // Each call is caught by itself, so that the write is not over while one of them goes on.
    const results = await Promise.all([
      removals.length
        ? ask(store, removal, () => store.remove(storedAs, removals.length > 1 ? removals : removal))
        : undefined,
      ...(setMany && sets.length > 1
        ? [ask(store, sets[0]?.[0] as string, () => setMany.call(store, storedAs, sets))]
        : sets.map(([key, entry]) => ask(store, key, () => store.set(storedAs, key, entry)))),
    ]);
    return results.find((result) => result?.err) ?? { val: undefined };
  });
}

/** Writes to every tier at once. From here on no read in this isolate sees what was there before. */
export function writeAll(scope: BoundNamespace, writes: Write[]): Outcome[] {
  const { backoff } = scope.state;
  for (const [slot, entry, flight] of writes) {
    supersede(slot, entry, flight);
    if (backoff.size) backoff.delete(slot.id);
  }
  return scope.stores.map((_, tier) => writeTier(scope, tier, writes));
}

/**
 * Replaces the entry that a tier holds with what `change` makes of it, unless that is `undefined`.
 * Each tier's own entry is changed, so that an upper tier's copy never revives one removed below.
 * Not while `isClearing`: it would put back what it read before the tier was cleared.
 */
export function rewriteTier(
  scope: BoundNamespace,
  tier: number,
  slot: Slot,
  change: (entry: Entry<unknown>) => Entry<unknown> | undefined,
): Outcome {
  const { storedAs, stores } = scope;
  const { immediate, name } = stores[tier] as Store;
  if (immediate) {
    try {
      const held = immediate.get(storedAs, slot.key);
      const entry = held && change(held);
      return entry && writeTier(scope, tier, [[slot, entry]]);
    } catch (thrown) {
      return storeFailure(thrown, name, slot.key);
    }
  }
  const send = async (store: Store) => {
    const held = await store.get(storedAs, slot.key);
    const entry = held.val && change(held.val);
    return entry ? store.set(storedAs, slot.key, entry) : held;
  };
  // Its entry is not known yet: it counts as unlike any other.
  return inTurn(scope, tier, [[slot, {} as Entry<unknown>]], send, slot.version);
}

/** Lets writes go on in the background, and reports those that fail. */
export function unawaited(scope: BoundNamespace, outcomes: Outcome[]): void {
  for (const outcome of outcomes) {
    if (!outcome) continue;
    if (outcome instanceof Promise)
      inBackground(
        scope,
        outcome.then((err) => report(scope, err)),
      );
    else report(scope, outcome);
  }
}
