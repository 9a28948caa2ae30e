import type { LogPosition } from "../contract/envelope.ts";
import type { Entry } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";
import {
  type BoundNamespace,
  findFreshEntry,
  inBackground,
  presentPosition,
  stillValid,
  takeTurn,
} from "../engine/index.ts";
import { announceLoad, type HostState, noteFruitless } from "./running-loads.ts";

/** A computation of the host. It stays good for `set` however long that takes. */
export interface HostLoad {
  readonly position: LogPosition;
  readonly startedAt: number;
  /** Lets the callers who wait for it go on. The fleet's lease lasts until `stored` settles. */
  end(stored?: Promise<unknown>): void;
}

/** A `get` that found nothing fresh, and no load in this isolate to wait for. */
interface Leader {
  key: string;
  tags?: readonly string[] | undefined;
  /** What it did find. */
  stale: Entry<unknown> | undefined;
  acceptsStale?: boolean;
  /** How many milliseconds it may still wait for another isolate. */
  patience: number;
}

/** Acts for all of this isolate's callers: looks for another isolate's value, and else takes the turn to load. */
export async function leadLoad(
  ns: BoundNamespace,
  state: HostState,
  { key, tags, stale, acceptsStale, patience }: Leader,
): Promise<{ entry: Entry<unknown> | undefined; load?: HostLoad }> {
  const { loadTimeout } = ns.settings;
  const running = announceLoad(state, key, Date.now() + loadTimeout + (ns.fleet?.maxDelay ?? 0));
  const canServeStale = stale && acceptsStale;
  const below = stale && ns.stores.length > 1 ? await findFreshEntry(ns, key, 1) : undefined;
  const turn = below ? { entry: below } : await takeTurn(ns, key, tags, canServeStale ? 0 : patience);
  const position = presentPosition(ns);
  // Taking the turn may have brought news of an invalidation.
  const old = turn.entry || !stale ? undefined : await stillValid(ns, key, stale);

  const served = turn.entry ?? (turn.wasTaken && canServeStale ? old : undefined);
  if (served) {
    running.end();
    if (turn.endTurn) inBackground(ns, turn.endTurn());
    return { entry: served };
  }

  const startedAt = Date.now();
  running.load.deadline = startedAt + loadTimeout;
  const { end, stored } = endInTime(loadTimeout, running.end, () => noteFruitless(state, key));
  // The isolates that wait for this one look in the shared tier, so its turn lasts until the value is there.
  inBackground(ns, stored.finally(turn.endTurn));
  return { entry: old, load: { position, startedAt, end } };
}

/** Gives a load's `end`, and ends the load by itself if the host has not after `timeout`. */
function endInTime(timeout: number, wakeWaiters: () => void, onTimeout: () => void) {
  let end: HostLoad["end"] = () => {};
  // The write is wrapped, so that the time limit is on the host's work alone.
  const ended = new Promise<{ write: Promise<unknown> | undefined }>((resolve) => {
    end = (write) => {
      wakeWaiters();
      resolve({ write });
    };
  });
  const ending = withTimeout(ended, timeout, () => {
    onTimeout();
    wakeWaiters();
    return { write: undefined };
  });
  return { end, stored: ending.then(({ write }) => write) };
}
