import { assertOption } from "../contract/error.ts";
import type { EntrySettings, Window } from "./arguments.ts";
import type { Settings } from "./namespace.ts";

/** The last moment that a `Date` can hold. It stands for `Infinity`, which JSON and SQL cannot keep. */
export const NEVER = 8.64e15;

/** When an entry's two windows end, in epoch milliseconds. */
export interface Windows {
  freshEnd: number;
  staleEnd: number;
  /** The first point in time that a window was told to end on, such as midnight. Sliding must not pass it. */
  boundary: number;
}

/** A time as a whole number that every store can keep. */
export const deadlineOf = (time: number): number => Math.ceil(Math.min(time, NEVER));

/**
 * The windows of an entry that is written at `now`. A window that ends on a boundary counts from `startedAt`, when
 * the load began, so that a value from before midnight does not last through the next day.
 */
export function windowsOf(settings: Settings, own: EntrySettings, startedAt: number, now: number): Windows {
  const share = settings.jitter ? 1 - settings.jitter * Math.random() : 1;
  const fresh = own.fresh ?? settings.fresh;
  const stale = own.stale ?? settings.stale;
  const freshEnd = typeof fresh === "number" ? now + fresh * share : boundaryOf(fresh, startedAt);
  const staleEnd = typeof stale === "number" ? now + stale * share : boundaryOf(stale, startedAt);
  const boundary = Math.min(
    typeof fresh === "number" ? NEVER : freshEnd,
    typeof stale === "number" ? NEVER : staleEnd,
  );
  // A call that names only `fresh` wins over the namespace's `stale`. Otherwise `fresh` is cut to `stale`.
  if (own.fresh !== undefined && own.stale === undefined) {
    return { freshEnd, staleEnd: Math.max(freshEnd, staleEnd), boundary };
  }
  return { freshEnd: Math.min(freshEnd, staleEnd), staleEnd, boundary };
}

function boundaryOf(window: Exclude<Window, number>, startedAt: number): number {
  const boundary = window(startedAt);
  assertOption(boundary > 0, "the result of a window function", "a time in epoch milliseconds");
  return boundary;
}

/** From when `refreshAhead` has a fresh hit start a refresh, if it is set. */
export function refreshAheadAt(
  { refreshAhead }: Settings,
  freshEnd: number,
  now: number,
): number | undefined {
  if (!refreshAhead) return undefined;
  const window = freshEnd - now;
  // A lead as long as the window would make every hit a load.
  return freshEnd - (refreshAhead < window ? refreshAhead : window / 2);
}
