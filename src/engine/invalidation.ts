import type { Selector } from "../contract/api.ts";
import { type CacheError, failure } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { ChangeLog } from "./invalidation/change-log.ts";
import { changesOf } from "./invalidation/changes.ts";
import { laneOf, overtake } from "./lanes.ts";
import { type BoundNamespace, emit } from "./scope.ts";
import { slotsOf, supersede } from "./slots.ts";
import { firstOf, withStoreTimeout } from "./tier-call.ts";

const EVERYTHING = { prefix: "" };

/** Tenants each have a log, so their number is not the application's to bound. */
const MAX_LOGS = 10_000;

const needsCoordinator = ({ name }: Store, problem: string) =>
  failure(
    "unsupported",
    `The ${name} store ${problem}. Add to the namespace: coordinator: new RedisCoordinator({ redis }), or another from cairn-cache/fleet`,
    "",
    name,
  );

/** Why `invalidate` cannot work in this namespace, if it cannot. */
export function obstacleOf({ fleet, stores }: BoundNamespace): CacheError | undefined {
  const shared = !fleet && stores.find((store) => !store.isLocal);
  return shared ? needsCoordinator(shared, "reaches beyond this isolate") : undefined;
}

function logOf({ state, id }: BoundNamespace): ChangeLog {
  state.logs ??= new Map();
  let log = state.logs.get(id);
  if (!log) {
    if (state.logs.size >= MAX_LOGS) {
      state.logs.clear();
      state.forgotten = new ChangeLog(state.seq);
    }
    log = new ChangeLog(state.forgotten?.seq);
    state.logs.set(id, log);
  }
  return log;
}

/** Records an invalidation. No entry is touched: readers check theirs against the record. */
export async function invalidate(scope: BoundNamespace, selector: Selector): Promise<CacheError | undefined> {
  const { fleet, state } = scope;
  const changes = changesOf(selector);
  let err = obstacleOf(scope);
  if (err || !changes.length) return err;
  if (fleet) ({ err } = await fleet.record(changes));
  else {
    const log = logOf(scope);
    for (const change of changes) log.add(change, ++state.seq);
  }
  if (!err) emit(scope, { type: "invalidate", selector });
  return err;
}

export async function clear(scope: BoundNamespace): Promise<CacheError | undefined> {
  const { fleet, stores, state, settings } = scope;
  const unable = stores.find((store) => !store.clear);
  if (fleet || (unable && !obstacleOf(scope))) return invalidate(scope, EVERYTHING);
  if (unable) return needsCoordinator(unable, "cannot clear");

  const slots = () => slotsOf(state).filter((slot) => slot.prefix === scope.id);
  const fence = () => {
    for (const slot of slots()) supersede(slot, undefined);
  };
  const errs: (CacheError | undefined)[] = [];
  const clearing = {
    id: scope.id,
    deadline: Date.now() + stores.length * (settings.storeTimeout + settings.loadTimeout),
  };
  state.clears ??= new Set();
  state.clears.add(clearing);
  fence();
  // From the bottom up, so that no backfill brings an entry to a tier that is done.
  for (let tier = stores.length; tier--; ) {
    const store = stores[tier] as Store;
    const writing = slots();
    await withTimeout<unknown>(
      Promise.allSettled(writing.map((slot) => laneOf(scope, slot, tier)?.tail)),
      settings.storeTimeout,
      () => {},
    );
    writing.forEach(overtake);
    // Clearing takes as long as the namespace is large, so it gets the time of a load.
    const { err } = await withStoreTimeout(
      scope,
      store,
      "",
      () => store.clear?.(scope.storedAs),
      settings.loadTimeout,
    );
    errs.push(err);
    fence();
  }
  state.clears.delete(clearing);
  const failed = firstOf(scope, errs);
  if (!failed) emit(scope, { type: "invalidate", selector: EVERYTHING });
  return failed;
}
