import type { Dependency, LogPosition } from "../contract/envelope.ts";
import type { Entry } from "../contract/store.ts";
import type { EntrySettings } from "./arguments.ts";
import { packEntry } from "./entries.ts";
import type { Settings } from "./namespace.ts";
import { firstSlide } from "./policies/sliding.ts";
import { deadlinesWithFallback } from "./policies/stale-if-error.ts";
import { deadlineOf, refreshAheadAt, windowsOf } from "./windows.ts";

/** A value on its way into the cache, from `set` or from a loader. */
export interface NewValue {
  /** `undefined` is a loader's "not found". */
  value: unknown;
  entrySettings: EntrySettings;
  /** Where the log of changes stood before the value was made, if the namespace has one. */
  position: LogPosition | undefined;
  /** When its load began. */
  startedAt: number;
  dependsOn?: Dependency[] | undefined;
}

/** The entry for a value that is written at `now`. Throws if a user's window function misbehaves. */
export function newEntry(settings: Settings, given: NewValue, now: number): Entry<unknown> {
  const { value, entrySettings, position, dependsOn } = given;
  const { tags, staleIfError = settings.staleIfError } = entrySettings;
  const seq = position?.seq;
  const epoch = position?.epoch;
  if (value === undefined) {
    const end = deadlineOf(now + settings.notFound);
    return packEntry({ value, tags, seq, epoch, dependsOn }, end, end);
  }

  const windows = windowsOf(settings, entrySettings, given.startedAt, now);
  const sliding = settings.sliding && firstSlide(settings.sliding.maxAge, windows, now);
  const freshUntil = deadlineOf((sliding ?? windows).freshEnd);
  const { staleEnd, staleUntil } = deadlinesWithFallback((sliding ?? windows).staleEnd, staleIfError);
  const due = sliding?.due ?? refreshAheadAt(settings, freshUntil, now);
  return packEntry(
    { value, tags, seq, epoch, slide: sliding?.slide, staleEnd, due, dependsOn },
    freshUntil,
    staleUntil,
  );
}
