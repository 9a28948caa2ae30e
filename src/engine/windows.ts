import type { Boundary } from "../contract/api.ts";
import {
  type Contents,
  contentsOf,
  ENVELOPE_VERSION,
  isEnvelope,
  type LogPosition,
  staleEndOf,
} from "../contract/envelope.ts";
import { assertOption } from "../contract/error.ts";
import type { Entry } from "../contract/store.ts";
import type { EntrySettings } from "./arguments.ts";
import type { Settings } from "./settings.ts";

// Windows: from a value and the time to an entry's deadlines. Nothing here reads a clock or a store.

/** The last moment that a `Date` can hold. It stands for `Infinity`, which JSON and SQL cannot keep. */
export const NEVER = 8.64e15;

/** An entry with whole deadlines, in an envelope only if it has more to carry than its value. */
function seal(
  settings: Settings,
  contents: Contents,
  fresh: number,
  stale: number,
  now: number,
  staleIfError = settings.staleIfError,
): Entry<unknown> {
  const { value, tags, seq, epoch, slide } = contents;
  const { refreshAhead } = settings;
  const end = slide?.[1] ?? NEVER;
  const freshUntil = Math.ceil(Math.min(fresh, end));
  let staleUntil = Math.ceil(Math.min(stale, end));
  let staleEnd: number | undefined;
  let due: number | undefined;

  if (value !== undefined) {
    const window = freshUntil - now;
    if (slide && freshUntil < end) due = now + window / 4;
    // A lead as long as the window would make every hit a load.
    else if (refreshAhead) due = freshUntil - (refreshAhead < window ? refreshAhead : window / 2);
    if (staleIfError) {
      staleEnd = staleUntil;
      staleUntil = Math.ceil(Math.min(staleUntil + staleIfError, NEVER));
    }
    if (!(tags?.length || seq || epoch || slide || due || staleEnd || isEnvelope(value))) {
      return { value, freshUntil, staleUntil };
    }
  }
  const envelope: Record<string, unknown> = { $cairn: ENVELOPE_VERSION };
  // Members that are undefined stay out: they would cost the codec its fast path.
  for (const [name, member] of Object.entries({ value, tags, seq, epoch, slide, staleEnd, due })) {
    if (member !== undefined) envelope[name] = member;
  }
  return { value: envelope, freshUntil, staleUntil };
}

/**
 * The entry for a value that is written at `now`. A boundary counts from `start`, when its load
 * began, so that a value from before midnight does not last through the next day.
 */
export function newEntry(
  settings: Settings,
  value: unknown,
  terms: EntrySettings,
  stamp: LogPosition | undefined,
  start: number,
  now: number,
): Entry<unknown> {
  const contents: Contents = { value, tags: terms.tags, seq: stamp?.seq, epoch: stamp?.epoch };
  if (value === undefined)
    return seal(settings, contents, now + settings.notFound, now + settings.notFound, now);

  const share = settings.jitter ? 1 - settings.jitter * Math.random() : 1;
  let end = now + settings.maxAge;
  const endOf = (window: number | Boundary) => {
    if (typeof window === "number") return now + window * share;
    const boundary = window(start);
    assertOption(boundary > 0, "the result of a window function", "a time in epoch milliseconds");
    end = Math.min(end, boundary);
    return boundary;
  };
  let fresh = endOf(terms.fresh ?? settings.fresh);
  let stale = endOf(terms.stale ?? settings.stale);
  // A window that the call names wins over the namespace's other one.
  if (terms.fresh !== undefined && terms.stale === undefined) stale = Math.max(fresh, stale);
  else fresh = Math.min(fresh, stale);
  // An entry that ends on a boundary never slides past it.
  if (settings.maxAge) contents.slide = [Math.min(fresh, NEVER) - now, Math.min(end, NEVER)];
  return seal(settings, contents, fresh, stale, now, terms.kept);
}

/** The entry with its windows started anew, or `undefined` if it is not due for that or at its end. */
export function slid(settings: Settings, entry: Entry<unknown>, now: number): Entry<unknown> | undefined {
  const contents = contentsOf(entry);
  const [window = 0, end = 0] = contents.slide ?? [];
  if (
    !settings.maxAge ||
    now < (contents.due as number) ||
    now >= entry.freshUntil ||
    entry.freshUntil >= end
  )
    return;
  const grown = Math.min(window * settings.growth, NEVER);
  const stale = now + grown + staleEndOf(entry) - entry.freshUntil;
  return seal(settings, { ...contents, slide: [grown, end] }, now + grown, stale, now);
}

/** The entry with its fresh window over, by any isolate's clock. */
export const expired = (entry: Entry<unknown>): Entry<unknown> => ({
  value: entry.value,
  freshUntil: 0,
  staleUntil: entry.staleUntil,
});
