import type { Entry } from "./store.ts";

/** A position in a history of invalidations. */
export interface LogPosition {
  /** Names the history. Numbers from different epochs cannot be compared. */
  epoch?: string | undefined;
  /** The last change that was known before the value was loaded. */
  seq?: number | undefined;
}

/** A value and what the engine knows about it. */
export interface Contents<TValue = unknown> extends LogPosition {
  /** `undefined` is a remembered "not found". */
  value: TValue;
  tags?: readonly string[] | undefined;
  /** Where the stale window ends, if the entry is kept longer for `staleIfError`. */
  staleEnd?: number | undefined;
  /** From when a hit refreshes the entry ahead of time, or slides it. */
  due?: number | undefined;
  /** For a sliding entry: its present fresh window, and the time that it cannot slide past. */
  slide?: readonly [window: number, end: number] | undefined;
}

/**
 * Contents that are more than a value travel inside `entry.value`. So a store that keeps three
 * fields loses none of them, and encryption covers them. `$cairn` is the version of this format.
 */
export type Envelope = Contents & { $cairn: number };

export const ENVELOPE_VERSION = 1;

/** Whether an entry's value is an envelope. A user's value that looks like one is put inside one. */
export const isEnvelope = (value: unknown): value is Envelope =>
  (value as Envelope | undefined)?.$cairn !== undefined;

/** What an entry holds. A plain entry stands for its own contents, which saves a hit an allocation. */
export const contentsOf = (entry: Entry<unknown>): Contents =>
  isEnvelope(entry.value) ? entry.value : entry;

/** When an entry stops being served, `staleIfError` apart. */
export const staleEndOf = (entry: Entry<unknown>): number =>
  Math.min(entry.staleUntil, contentsOf(entry).staleEnd ?? Infinity);
