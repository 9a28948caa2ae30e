import type { CacheEvent } from "../../contract/api.ts";
import { BoundedMap } from "../../contract/bounded-map.ts";
import { sharedByCopies } from "../../contract/copies.ts";
import { ChangeLog } from "../invalidation/change-log.ts";
import { changesOf, KEY_CHANGED, KEY_EXPIRED } from "../invalidation/changes.ts";
import type { InvalidationLog } from "../invalidation/log.ts";
import type { IsolateState } from "../isolate-state.ts";
import type { BoundNamespace } from "../namespace.ts";

// An entry that depends on another must hear of every change to it. A coordinator's log has them all. Without one, a
// namespace logs only its invalidations, because `set` and `remove` change its entries directly. So it gets a second
// log, with every change, from the moment that something first depends on it.

/** For how many namespaces or tenants on one `Map` such a log is kept. What depends on a dropped log is a miss. */
const MAX_LOGS = 10_000;

const logsByIsolate = sharedByCopies(
  "dependents.1",
  () => new WeakMap<IsolateState, BoundedMap<string, ChangeLog>>(),
);

/** The log that says whether what was read from a namespace has changed. */
export const logForDependents = (ns: BoundNamespace): InvalidationLog => ns.fleet ?? localLogOf(ns);

function localLogOf({ isolate, id }: BoundNamespace): ChangeLog {
  const logs = logsByIsolate.get(isolate) ?? startLogging(isolate);
  let log = logs.get(id);
  if (!log) {
    log = new ChangeLog();
    // A position in it means nothing to another isolate, or to a log that takes its place.
    log.epoch = `local ${Math.random().toString(36).slice(2)}`;
    logs.set(id, log);
  }
  return log;
}

function startLogging(isolate: IsolateState): BoundedMap<string, ChangeLog> {
  const logs = new BoundedMap<string, ChangeLog>(MAX_LOGS);
  logsByIsolate.set(isolate, logs);
  // A change is announced when it has ended. So a load that read the old value while it was under way is caught too.
  isolate.onEvent = (namespaceId, event) => {
    const log = logs.get(namespaceId);
    if (log) for (const change of changesIn(event)) log.add(change, log.seq + 1);
  };
  return logs;
}

function changesIn(event: CacheEvent): string[] {
  switch (event.type) {
    case "set":
    case "remove":
      return event.keys.map((key) => KEY_CHANGED + key);
    case "expire":
      return event.selector
        ? changesOf(event.selector, "expire")
        : event.keys.map((key) => KEY_EXPIRED + key);
    case "invalidate":
      return changesOf(event.selector);
    default:
      return [];
  }
}
