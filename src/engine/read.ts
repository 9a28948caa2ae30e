import { type Contents, contentsOf, ENVELOPE_VERSION, type Envelope } from "../contract/envelope.ts";
import type { Entry, Store } from "../contract/store.ts";
import { arrive, depart, launch, type Plan, share } from "./flights.ts";
import { laneOf } from "./lanes.ts";
import { load, loadPlan } from "./load.ts";
import type { Origin } from "./loader-call.ts";
import { only } from "./only.ts";
import { catchUp, type Query, settleNow } from "./query.ts";
import { isPaused, mayFallBackOn } from "./recovery.ts";
import { type BoundNamespace, emit, invalidationLogOf, isClearing, keepAlive } from "./scope.ts";
import { hold, release } from "./slots.ts";
import { readDown } from "./tier-reads.ts";
import { rewriteTier, unawaited } from "./tier-writes.ts";
import { slid } from "./windows.ts";

/** What the first tier holds, if it can tell without waiting. See `Query.held`. */
export function peek({ immediate, storedAs }: BoundNamespace, key: unknown): Query["held"] {
  try {
    return immediate && typeof key === "string" ? (immediate.get(storedAs, key) ?? null) : undefined;
  } catch {
    // The tier is asked again in the ordinary way, which deals with its failure.
    return undefined;
  }
}

const emitHit = (scope: BoundNamespace, key: string, tier: number, status: "fresh" | "stale") =>
  emit(scope, { type: "hit", key, tier: (scope.stores[tier] as Store).name, status });

/**
 * The short cut for a fresh hit in memory, which is nearly every read: the entry's contents if
 * there is nothing to do but return them. `read` gives the same answer.
 */
export function freshHit(scope: BoundNamespace, key: string, entry: Entry<unknown>) {
  const now = Date.now();
  if (!(now < entry.freshUntil && now < entry.staleUntil)) return;
  const contents = contentsOf(entry);
  // Most hits end here. What follows is kept apart, so that the compiler can inline all of the rest.
  const isBare = contents === entry && !invalidationLogOf(scope) && !scope.settings.onEvent;
  return isBare || isSettled(scope, key, contents, contents !== entry, now) ? contents : undefined;
}

/** Whether a fresh entry needs no upkeep and is known to be good. If so, the hit is announced. */
function isSettled(
  scope: BoundNamespace,
  key: string,
  contents: Contents,
  isWrapped: boolean,
  now: number,
): boolean {
  if (isWrapped && ((contents as Envelope).$cairn !== ENVELOPE_VERSION || now >= (contents.due ?? Infinity)))
    return false;
  const ledger = invalidationLogOf(scope);
  if (ledger && ledger.checkNow(key, contents, now) !== "valid") return false;
  if (scope.settings.onEvent) emitHit(scope, key, 0, "fresh");
  return true;
}

/** Step 1: the query for a key, answered if the first tier can do so without waiting. */
function begin(scope: BoundNamespace, key: string, held: Query["held"], now: number): Query {
  const slot = hold(scope, key, now);
  const query: Query = {
    slot,
    version: slot.version,
    passed: slot.landed,
    held,
    entry: undefined,
    previous: undefined,
    tier: undefined,
    err: undefined,
  };
  if (held && settleNow(scope, query, held, now)) query.held = null;
  return query;
}

/**
 * The short cut for a miss in the only tier: a load, and nothing else. It gives `undefined` if there is
 * more to do, such as a flight to join. `read` gives the same answer.
 */
export function plainMiss<T>(
  scope: BoundNamespace,
  key: string,
  shape: (queries: Query[]) => T,
  origin: Origin,
) {
  const { stores, fleet, settings } = scope;
  if (stores.length > 1 || fleet || settings.onEvent) return;
  const now = Date.now();
  const query = begin(scope, key, null, now);
  if (query.slot.load) {
    release(query.slot);
    return;
  }
  let resolve: (result: T) => void;
  const done = new Promise<T>((given) => {
    resolve = given;
  });
  const flight = depart(scope, query, "miss", now + settings.loadTimeout, done);
  load(scope, [flight], origin, now, () => {
    arrive(scope, flight);
    release(query.slot);
    resolve(shape([query]));
  });
  // As in `launch`: others may join it.
  keepAlive(scope, done);
  return done;
}

/** Step 2: the work of read flights. */
const readPlan = (scope: BoundNamespace, origin: Origin | undefined): Plan => ({
  cause: undefined,
  budget: scope.settings.storeTimeout * scope.stores.length,
  run(flights) {
    const keys = flights.map(({ slot }) => slot.key);
    if (scope.stores.some((store) => !store.isLocal))
      scope.fleet?.anticipate({ keys, tags: origin?.terms.tags, loadsOnMiss: !!origin });
    return readDown(scope, flights, undefined, !origin);
  },
});

/** Step 3: slides the entries that are due for it, and refreshes those that are stale or nearly so. */
function upkeep(scope: BoundNamespace, queries: Query[], origin: Origin | undefined, now: number): void {
  const { settings, stores } = scope;
  const slide = (held: Entry<unknown>) => slid(settings, held, now);
  const due: Query[] = [];
  for (const query of queries) {
    const { slot, entry } = query;
    if (!entry || slot.version !== query.version) continue;
    const isFresh = now < entry.freshUntil;
    if (isFresh && now < (contentsOf(entry).due ?? Infinity)) continue;
    if (isFresh && slide(entry)) {
      const isWriting = isClearing(scope, now) || stores.some((_, tier) => laneOf(scope, slot, tier)?.tail);
      if (!isWriting)
        unawaited(
          scope,
          stores.map((_, tier) => rewriteTier(scope, tier, slot, slide)),
        );
    } else if (
      origin &&
      (!isFresh || settings.refreshAhead) &&
      now > (slot.load?.deadline ?? 0) &&
      !isPaused(scope, slot, now)
    ) {
      due.push({ ...query, previous: entry });
    }
  }
  if (origin && due.length) launch(scope, due, loadPlan(scope, origin, "due"), now);
}

/** Whether the tiers have left a key unanswered. While the origin is spared, `staleIfError` answers. */
function isMiss(scope: BoundNamespace, query: Query, origin: Origin | undefined, now: number): boolean {
  catchUp(scope, query, now);
  const { slot, previous } = query;
  if (origin && previous && isPaused(scope, slot, now) && mayFallBackOn(scope, previous, now))
    query.entry ??= previous;
  const { entry, tier = 0 } = query;
  if (scope.settings.onEvent) {
    if (entry) emitHit(scope, slot.key, tier, now < entry.freshUntil ? "fresh" : "stale");
    else emit(scope, { type: "miss", key: slot.key });
  }
  return !entry;
}

/** For `refresh`: what the tiers gave is no answer, only what the load replaces. */
function demote(query: Query): boolean {
  query.previous = query.slot.version === query.version ? (query.entry ?? query.previous) : undefined;
  query.entry = undefined;
  return true;
}

/**
 * The read path. For each key, which must be distinct:
 *
 * 1. Take what the first tier holds, if that needs no waiting.
 * 2. Else read down the tiers, or join a read that is under way.
 * 3. A hit is the answer; if it is stale, a refresh begins in the background.
 * 4. On a miss, load, or join a load that is under way.
 *
 * `forced` takes every key for a miss. `held` is what `peek` gave for a single key. The result is what
 * `shape` makes of the answers.
 */
export function read<T>(
  scope: BoundNamespace,
  keys: string[],
  shape: (queries: Query[]) => T,
  origin?: Origin,
  held?: Query["held"],
  forced?: boolean,
): Promise<T> {
  const now = Date.now();
  const queries = keys.map((key) => begin(scope, key, held === undefined ? peek(scope, key) : held, now));

  const unread = only(queries, ({ entry, held, slot: { load } }) => {
    // A load that follows a miss has read the tiers for us.
    const isLoading = origin && !forced && load?.cause === "miss" && now < load.deadline;
    return !entry && !isLoading && (held !== null || scope.stores.length > 1);
  });

  const finish = () => {
    for (const query of queries) release(query.slot);
    return shape(queries);
  };
  // Not `await`, which makes a miss measurably slower.
  const afterTiers = (now = Date.now()) => {
    const missed = only(queries, (query) => (forced ? demote(query) : isMiss(scope, query, origin, now)));
    if (missed.length < queries.length) upkeep(scope, queries, origin, now);
    if (!origin || !missed.length) return finish();
    return share(scope, missed, loadPlan(scope, origin, forced ? "forced" : "miss"), now).then(finish);
  };
  if (!unread.length) return Promise.resolve(afterTiers(now));
  return share(scope, unread, readPlan(scope, origin), now).then(() => afterTiers());
}
