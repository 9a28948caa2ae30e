import type { Entry } from "./store.ts";

// A store keeps three fields of an entry: the value and two deadlines. Whatever else the engine knows about a
// value travels inside `entry.value`, in an envelope. So the simplest store loses none of it, and encryption
// covers it. An entry that needs no envelope has none, and looks as `@unkey/cache` would have written it.

/** A position in a namespace's log of changes. */
export interface LogPosition {
  /** Names the log. A log that is lost starts again under a new epoch, and numbers of two epochs cannot be compared. */
  epoch?: string | undefined;
  /** The number of a change. In an entry, it is the last change that was known before the value was loaded. */
  seq?: number | undefined;
}

/** A value and what the engine knows about it. The names of the members are a stored format. */
export interface Contents<TValue = unknown> extends LogPosition {
  /** `undefined` is a remembered "not found". */
  value: TValue;
  tags?: readonly string[] | undefined;
  /** Where the stale window ends, if the entry is kept longer than that for `staleIfError`. */
  staleEnd?: number | undefined;
  /** From when a fresh hit refreshes the entry ahead of time, or slides it. */
  due?: number | undefined;
  /** For a sliding entry: the length of its present fresh window, and the time that it cannot slide past. */
  slide?: readonly [window: number, end: number] | undefined;
  /** For a local tier's copy of a shared tier's entry: when the shared tier must be asked again. */
  recheckAt?: number | undefined;
  /** What the value's loader read through `withDependencies`, to any depth. */
  dependsOn?: readonly Dependency[] | undefined;
}

/** What an entry was built from in one namespace, and a position of that namespace's log at which all of it was valid. */
export interface Dependency extends LogPosition {
  namespace: string;
  /** Absent if there were too many. Any change in the namespace then counts. */
  entries?: { key: string; tags?: readonly string[] }[];
}

/** `$cairn` is the version of this format. */
export type Envelope = Contents & { $cairn: number };

export const ENVELOPE_VERSION = 1;
/** The version of an envelope that has `dependsOn`. A reader that cannot check dependencies takes it for a miss. */
export const DEPENDENT_ENVELOPE_VERSION = 2;

/** Whether an entry's value is an envelope. A user's value that looks like one is put inside one. */
export const isEnvelope = (value: unknown): value is Envelope =>
  (value as Envelope | undefined)?.$cairn !== undefined;

/** What an entry holds. An entry without an envelope stands for its own contents, which saves a hit an allocation. */
export const contentsOf = (entry: Entry<unknown>): Contents =>
  isEnvelope(entry.value) ? entry.value : entry;

/** When an entry stops being served, unless `staleIfError` falls back on it. */
export const staleEndOf = (entry: Entry<unknown>): number =>
  Math.min(entry.staleUntil, contentsOf(entry).staleEnd ?? Infinity);
