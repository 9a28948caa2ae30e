import type { Isolate } from "./isolate.ts";
import type { Outage } from "./observer.ts";
import type { ChangeKind } from "./scenario.ts";

// The record of a history, as an observer outside the package could keep it.
// `start` and `end` are ticks; `end` is `Infinity` until it has come.

/** A call of the cache, or of a loader. */
export interface Span {
  isolate: Isolate;
  start: number;
  end: number;
  /** The true time of its end, and the latest that its isolate's clock had shown by then. */
  endTime: number;
  endClock: number;
}

export interface Load extends Span {
  keys: string[];
  startTime: number;
  hasFailed: boolean;
}

export interface Change extends Span {
  kind: ChangeKind;
  label: string;
  /** It makes entries stale, where the other changes make them misses. */
  onlyExpires: boolean;
  names(key: string, tags: readonly string[]): boolean;
  /** It resolved without `err`. */
  isDone: boolean;
}

/** What one load or `set` gave for one key. The cache holds its `id`, so no two are alike. */
export interface Value {
  /** Its place among the values; `undefined` for "not found". */
  id: number | undefined;
  key: string;
  tags: readonly string[];
  source: Load | Change;
  /** Its windows. They are `-Infinity` if it is not to be stored. */
  fresh: number;
  stale: number;
}

/** A value that a page was built from, and the tick by which the page's loader had it. */
export interface Part {
  value: Value;
  readAt: number;
}

/** What one load of a page or a site gave. The cache holds its place among the pages. */
export interface Page {
  parts: Part[];
  builtAt: number;
}

/** A read, with what its isolate knew when it began. */
export interface Read {
  isolate: Isolate;
  label: string;
  hasLoader: boolean;
  start: number;
  time: number;
  clock: number;
  /** How far the clock was behind, from being frozen or set back since the isolate last synced. */
  clockDebt: number;
  setBack: number;
  failures: number;
  outage: Outage | undefined;
  heardUpTo: number;
  lastSureSync: number;
  /** Set once it has waited for `softTimeout`: the same read, as if it had begun at that moment. */
  atSoftTimeout?: Read;
}

export const spanOf = (isolate: Isolate): Span => ({
  isolate,
  start: isolate.world.tick(),
  end: Infinity,
  endTime: Infinity,
  endClock: Infinity,
});

export function finish(span: Span): void {
  const { world, latestClock } = span.isolate;
  span.end = world.tick();
  span.endTime = world.scheduler.now;
  span.endClock = latestClock;
}

export const readOf = (isolate: Isolate, label: string, hasLoader: boolean): Read => ({
  isolate,
  label,
  hasLoader,
  start: isolate.world.tick(),
  time: isolate.world.scheduler.now,
  clock: isolate.clock,
  clockDebt: isolate.world.scheduler.now - isolate.wokenAt + isolate.setBack - isolate.observer.setBackAtSync,
  setBack: isolate.setBack,
  failures: isolate.observer.failures,
  outage: isolate.observer.outage,
  heardUpTo: isolate.observer.heardUpTo,
  lastSureSync: isolate.observer.lastSureSync,
});
