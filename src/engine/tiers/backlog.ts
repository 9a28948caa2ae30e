import { sharedByCopies } from "../../contract/copies.ts";
import { type CacheError, failure } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import type { Store } from "../../contract/store.ts";
import { withStoreTimeout } from "./store-call.ts";

// A timeout frees the caller, but the client of a store that is down keeps the call in its queue, value and all. Under
// traffic that queue would grow until the process runs out of memory. So the calls that have timed out and are still
// unanswered are counted, and a store that has too many is sent only removals, and one trial call at a time.

/** How many keys may be overdue. It is far more than a few slow calls, and far less than harms a process. */
const MAX_OVERDUE_KEYS = 128;

/** A store can fail in one direction only, so reads and writes are counted apart. */
type Direction = "read" | "write";

interface Backlog {
  overdueKeys: number;
  /** When a call is next let through, to see whether the store has recovered. Its overdue calls may never end. */
  nextTrialAt: number;
}

type Backlogs = Partial<Record<Direction, Backlog | undefined>>;

const backlogsByClient = sharedByCopies("backlogs.1", () => new WeakMap<object, Backlogs>());

const backlogsOf = (store: Store) => backlogsByClient.get(store.identity ?? store);

/** Whether a store has too many overdue calls in one direction. */
export const isBackedUp = (store: Store, direction: Direction): boolean =>
  (backlogsOf(store)?.[direction]?.overdueKeys ?? 0) >= MAX_OVERDUE_KEYS;

/** Whether a call may be sent now. A store that is backed up gets one call in each `storeTimeout`. */
export function maySend(store: Store, direction: Direction, storeTimeout: number): boolean {
  if (!isBackedUp(store, direction)) return true;
  const backlog = backlogsOf(store)?.[direction] as Backlog;
  const now = Date.now();
  // A clock that was set back must not put the trial off.
  if (now < backlog.nextTrialAt && backlog.nextTrialAt <= now + storeTimeout) return false;
  backlog.nextTrialAt = now + storeTimeout;
  return true;
}

export const backlogFailure = ({ name }: Store, key: string): CacheError =>
  failure("overloaded", `The ${name} store is skipped, as it has not answered earlier calls`, key, name);

/** Waits for a store's answer about `keyCount` keys as `withStoreTimeout` does, and keeps count if it is overdue. */
export function awaitStore<T>(
  store: Store,
  direction: Direction,
  key: string,
  keyCount: number,
  answer: Promise<Result<T>>,
  storeTimeout: number,
): Promise<Result<T>> {
  let isOverdue = false;
  const backlogs = backlogsOf(store);
  if (backlogs?.[direction]) {
    answer.then(() => {
      // An answer in time shows that the store is up, whatever has become of the earlier calls.
      if (!isOverdue) backlogs[direction] = undefined;
    });
  }
  return withStoreTimeout(store, key, answer, storeTimeout, () => {
    isOverdue = true;
    countOverdue(store, direction, keyCount, answer, storeTimeout);
  });
}

function countOverdue(
  store: Store,
  direction: Direction,
  keys: number,
  answer: Promise<unknown>,
  pause: number,
) {
  const backlogs = backlogsOf(store) ?? {};
  backlogsByClient.set(store.identity ?? store, backlogs);
  backlogs[direction] ??= { overdueKeys: 0, nextTrialAt: Date.now() + pause };
  const backlog = backlogs[direction];
  backlog.overdueKeys += keys;
  answer.then(() => {
    backlog.overdueKeys -= keys;
  });
}
